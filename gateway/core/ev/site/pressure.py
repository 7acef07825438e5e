"""Which cars the deadlines press now, and in which order they are served.

A car is pressed when the slack that it bears on falls below a reserve, which covers minimum pauses and runs.
Until then its policy may do as it likes. Three questions are asked, and an earlier one goes first:

1. Can the guarantees still be kept in the worst case?
2. Can the cars that have none still be on time, if no more limits come?
3. Would waiting make the worst case worse for anybody, also for a car that is expected to come?
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

from gateway.core.ev.planning.threshold import slack_s
from gateway.core.ev.site.demand import Demand, Slacks
from gateway.core.ev.site.supply import Shares, SiteBounds, SiteCar, Supply, find_supplies
from gateway.core.ev.site.tiers import FREE, Rank, Tier, Tiers

# A car that is stopped may have to rest, and another may start just before it is back. So the reserve is the
# longest minimum pause, the longest minimum run, and this.
_MORE_RESERVE_S = 120.0
# A car that has been pressed goes on until it has this much more, or it would stop and start all night. Each
# pause after its first doubles that.
_RELEASE_S = 600.0
_MOST_DOUBLINGS = 4
# A site gains slack no faster than this for each second, where it is three times as fast as it was counted.
_FASTEST_GAIN = 3.0
# A replay or a forecast looks at the tiers no more often than this.
_LEAST_STRIDE_S = 30.0


@dataclass(frozen=True, slots=True)
class Pressure:
    # Its share of the site (`supply.py`).
    share: float
    # How long it may take nothing. It is pressed at 0 or less.
    spare_s: float
    # How long it may take nothing before a guarantee is lost, with no reserve. Infinite if it has none.
    slack_s: float
    # Its tier for each of the three questions.
    for_guarantees: Tier
    for_hopes: Tier
    for_everybody: Tier
    # If it goes on because it has been pressed: how soon that can end.
    released_in_s: float = inf

    @property
    def is_pressed(self) -> bool:
        return min(self.for_guarantees, self.for_hopes, self.for_everybody) < FREE

    @property
    def is_for_others(self) -> bool:
        """Whether it has a guarantee with time to spare, and is pressed for the sake of other cars."""
        return self.slack_s < inf and self.for_guarantees == FREE and self.released_in_s == inf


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
    longest_pause_s = max(car.job.charger.min_pause_s for car in cars)
    reserve_s = longest_pause_s + max(car.job.charger.min_run_s for car in cars) + _MORE_RESERVE_S
    promised = {car.name: by for car in cars if (by := _guaranteed_by(car)) is not None}
    supplies = [_keep_shares_if_better(supply, promised, reserve_s) for supply in find_supplies(bounds, cars)]
    guarantees, hopes, everybody = (Tiers(reserve_s) for _ in range(3))
    for supply in supplies:
        guarantees.add(list_demands(supply, supply.shares, promised))
        if len(promised) < len(cars):
            hoped = {car.name for car in supply.cars if _is_hoped(car)}
            for slacks in list_hopes(supply, promised, hoped):
                hopes.add(slacks)
    if expected or len(promised) < len(cars):
        for slacks in _list_worst_cases(bounds, [*cars, *expected], promised):
            everybody.add(slacks)

    questions = (guarantees, hopes, everybody)
    pressures = {
        car.name: _find_pressure(car, supply.shares[car.name], questions, reserve_s)
        for supply in supplies
        for car in supply.cars
    }
    changes_in_s = min(question.changes_in_s for question in questions)
    changes_in_s = min([changes_in_s, *(pressure.released_in_s for pressure in pressures.values())])
    return Sharing(supplies, reserve_s, pressures, bounds.now + max(changes_in_s, _LEAST_STRIDE_S))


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


def _find_pressure(car: SiteCar, share: float, questions: Sequence[Tiers], reserve_s: float) -> Pressure:
    slacks_s = [tiers.slacks_s.get(car.name, inf) for tiers in questions]
    first, second, third = (tiers.by_name.get(car.name, FREE) for tiers in questions)
    pressure = Pressure(share, min(slacks_s) - reserve_s, slacks_s[0], first, second, third)
    pacing = car.job.session.pacing
    if not pacing.is_pressed:
        return pressure
    release_s = _RELEASE_S * 2 ** min(_MOST_DOUBLINGS, max(0, pacing.pauses - 1))
    guarantee_spare_s = pressure.slack_s - reserve_s
    if pressure.for_everybody < FREE and pacing.current_a > 0 and 0 <= guarantee_spare_s < release_s:
        # It goes on before the cars that only their worst case presses, or they would swap every few minutes.
        released_in_s = (release_s - guarantee_spare_s) / _FASTEST_GAIN
        return replace(pressure, for_everybody=Tier(Rank.GOING_ON), released_in_s=released_in_s)
    if 0 <= pressure.spare_s < release_s:
        released_in_s = (release_s - pressure.spare_s) / _FASTEST_GAIN
        return replace(pressure, spare_s=0.0, for_everybody=Tier(Rank.LINGERING), released_in_s=released_in_s)
    return pressure


def _guaranteed_by(car: SiteCar) -> float | None:
    promise = car.job.session.promise
    return promise.guaranteed_by if promise else None


def _is_hoped(car: SiteCar) -> bool:
    promise = car.job.session.promise
    return promise is not None and promise.standing == "hoped"
