"""Whose deadline is guaranteed, when there may not be enough for all.

Cars are taken by priority and then by deadline, and each is kept if it fits beside those before it. A
guarantee that has been given comes first. Only a new car or a new target can displace it: one of a higher
priority, or one that would otherwise be late even on a calm night, while the displaced car would not.
"""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace
from itertools import groupby
from math import inf

from gateway.core.ev.promise import Change, Promise, Standing
from gateway.core.ev.site.demand import Demand, Slacks
from gateway.core.ev.site.pressure import Sharing, list_demands, list_hopes
from gateway.core.ev.site.supply import SiteCar, Supply

_REVIEW_EVERY_S = 900.0
# The generators here yield wherever their work may be interrupted.
_Slices = Generator[None, None, None]


def next_review_at(sharing: Sharing, reviewed_at: float) -> float:
    """Returns when a car that has no guarantee is next tried for one, as the worst case gets milder."""
    cars = (car for supply in sharing.supplies for car in supply.cars)
    if all(_promise(car).standing == "guaranteed" for car in cars):
        return inf
    return (reviewed_at // _REVIEW_EVERY_S + 1) * _REVIEW_EVERY_S


def review_site(sharing: Sharing) -> Generator[None, None, dict[str, Promise]]:
    """Returns each car's promise."""
    promises: dict[str, Promise] = {}
    for supply in sharing.supplies:
        promises |= yield from _review_supply(supply, sharing.reserve_s)
    return promises


def _review_supply(supply: Supply, reserve_s: float) -> Generator[None, None, dict[str, Promise]]:
    cars = sorted(supply.cars, key=_rank)
    newcomers = [car for car in cars if _is_new(car)]
    # First with every guarantee kept as it is, and the others fitted in around those.
    choice = _Choice(supply, reserve_s)
    if not choice.guarantee_all(cars):
        yield from choice.keep(cars)
        for group in _by_priority(cars):
            yield from choice.hope(group)
            yield from choice.guarantee(group)
    if any(car.name not in choice.promised for car in newcomers):
        # Again, but now a higher priority and then everybody's hope come before the old guarantees.
        choice = _Choice(supply, reserve_s)
        for group in _by_priority(cars):
            yield from choice.hope(car for car in group if not _was_behind(car))
            yield from choice.keep(group)
            yield from choice.hope(group)
            yield from choice.guarantee(group)
    return _word_promises(choice, cars, newcomers)


class _Choice:
    """The cars that have been kept so far: with the time that is guaranteed, or only with hope."""

    def __init__(self, supply: Supply, reserve_s: float) -> None:
        self.supply = supply
        self._reserve_s = reserve_s
        self.promised: dict[str, float] = {}
        self.hoped: set[str] = set()

    def guarantee_all(self, cars: Sequence[SiteCar]) -> bool:
        """Guarantees all at once if there is enough for that, as there mostly is. Returns whether it has."""
        kept = {car.name: by for car in cars if (by := _promise(car).guaranteed_by) is not None}
        added = {car.name: car.job.finish_by for car in cars if car.name not in kept}
        if is_enough := self.supply.bounds.contract is not None and self._fits(kept | added, set(added)):
            self.promised = kept | added
        return is_enough

    def keep(self, cars: Iterable[SiteCar]) -> _Slices:
        """Keeps the guarantees that have been given, or else moves them to the deadline itself."""
        for car in cars:
            if (by := _promise(car).guaranteed_by) is not None:
                self._try(car, (by, car.job.target.deadline), is_new=False)
                yield

    def guarantee(self, cars: Iterable[SiteCar]) -> _Slices:
        for car in cars:
            if car.name in self.hoped and car.name not in self.promised:
                self._try(car, (car.job.finish_by, car.job.target.deadline), is_new=True)
                yield

    def hope(self, cars: Iterable[SiteCar]) -> _Slices:
        """Keeps the cars that can be on time if no more limits come. Those that were here first go first."""
        for car in sorted(cars, key=_is_new):
            if car.name not in self.hoped and car.name not in self.promised:
                if self._leaves_hope(self.promised, self.hoped | {car.name}):
                    self.hoped.add(car.name)
                yield

    def _try(self, car: SiteCar, times: Iterable[float], is_new: bool) -> None:
        for by in times if self.supply.bounds.contract else ():
            promised = self.promised | {car.name: by}
            if self._fits(promised, {car.name} if is_new else set()):
                self.promised = promised
                return

    def _fits(self, promised: dict[str, float], new: set[str]) -> bool:
        """A new guarantee needs half the reserve, for pauses that are not foreseen."""
        slacks = list_demands(self.supply, self.supply.shares, promised)
        new_slacks_s = [slacks.slack_of_s(demand) for demand in slacks.demands if demand.name in new]
        if slacks.least_s < 0 or any(slack_s < self._reserve_s / 2 for slack_s in new_slacks_s):
            return False
        return self.hoped <= promised.keys() or self._leaves_hope(promised, self.hoped)

    def _leaves_hope(self, promised: dict[str, float], hoped: set[str]) -> bool:
        """A car with a guarantee goes first once it is down to the reserve, so it counts as due that soon."""
        pressed_by = {name: by - self._reserve_s for name, by in promised.items()}
        for slacks in list_hopes(self.supply, pressed_by, hoped):
            if any(slacks.slack_of_s(demand) < 0 for demand in slacks.demands if demand.name not in promised):
                return False
        return True


def _word_promises(
    choice: _Choice, cars: Sequence[SiteCar], newcomers: Sequence[SiteCar]
) -> dict[str, Promise]:
    """Returns the promises that a choice comes to, each with what has made it worse than it was."""
    change: Change = "less_room"
    changed_at_load = ""
    if newcomers:
        change = "new_target" if newcomers[0].job.session.promise else "new_car"
        changed_at_load = newcomers[0].name
    shortfalls_wh = _find_shortfalls_wh(choice, cars)
    promises = {}
    for car in cars:
        before = _promise(car)
        by = choice.promised.get(car.name)
        if by is None:
            standing: Standing = "hoped" if car.name in choice.hoped else "behind"
            promise = replace(before, standing=standing, short_wh=shortfalls_wh[car.name])
        elif before.by is None or by < before.by or (by == before.by and before.guaranteed_by is None):
            promise = Promise("guaranteed", by)
        else:
            promise = replace(before, standing="guaranteed", by=by, short_wh=0.0)
        if before.guaranteed_by is not None and (by is None or by > before.guaranteed_by):
            promise = replace(promise, change=change, changed_at_load=changed_at_load)
        promises[car.name] = promise
    return promises


def _find_shortfalls_wh(choice: _Choice, cars: Sequence[SiteCar]) -> dict[str, float]:
    """Returns how short the worst case leaves each car with no guarantee, if they are served in order."""
    supply = choice.supply
    served = list_demands(supply, supply.shares, choice.promised).demands
    shortfalls_wh = {}
    for car in cars:
        if car.name not in choice.promised:
            share = supply.shares[car.name]
            demand = Demand(car.name, share, car.needed_s, supply.sure_s(car.job.target.deadline))
            slack_s = Slacks([*served, demand]).shared_slack_s(demand)
            short_s = min(car.needed_s, max(0.0, -demand.laxity_s, -slack_s / share))
            served.append(demand._replace(needed_s=car.needed_s - short_s))
            shortfalls_wh[car.name] = car.job.session.missing_wh * short_s / car.needed_s
    return shortfalls_wh


def _rank(car: SiteCar) -> tuple[bool, int, float]:
    """A car that is out of sight comes last, since it may not be charging at all."""
    is_out_of_sight = car.job.session.tally.power_w is None
    return is_out_of_sight, -car.job.charger.priority, car.job.target.deadline


def _by_priority(cars: Sequence[SiteCar]) -> list[list[SiteCar]]:
    return [list(group) for _, group in groupby(cars, key=lambda car: _rank(car)[:2])]


def _promise(car: SiteCar) -> Promise:
    return car.job.session.promise or Promise("new_target")


def _is_new(car: SiteCar) -> bool:
    return _promise(car).standing == "new_target"


def _was_behind(car: SiteCar) -> bool:
    return _promise(car).standing == "behind"
