"""The cheapest plan that no lawful signal can break. docs/policies.md has the argument."""

import heapq
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby, pairwise
from math import inf

from gateway.core.ev.control.current_steps import OFF, Ladder
from gateway.core.ev.planning.price_smoothing import smooth_prices
from gateway.core.ev.planning.schedule import Run, filling
from gateway.core.ev.planning.threshold import Problem, needed_s, rung_left, rung_under
from gateway.core.ev.planning.worst_case import usable_s, worst_spending
from gateway.core.limits.timeline import overlapping
from gateway.core.model.prices import Prices

HORIZON_S = 8 * 86400.0
_CHECK_EVERY_S = 900.0
# The plan keeps this far clear of the guarantee, which would otherwise take over at every rounding.
_CLEARANCE_S = 90.0
# A pause must save what this much energy costs.
_PAUSE_WORTH_KWH = 0.025
# Currents whose losses differ by less than this are not told apart.
_LOSS_GRAIN = 1.04


@dataclass(frozen=True, slots=True)
class Taste:
    is_running: bool
    pauses_left: int
    # Flat out, and the latest of equal hours: until then the sun may still do the job.
    hopes_for_sun: bool = False


@dataclass(frozen=True, slots=True)
class _Slot:
    start: float
    end: float
    price: float
    # The highest rung that limits and other loads leave, and what must be in the battery by the end.
    top: int
    due_wh: float


def workload_wh(problem: Problem) -> float:
    """The missing energy, with the time that a taper adds counted as energy too."""
    top = problem.ladder.top
    return needed_s(problem, top) * problem.ladder.gains_w[top] / 3600


def cheapest_runs(problem: Problem, prices: Prices, taste: Taste) -> list[Run]:
    energy_wh = workload_wh(problem)
    slots = _slots(problem, prices, energy_wh, taste)
    if not slots:
        return []
    known = Prices(*zip(*((slot.start, slot.end, slot.price) for slot in slots), strict=True))  # type: ignore[arg-type]
    pause_cost = _PAUSE_WORTH_KWH * (sum(abs(slot.price) for slot in slots) / len(slots) or 1.0)
    best: tuple[tuple[int, float], list[Run]] = ((len(slots) + 1, inf), [])
    hours = [(slot.end - slot.start) / 3600 for slot in slots]
    toll = pause_cost / (problem.ladder.draws_w[-1] / 1000) / 2
    for level in smooth_prices([slot.price for slot in slots], hours, toll, taste.is_running):
        runs = _tidied(problem, _greedy(problem.ladder, slots, level, taste), energy_wh, taste)
        ends = [problem.now] * taste.is_running + [edge for run in runs for edge in (run.start, run.end)]
        pauses = sum(_is_chosen(problem, *gap) for gap in list(pairwise(ends))[not taste.is_running :: 2])
        cost = cost_of(runs, problem.ladder, known)
        score = (max(0, pauses - taste.pauses_left), (inf if cost is None else cost) + pauses * pause_cost)
        if score < best[0]:
            best = score, runs
        if pauses == 0 or (best[0][0] == 0 and (cost or 0.0) > best[0][1]):
            break
    return best[1]


def _is_chosen(problem: Problem, stop: float, start: float) -> bool:
    """A pause that begins with a limit would have come anyway."""
    return stop < start and rung_under(problem, problem.ladder, stop) != OFF


def cost_of(runs: Sequence[Run], ladder: Ladder, prices: Prices) -> float | None:
    """None if a price is missing."""
    total = 0.0
    for run in runs:
        if (price := prices.mean(run.start, run.end)) is None:
            return None
        total += price * ladder.draw_w(run.current_a) * (run.end - run.start) / 3.6e6
    return total


def _slots(problem: Problem, prices: Prices, energy_wh: float, taste: Taste) -> list[_Slot]:
    now, until = problem.now, problem.target.deadline - problem.charger.margin_s - _CLEARANCE_S
    end = min(until, now + HORIZON_S)
    stretches = list(prices.between(now, end))
    known = [price for *_, price in stretches if price is not None] or [1.0]
    # Hours with no price yet come last; for the sun's sake, first.
    unknown = min(known) if taste.hopes_for_sun else max(known) + abs(max(known)) / 100 + 1e-6
    due_wh = dict(_milestones(problem, energy_wh, end, until))
    end = min((at for at, due in due_wh.items() if due >= energy_wh - 1e-6), default=end)
    limits = problem.timeline[overlapping(problem.timeline, now, end)]
    edges = {
        *due_wh,
        *(start for start, *_ in stretches),
        *(at for one in limits for at in (one.start, one.end)),
        *(at for share in problem.shares for at in share[:2]),
    }
    return [
        _Slot(
            start,
            stop,
            unknown if (price := prices.at(start)) is None else price,
            rung_left(problem, start),
            due_wh.get(stop, 0.0),
        )
        for start, stop in pairwise(sorted(at for at in edges if now <= at <= end))
    ]


def _milestones(
    problem: Problem, energy_wh: float, end: float, until: float
) -> Iterator[tuple[float, float]]:
    """What is due by each time: all but what charging flat out is sure to deliver after it."""
    ladder, at, due_wh = problem.ladder, end, energy_wh
    while at > problem.now:
        yield at, due_wh
        if due_wh <= 0:
            return
        at = (at - 1) // _CHECK_EVERY_S * _CHECK_EVERY_S
        spending = worst_spending(problem.contract, problem.timeline, problem.rivals, at, until)
        sure_s = usable_s(spending, problem.deepest_cut_w, ladder, ladder.top)
        due_wh = energy_wh - sure_s * ladder.gains_w[-1] / 3600


@lru_cache(maxsize=64)
def _steps(ladder: Ladder, top: int, flat_out: bool) -> list[tuple[int, float, float]]:
    """(rung, battery power added, grid energy for each Wh of that), in rising order of loss."""
    steps: list[tuple[int, float, float]] = []
    rungs = [OFF]
    for rung in [*(rung for rung in ladder.efficient if rung < top and not flat_out), top]:
        while True:
            below = rungs[-1]
            gain_w, draw_w = (
                values[rung] - (0.0 if below == OFF else values[below])
                for values in (ladder.gains_w, ladder.draws_w)
            )
            if not steps or (gain_w > 0 and draw_w / gain_w > steps[-1][2] * _LOSS_GRAIN):
                break
            del steps[-1], rungs[-1]
        steps.append((rung, gain_w, draw_w / gain_w))
        rungs.append(rung)
    return steps


def _anchors(slots: Sequence[_Slot], prices: Sequence[float], taste: Taste) -> list[tuple[int, float]]:
    """For each slot its block of equal prices, and the place from which that fills up in one piece."""
    blocks = [list(group) for _, group in groupby(range(len(slots)), prices.__getitem__)]
    around = [-inf if taste.is_running else inf, *(prices[block[0]] for block in blocks), inf]
    anchors: list[tuple[int, float]] = []
    for number, block in enumerate(blocks):
        before, price, after = around[number : number + 3]
        if min(before, after) < price:
            anchor = block[0] - 0.5 if before <= after else block[-1] + 0.5
        elif taste.hopes_for_sun:
            anchor = min(reversed(block), key=lambda index: slots[index].price) + 0.4
        else:
            anchor = min(block, key=lambda index: slots[index].price) - 0.4
        anchors += [(number, anchor)] * len(block)
    return anchors


def _greedy(ladder: Ladder, slots: Sequence[_Slot], prices: Sequence[float], taste: Taste) -> Iterator[Run]:
    """Each milestone in turn takes the cheapest energy that is left before it."""
    anchors = _anchors(slots, prices, taste)
    # Where using energy is paid for, losses are no reason to slow down.
    steps = [
        [] if slot.top == OFF else _steps(ladder, slot.top, taste.hopes_for_sun or price <= 0)
        for slot, price in zip(slots, prices, strict=True)
    ]
    offers: list[tuple[float, int, float, int, int, float]] = []
    taken_wh, total_wh = [0.0] * len(slots), 0.0

    def offer(index: int, step: int) -> None:
        if step < len(steps[index]):
            (block, anchor), (_, gain_w, ratio) = anchors[index], steps[index][step]
            order = (-block if taste.hopes_for_sun else block, abs(index - anchor))
            energy_wh = gain_w * (slots[index].end - slots[index].start) / 3600
            heapq.heappush(offers, (prices[index] * ratio, *order, index, step, energy_wh))

    for newest, slot in enumerate(slots):
        offer(newest, 0)
        while offers and total_wh < slot.due_wh - 1e-6:
            price, block, place, index, step, left_wh = heapq.heappop(offers)
            take_wh = min(left_wh, slot.due_wh - total_wh)
            taken_wh[index] += take_wh
            total_wh += take_wh
            if take_wh < left_wh:
                heapq.heappush(offers, (price, block, place, index, step, left_wh - take_wh))
            else:
                offer(index, step + 1)

    for index, (slot, energy_wh, own) in enumerate(zip(slots, taken_wh, steps, strict=True)):
        if energy_wh > 0:
            is_late = index < anchors[index][1]
            length_s = slot.end - slot.start
            even = bisect_left(ladder.gains_w, energy_wh * 3600 / length_s - 1e-6)
            rung = min(slot.top, max(own[0][0], even))
            lasts_s = length_s if even > own[0][0] else min(length_s, energy_wh * 3600 / ladder.gains_w[rung])
            start, end = (slot.end - lasts_s, slot.end) if is_late else (slot.start, slot.start + lasts_s)
            yield Run(
                max(slot.start, start), min(slot.end, end), ladder.currents_a[rung], ladder.gains_w[rung]
            )


def _tidied(problem: Problem, runs: Iterator[Run], energy_wh: float, taste: Taste) -> list[Run]:
    """With the minimum times kept. Energy only ever moves earlier, so the guarantee still holds."""
    charger = problem.charger
    tidy: list[Run] = []
    began = -inf
    for run in runs:
        stopped = tidy[-1].end if tidy else problem.now if taste.is_running else -inf
        may_stop = max(stopped, began + charger.min_run_s)
        if run.start - may_stop < max(60.0, charger.min_pause_s):
            run = replace(run, start=stopped)
        else:
            began = run.start
            if tidy:
                tidy[-1] = replace(tidy[-1], end=may_stop)
        if tidy and (tidy[-1].end, tidy[-1].current_a) == (run.start, run.current_a):
            run = replace(run, start=tidy.pop().start)
        tidy.append(run)
    return filling(tidy, energy_wh, problem.now)
