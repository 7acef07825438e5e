"""What a site can give its cars, as one quantity: site time.

A car has a *share*: the part of the site that it takes flat out, on the bound where that is largest. Three
cars of 16 A on a feed of 32 A have about a half each. A cut slows the whole site down, so that an hour under
it is less than an hour of site time. `sure_s` says how much site time the worst case leaves until a moment.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil, inf
from typing import NamedTuple

from gateway.core.ev.planning.job import NO_CONTRACT, ChargeJob
from gateway.core.ev.planning.threshold import slack_s
from gateway.core.ev.planning.worst_case import CompetingLoad, worst_spending
from gateway.core.ev.site.packing import Packing, pack, size_in_watts
from gateway.core.grid.claim import Claim, Room
from gateway.core.limits.contract import Contract
from gateway.core.limits.timeline import Timeline, overlapping
from gateway.core.model.curves import Point, concave_envelope, interpolate

_HAIR = 1e-3
# Stands in for a power that has no bound, as a multiple of what all cars take.
_AMPLE = 100.0

# By the name of a charger.
Shares = Mapping[str, float]


@dataclass(frozen=True, slots=True)
class SiteCar:
    """A car that still needs energy, and whose deadline lies ahead."""

    job: ChargeJob
    # Which phases and bounds it counts on.
    claim: Claim
    # How long its missing energy takes flat out.
    needed_s: float

    @property
    def name(self) -> str:
        return self.job.charger.name


@dataclass(frozen=True, slots=True)
class SiteBounds:
    """What the cars have together while no limit is in force, and what can take from that."""

    room: Room
    # None if nothing bounds the limits to come. `NO_CONTRACT` if none come but those announced.
    contract: Contract | None
    timeline: Timeline
    # What a limit must leave for other things than cars.
    reserved_w: float
    # The most that the loads which come first can take: in all, and on any one phase.
    ahead: CompetingLoad
    ahead_on_a_phase: CompetingLoad
    voltage_v: float
    now: float
    has_cars_ahead: bool = False

    def behind(self, cars: Sequence[SiteCar]) -> "SiteBounds":
        """Returns the bounds for the other cars, if those come first until they are ready or due."""
        ahead = self.ahead
        on_a_phase = self.ahead_on_a_phase
        for car in cars:
            full_w = size_in_watts(car.job.steps).full
            hours = min(car.needed_s, car.job.target.deadline - self.now) / 3600
            phase_w = full_w * max(car.claim.amps_per_watt, default=0.0) * self.voltage_v
            ahead += CompetingLoad(full_w, full_w * hours)
            on_a_phase += CompetingLoad(phase_w, phase_w * hours)
        return replace(self, ahead=ahead, ahead_on_a_phase=on_a_phase, has_cars_ahead=bool(cars))


class _BoundSpeed(NamedTuple):
    """How fast the site runs when that bound is what stops it. Each unit in use gives `speed_per_unit`."""

    room: float
    packing: Packing
    speed_per_unit: float

    def speed(self, room: float) -> float:
        """Returns the site time that a second is sure to give, if the bound is lowered to that."""
        return min(1.0, self.packing.used(room) * self.speed_per_unit)


class _BoundInUse(NamedTuple):
    """One bound, such as the power or a phase of the feed, with the cars that count on it."""

    room: float
    packing: Packing
    # What each car that counts on it takes flat out.
    full: Mapping[str, float]

    @property
    def used(self) -> float:
        return self.packing.used(self.room)

    def shares_of(self, whole: float) -> Shares:
        return {name: full / max(_HAIR, whole) for name, full in self.full.items()}

    def with_speed(self, shares: Shares) -> _BoundSpeed:
        return _BoundSpeed(
            self.room, self.packing, min(shares[name] / full for name, full in self.full.items())
        )


class Supply:
    """The supply of cars that can get in each other's way.

    The shares are a choice. Lower ones leave more site time to each car, but make the site run slower, and
    any choice gives a true bound. So a caller may give the shares that a guarantee was made with.
    """

    def __init__(self, bounds: SiteBounds, cars: Sequence[SiteCar], shares: Shares | None = None) -> None:
        self.cars = cars
        self.bounds = bounds
        power, *phases = (
            _pack_bound(cars, room, per_watt) for room, per_watt in _list_bounds(bounds.room, cars)
        )
        binding = [bound for bound in (power, *phases) if bound.used < inf]
        # Each bound on its own. This ignores waste, so it can show that there is hope, but promises nothing.
        self.shares_by_bound = [bound.shares_of(bound.room) for bound in binding]
        # The power always counts, since a limit may lower it.
        scale_w = min(power.room, _AMPLE * power.packing.total) if binding else power.packing.total
        parts = [power.shares_of(scale_w), *(bound.shares_of(bound.used) for bound in binding)]
        self.shares: Shares = shares or {
            car.name: max(part.get(car.name, 0.0) for part in parts) for car in cars
        }
        self._power = power.with_speed(self.shares)
        self._phases = tuple(bound.with_speed(self.shares) for bound in phases)
        self._sure_s: dict[float, float] = {}

    def sure_s(self, until: float) -> float:
        """Returns the site time until then that no lawful limits and no appliance can take away."""
        if until not in self._sure_s:
            self._sure_s[until] = self._work_out_sure_s(until)
        return self._sure_s[until]

    def calm_s(self, until: float) -> float:
        """Returns the site time until then, if no limit comes but those announced."""
        bounds = self.bounds
        power = self._power
        calm_s = max(0.0, until - bounds.now)
        for limit in bounds.timeline[overlapping(bounds.timeline, bounds.now, until)]:
            left_w = min(power.room, limit.limit_w - bounds.reserved_w)
            lost_share = power.speed(power.room) - power.speed(left_w)
            calm_s -= max(0.0, min(until, limit.end) - max(bounds.now, limit.start)) * lost_share
        return calm_s

    def _work_out_sure_s(self, until: float) -> float:
        bounds = self.bounds
        contract = bounds.contract
        if contract is None:
            return self.calm_s(until)
        span_s = max(0.0, until - bounds.now)
        if len(self.cars) == 1 and not bounds.has_cars_ahead:
            # For a car on its own, what cuts of the power can do is known exactly.
            job = self.cars[0].job
            sure_s = slack_s(job, until, job.steps.top) + self.cars[0].needed_s
        else:
            sure_s = self.calm_s(until) if contract is NO_CONTRACT else span_s
            harm = _harm_curve((self._power,), contract.deepest_cut_w + bounds.ahead.peak_w)
            for seconds, cut_w in worst_spending(contract, bounds.timeline, bounds.ahead, bounds.now, until):
                sure_s -= seconds * interpolate(harm, cut_w) if cut_w > 0 else 0.0
            sure_s -= span_s * (1 - min(bound.speed(bound.room) for bound in (self._power, *self._phases)))
        on_a_phase = bounds.ahead_on_a_phase
        if self._phases and on_a_phase.energy_wh and span_s:
            harm = _harm_curve(self._phases, on_a_phase.peak_w / bounds.voltage_v)
            mean_w = on_a_phase.energy_wh * ceil(span_s / contract.window_s) * 3600 / span_s
            sure_s -= span_s * interpolate(harm, mean_w / bounds.voltage_v)
        return max(0.0, sure_s)


def find_supplies(bounds: SiteBounds, cars: Sequence[SiteCar]) -> list[Supply]:
    """Returns one supply for all cars, or one for each phase if the cars have nothing else in common."""
    by_phases: dict[tuple[bool, ...], list[SiteCar]] = {}
    for car in cars:
        by_phases.setdefault(tuple(amps > 0 for amps in car.claim.amps_per_watt), []).append(car)
    are_apart = all(sum(phases) == 1 for phases in by_phases) and _has_power_for_all(bounds, cars)
    return [Supply(bounds, group) for group in (by_phases.values() if are_apart else [cars])]


def _has_power_for_all(bounds: SiteBounds, cars: Sequence[SiteCar]) -> bool:
    """Returns whether even the deepest cut leaves enough power for all the cars flat out."""
    if bounds.contract is None or (bounds.contract is NO_CONTRACT and bounds.timeline):
        return False
    deepest_cut_w = bounds.contract.deepest_cut_w if bounds.contract.budget_wh else 0.0
    least_w = bounds.room.power_w - deepest_cut_w - bounds.ahead.peak_w
    return least_w >= sum(size_in_watts(car.job.steps).full for car in cars)


def _pack_bound(cars: Sequence[SiteCar], room: float, per_watt: Sequence[float]) -> _BoundInUse:
    sizes = {
        car.name: size_in_watts(car.job.steps).times(units)
        for car, units in zip(cars, per_watt, strict=True)
        if units
    }
    return _BoundInUse(room, pack(tuple(sizes.values())), {name: size.full for name, size in sizes.items()})


def _list_bounds(room: Room, cars: Sequence[SiteCar]) -> list[tuple[float, tuple[float, ...]]]:
    """Returns each bound's room, and how much of it each car takes for a watt. The power is first."""
    rooms_a: dict[tuple[float, ...], float] = {}
    for phase in range(3) if cars[0].claim.amps_per_watt else ():
        of_all = tuple(car.claim.amps_per_watt[phase] for car in cars)
        of_unbalanced = tuple(
            amps if car.claim.is_unbalanced else 0.0 for car, amps in zip(cars, of_all, strict=True)
        )
        for per_watt, room_a in ((of_all, room.any_a[phase]), (of_unbalanced, room.unbalanced_a[phase])):
            if any(per_watt) and room_a < inf:
                # Of the phases that the cars use alike, only the tightest matters.
                rooms_a[per_watt] = max(_HAIR, min(room_a, rooms_a.get(per_watt, inf)))
    power = (max(_HAIR, room.power_w), (1.0,) * len(cars))
    return [power, *((room_a, per_watt) for per_watt, room_a in rooms_a.items())]


@lru_cache(maxsize=32)
def _harm_curve(bounds: tuple[_BoundSpeed, ...], deepest_cut: float) -> list[Point]:
    """Returns (mean cut, share of site time lost), if cuts to those bounds are mixed in the worst way."""
    cuts = {bound.room - corner + _HAIR for bound in bounds for corner in bound.packing.corners()}
    uncut = min(bound.speed(bound.room) for bound in bounds)
    points = [(0.0, 0.0)]
    for cut in sorted(cut for cut in (_HAIR, deepest_cut, *cuts) if 0 < cut <= deepest_cut):
        speed = min(bound.speed(bound.room - cut) for bound in bounds)
        if uncut - speed > points[-1][1]:
            points.append((cut, uncut - speed))
    return concave_envelope(points)
