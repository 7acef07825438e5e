"""Which cars the deadlines press now, and in which order they are served.

A car is pressed when the slack that it bears on falls below a reserve, which covers a minimum pause or run.
Until then its policy may do as it likes. Three questions are asked, and an earlier one goes first:

1. Can the guarantees still be kept in the worst case?
2. Can the cars that have none still be on time, if no more limits come?
3. Would waiting make the worst case worse for anybody, also for a car that is expected to come?
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import inf

from gateway.core.ev.planning.threshold import slack_s
from gateway.core.ev.site.demand import Demand, Slacks
from gateway.core.ev.site.supply import Shares, SiteBounds, SiteCar, Supply, find_supplies

# The reserve is the longest minimum pause or run, and this.
_MORE_RESERVE_S = 300.0
# A car that has been pressed goes on until it has this much more, or it would stop and start all night.
_RELEASE_S = 600.0
_LINGERING = 1e12
# A car whose own laxity is below these parts of the reserve goes before all tiers that are shared.
_OWN_TIERS = (0.1, 0.5, 1.0)


@dataclass(frozen=True, slots=True)
class Pressure:
    # Its share of the site (`supply.py`).
    share: float
    # How long it may take nothing. It is pressed at 0 or less.
    spare_s: float
    # How long it may take nothing before a guarantee is lost, with no reserve.
    slack_s: float = inf
    # For each of the three questions: by when its work is due, or a negative number if by its own laxity.
    tiers: tuple[float, float, float] = (inf, inf, inf)

    @property
    def is_pressed(self) -> bool:
        return min(self.tiers) < inf

    @property
    def is_past_waiting(self) -> bool:
        """Whether only the worst case presses it, and that leaves it no laxity at all."""
        return self.tiers == (inf, inf, -len(_OWN_TIERS))

    @property
    def is_for_others(self) -> bool:
        """Whether it is pressed although all guarantees have time to spare."""
        return self.slack_s < inf and self.tiers[0] == inf and min(self.tiers) < _LINGERING


@dataclass(frozen=True, slots=True)
class Sharing:
    """The cars of a site at one moment."""

    supplies: Sequence[Supply]
    reserve_s: float
    pressures: Mapping[str, Pressure]
    look_again: float

    @property
    def has_broken_promise(self) -> bool:
        return any(pressure.slack_s < 0 for pressure in self.pressures.values())


def assess_sharing(bounds: SiteBounds, cars: Sequence[SiteCar], expected: Sequence[SiteCar]) -> Sharing:
    """Returns the pressure on each car. `expected` are the cars that empty chargers usually get."""
    if not cars:
        return Sharing((), 0.0, {}, inf)
    reserve_s = _MORE_RESERVE_S + max(
        max(car.job.charger.min_pause_s, car.job.charger.min_run_s) for car in cars
    )
    promised = {car.name: by for car in cars if (by := _guaranteed_by(car)) is not None}
    supplies = [_keep_shares_if_better(supply, promised, reserve_s) for supply in find_supplies(bounds, cars)]
    guarantees, hopes, everybody = (_Question(reserve_s) for _ in range(3))
    for supply in supplies:
        guarantees.ask(list_demands(supply, supply.shares, promised))
        if len(promised) < len(cars):
            hoped = {car.name for car in supply.cars if _is_hoped(car)}
            for slacks in list_hopes(supply, promised, hoped):
                hopes.ask(slacks)
    if expected or len(promised) < len(cars):
        for slacks in _list_worst_cases(bounds, [*cars, *expected], promised):
            everybody.ask(slacks)

    questions = (guarantees, hopes, everybody)
    pressures = {
        car.name: _find_pressure(car, supply.shares[car.name], questions, reserve_s)
        for supply in supplies
        for car in supply.cars
    }
    changes_in_s = min(question.changes_in_s for question in questions)
    for pressure in pressures.values():
        if pressure.tiers[2] == _LINGERING:
            changes_in_s = min(changes_in_s, _RELEASE_S / 2)
    return Sharing(supplies, reserve_s, pressures, bounds.now + max(changes_in_s, reserve_s / 10))


def _keep_shares_if_better(fresh: Supply, promised: Mapping[str, float], reserve_s: float) -> Supply:
    """Returns the supply with the last decision's shares, if new ones would leave the guarantees too little.

    The shares change when a car is ready. That is no reason to take back what has been guaranteed.
    """
    last_shares = {car.name: car.job.session.site_share or fresh.shares[car.name] for car in fresh.cars}
    if last_shares == fresh.shares:
        return fresh
    fresh_slack_s = list_demands(fresh, fresh.shares, promised).least_s
    if fresh_slack_s >= reserve_s:
        return fresh
    kept = Supply(fresh.bounds, fresh.cars, last_shares)
    return kept if list_demands(kept, last_shares, promised).least_s > fresh_slack_s else fresh


def list_demands(
    supply: Supply, shares: Shares, ready_by: Mapping[str, float], hoped: Iterable[SiteCar] = ()
) -> Slacks:
    """Returns the slacks if some cars are to be ready by then in any case, and others on a calm night."""
    demands = [
        Demand(car.name, shares.get(car.name, 0.0), car.needed_s, supply.sure_s(ready_by[car.name]))
        for car in supply.cars
        if car.name in ready_by
    ]
    demands += [
        Demand(car.name, shares.get(car.name, 0.0), car.needed_s, supply.calm_s(car.job.target.deadline))
        for car in hoped
    ]
    return Slacks(demands)


def list_hopes(supply: Supply, promised: Mapping[str, float], hoped: set[str]) -> Iterator[Slacks]:
    """Yields the slacks on each bound that is too small for all cars at once, or else only their laxities."""
    hoped_cars = [car for car in supply.cars if car.name in hoped and car.name not in promised]
    for shares in supply.shares_by_bound or [{}]:
        yield list_demands(supply, shares, promised, hoped_cars)


def _list_worst_cases(
    bounds: SiteBounds, cars: Sequence[SiteCar], promised: Mapping[str, float]
) -> Iterator[Slacks]:
    """Yields the slacks if every car is to be ready in the worst case.

    A car that cannot be, even on its own, needs all that a milder cut leaves. So it comes before the others.
    """
    finish_by = {car.name: car.job.finish_by for car in cars} | dict(promised)
    short_s = {
        car.name: -slack_s(car.job, finish_by[car.name], car.job.steps.top)
        for car in cars
        if car.name not in promised
    }
    short = [car for car in cars if short_s.get(car.name, 0.0) > 0]
    others = [car for car in cars if short_s.get(car.name, 0.0) <= 0]
    yield Slacks(Demand(car.name, 0.0, car.needed_s, car.needed_s - short_s[car.name]) for car in short)
    for supply in find_supplies(bounds.behind(short), others) if others else ():
        yield list_demands(supply, supply.shares, finish_by)


class _Question:
    """For one of the three questions: each car's slack and tier, and when any tier can change."""

    def __init__(self, reserve_s: float) -> None:
        self._reserve_s = reserve_s
        self.slacks_s: dict[str, float] = {}
        self.tiers: dict[str, float] = {}
        self.changes_in_s = inf

    def ask(self, slacks: Slacks) -> None:
        """Adds a set of cars. A car that is in several sets keeps its worst answer."""
        reserve_s = self._reserve_s
        tight = [at for at, left_s in zip(slacks.times, slacks.slacks_s, strict=True) if left_s < reserve_s]
        # In a second, no slack or laxity changes by more than a second.
        soon_s = [left_s - reserve_s for left_s in slacks.slacks_s if left_s >= reserve_s]
        own_tiers_s = [part * reserve_s for part in _OWN_TIERS]
        for demand in slacks.demands:
            laxity_s = demand.laxity_s
            left_s = slacks.slack_of_s(demand)
            self.slacks_s[demand.name] = min(left_s, self.slacks_s.get(demand.name, inf))
            tier = inf
            if (own_tier := bisect_right(own_tiers_s, laxity_s)) < len(own_tiers_s):
                tier = own_tier - len(own_tiers_s)
            elif left_s < reserve_s:
                tier = tight[bisect_right(tight, laxity_s)]
                soon_s.append(tier - laxity_s)
            if own_tier:
                soon_s.append(laxity_s - own_tiers_s[own_tier - 1])
            self.tiers[demand.name] = min(tier, self.tiers.get(demand.name, inf))
        self.changes_in_s = min([self.changes_in_s, *soon_s])


def _find_pressure(car: SiteCar, share: float, questions: Sequence[_Question], reserve_s: float) -> Pressure:
    first, second, third = (question.tiers.get(car.name, inf) for question in questions)
    slacks_s = [question.slacks_s.get(car.name, inf) for question in questions]
    spare_s = min(slacks_s) - reserve_s
    if 0 <= spare_s < _RELEASE_S and car.job.session.pacing.is_pressed:
        return Pressure(share, 0.0, slacks_s[0], (inf, inf, _LINGERING))
    return Pressure(share, spare_s, slacks_s[0], (first, second, third))


def _guaranteed_by(car: SiteCar) -> float | None:
    promise = car.job.session.promise
    return promise.guaranteed_by if promise else None


def _is_hoped(car: SiteCar) -> bool:
    promise = car.job.session.promise
    return promise is not None and promise.standing == "hoped"
