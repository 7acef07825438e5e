"""Sharing the capacity among the loads.

Each load makes a `Claim`. The claims are served in four rounds, so that no load gets a comfort while another
lacks a necessity. Take a limit of 7 kW, a boiler of 2 kW, and a car that would like 16 A (11 kW). If the car
has time, it gets its lowest 6 A, the boiler runs, and the rest raises the car to 7 A. If its deadline needs
10 A (6.9 kW), it gets that first, and the boiler is shed.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from gateway.core.ev.control.current_steps import OFF, highest_within
from gateway.core.grid.capacity import Bound, Capacity
from gateway.core.grid.flow import PerPhase
from gateway.core.model.reasons import Reason


@dataclass(frozen=True, slots=True)
class Claim:
    """What one load asks for. A step is an index into `claims_w`, or OFF. A heater has only the step 0."""

    # The power that each step counts as, rising.
    claims_w: tuple[float, ...] = ()
    # The step that it is on now.
    present: int = OFF
    # The steps that it asks for in the four rounds: to finish its minimum run or its cycle, to meet its
    # deadline, to run at all, and what it would like.
    keep: int = OFF
    need: int = OFF
    floor: int = OFF
    want: int = OFF
    # What it is measured to draw.
    drawing_w: float = 0.0
    # What it takes whatever it is told, as a charger does that is silent or does not obey.
    stuck_w: float = 0.0
    # Empty in a house with no grid meter.
    amps_per_watt: PerPhase = ()
    # The safe current binds only chargers.
    is_charger: bool = False

    def cost_w(self, step: int) -> float:
        """Returns the power that must be set aside for the load if it is given that step."""
        return max(self.stuck_w, 0.0 if step == OFF else self.claims_w[step])

    def most_within_w(self, free_a: PerPhase) -> float:
        """Returns the power at which the load would take all that is free on one of its phases."""
        by_phase = zip(free_a, self.amps_per_watt, strict=False)
        return min((free / amps for free, amps in by_phase if amps), default=inf)


def find_tightest_bound(capacity: Capacity, claim: Claim) -> Bound:
    """Returns what the load could have if it were alone, and what sets that."""
    bounds = [Bound(capacity.power_w, capacity.cause)]
    if claim.amps_per_watt:
        bounds.append(Bound(claim.most_within_w(capacity.fuse_a), Reason("main_fuse")))
    if claim.amps_per_watt and claim.is_charger:
        bounds.append(Bound(claim.most_within_w(capacity.safe_a), Reason("safe_current")))
    return min(bounds, key=lambda bound: bound.power_w)


def allocate(capacity: Capacity, claims: Sequence[Claim], turn: int) -> list[int]:
    """Returns the step that each claim is granted.

    Earlier claims are served first, except where loads ask only to run at all: there `turn` says who begins.
    """
    allocation = _Allocation(capacity, claims)
    for load, claim in enumerate(claims):
        allocation.grant(load, claim.keep)
    for load, claim in enumerate(claims):
        allocation.grant(load, claim.need)
    allocation.grant_floors_in_turn(turn)
    allocation.share_the_rest()
    return allocation.hold_back_rises()


class _Allocation:
    """The steps granted so far. Each round can only raise them. A `load` is an index into the claims."""

    def __init__(self, capacity: Capacity, claims: Sequence[Claim]) -> None:
        self._capacity = capacity
        self._claims = claims
        self._granted = [OFF] * len(claims)

    def grant(self, load: int, step: int, most_w: float = inf) -> None:
        """Raises the load towards that step, as far as `most_w` and the others' grants allow."""
        if step > self._granted[load]:
            fitting = highest_within(self._claims[load].claims_w, min(most_w, self._free_w(load)))
            self._granted[load] = max(self._granted[load], min(step, fitting))

    def grant_floors_in_turn(self, turn: int) -> None:
        """Gives the loads that no deadline presses their least power. Each turn, another one is first."""
        queue = deque(
            load for load, claim in enumerate(self._claims) if claim.floor != OFF and claim.need == OFF
        )
        queue.rotate(-turn)
        for load in queue:
            self.grant(load, self._claims[load].floor)

    def share_the_rest(self) -> None:
        """Shares what is left evenly among the running loads that want more, and then what rounding left."""
        wanting = [load for load, claim in enumerate(self._claims) if OFF < self._granted[load] < claim.want]
        for served_count, load in enumerate(wanting):
            claim = self._claims[load]
            has_w = claim.cost_w(self._granted[load])
            even_part_w = (self._free_w(load) - has_w) / (len(wanting) - served_count)
            self.grant(load, claim.want, has_w + even_part_w)
        for load in wanting:
            self.grant(load, self._claims[load].want)

    def hold_back_rises(self) -> list[int]:
        """Returns the grants, with each rise cut to what is really free at this moment.

        A car takes seconds to follow a cut. So a load rises only into power that the others have measurably
        given up, and that the meter shows to be free.
        """
        headroom_w = self._capacity.headroom_w
        headroom_a = self._capacity.headroom_a
        steps = []
        for load, claim in enumerate(self._claims):
            present_w = claim.cost_w(claim.present)
            by_meter_w = present_w + min(headroom_w, claim.most_within_w(headroom_a))
            most_w = min(self._free_w(load, as_measured=True), by_meter_w)
            reachable = max(claim.present, highest_within(claim.claims_w, most_w))
            step = min(self._granted[load], reachable)
            steps.append(step)

            rise_w = max(0.0, claim.cost_w(step) - present_w)
            headroom_w -= rise_w
            if claim.amps_per_watt:
                headroom_a = _subtract_loads(headroom_a, [(claim, rise_w)])
        return steps

    def _free_w(self, load: int, as_measured: bool = False) -> float:
        """Returns what the others leave for the load. With `as_measured`, none counts below its real draw."""
        others = [
            (claim, max(claim.cost_w(self._granted[other]), claim.drawing_w if as_measured else 0.0))
            for other, claim in enumerate(self._claims)
            if other != load
        ]
        claim = self._claims[load]
        free_w = self._capacity.power_w - sum(power_w for _, power_w in others)
        if not claim.amps_per_watt:
            return free_w
        free_w = min(free_w, claim.most_within_w(_subtract_loads(self._capacity.fuse_a, others)))
        if claim.is_charger:
            chargers = [(other, power_w) for other, power_w in others if other.is_charger]
            free_w = min(free_w, claim.most_within_w(_subtract_loads(self._capacity.safe_a, chargers)))
        return free_w


def _subtract_loads(free_a: PerPhase, loads: Sequence[tuple[Claim, float]]) -> PerPhase:
    """Returns what is left on each phase after those loads, each given as its claim and its power."""
    return tuple(
        amps - sum(power_w * claim.amps_per_watt[phase] for claim, power_w in loads)
        for phase, amps in enumerate(free_a)
    )
