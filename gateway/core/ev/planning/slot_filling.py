"""Choosing how much to charge in each slot of time, so that every milestone is met at the least cost.

Each slot offers energy in increments: first at its most efficient current, then what each higher current
adds, with higher losses. Going through time, each milestone buys the cheapest offers that lie before it.
"""

import heapq
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from math import inf
from typing import NamedTuple

from gateway.core.ev.control.current_steps import OFF, CurrentSteps
from gateway.core.ev.planning.schedule import Run

# Currents whose losses differ by less than this factor are not told apart.
_DISTINCT_LOSS = 1.04


@dataclass(frozen=True, slots=True)
class PlanOptions:
    # A schedule that begins later would then cost a pause.
    is_running: bool
    pauses_left: int
    # Buy flat out, and in the latest of equal hours: until then, the sun may still do the job.
    expects_solar: bool = False


@dataclass(frozen=True, slots=True)
class Slot:
    start: float
    end: float
    price: float
    # The highest step that limits and other loads leave.
    top: int
    # What must have been charged by its end.
    due_wh: float


class _Increment(NamedTuple):
    """Going up to `step` adds `gain_w` in the battery, at `grid_per_wh` from the grid for each Wh."""

    step: int
    gain_w: float
    grid_per_wh: float


class _Anchor(NamedTuple):
    """A slot's block of neighbours with the same price, and the place from which that block fills up."""

    block: int
    # As an index of slots. It lies between two, so that no two slots are equally near.
    place: float


class _Offer(NamedTuple):
    """Energy to be had in a slot. The first three fields say which offer is taken first."""

    price: float
    block_order: int
    distance_from_anchor: float
    slot: int
    increment: int
    energy_wh: float


def fill_slots(
    steps: CurrentSteps, slots: Sequence[Slot], prices: Sequence[float], options: PlanOptions
) -> Iterator[Run]:
    """Yields a run for each slot that is used, in order of time. `prices` replace the slots' own."""
    anchors = _find_anchors(slots, prices, options)
    # Where using energy is paid for, losses are no reason to slow down.
    increments = [
        [] if slot.top == OFF else _list_increments(steps, slot.top, options.expects_solar or price <= 0)
        for slot, price in zip(slots, prices, strict=True)
    ]
    bought_wh = _buy_energy(slots, prices, increments, anchors, options)
    for index, slot in enumerate(slots):
        if bought_wh[index] > 0:
            is_before_anchor = index < anchors[index].place
            yield _make_run(steps, slot, bought_wh[index], increments[index][0].step, is_before_anchor)


def _buy_energy(
    slots: Sequence[Slot],
    prices: Sequence[float],
    increments: Sequence[Sequence[_Increment]],
    anchors: Sequence[_Anchor],
    options: PlanOptions,
) -> list[float]:
    """Returns the energy to charge in each slot."""
    offers: list[_Offer] = []
    bought_wh = [0.0] * len(slots)
    total_wh = 0.0

    def add_offer(index: int, number: int) -> None:
        if number < len(increments[index]):
            increment = increments[index][number]
            block, place = anchors[index]
            price = prices[index] * increment.grid_per_wh
            block_order = -block if options.expects_solar else block
            energy_wh = increment.gain_w * (slots[index].end - slots[index].start) / 3600
            heapq.heappush(offers, _Offer(price, block_order, abs(index - place), index, number, energy_wh))

    for index, slot in enumerate(slots):
        add_offer(index, 0)
        while offers and total_wh < slot.due_wh - 1e-6:
            offer = heapq.heappop(offers)
            take_wh = min(offer.energy_wh, slot.due_wh - total_wh)
            bought_wh[offer.slot] += take_wh
            total_wh += take_wh
            if take_wh < offer.energy_wh:
                heapq.heappush(offers, offer._replace(energy_wh=offer.energy_wh - take_wh))
            else:
                add_offer(offer.slot, offer.increment + 1)
    return bought_wh


def _make_run(steps: CurrentSteps, slot: Slot, energy_wh: float, efficient_step: int, at_end: bool) -> Run:
    """Returns the run that charges that energy in the slot.

    If the most efficient step is enough, it runs for a part of the slot, at its start or `at_end`. Otherwise
    a higher step runs throughout.
    """
    length_s = slot.end - slot.start
    step_throughout = bisect_left(steps.gains_w, energy_wh * 3600 / length_s - 1e-6)
    step = min(slot.top, max(efficient_step, step_throughout))
    if step_throughout <= efficient_step:
        length_s = min(length_s, energy_wh * 3600 / steps.gains_w[step])
    if at_end:
        return Run(
            max(slot.start, slot.end - length_s), slot.end, steps.currents_a[step], steps.gains_w[step]
        )
    return Run(slot.start, min(slot.end, slot.start + length_s), steps.currents_a[step], steps.gains_w[step])


@lru_cache(maxsize=256)
def _list_increments(steps: CurrentSteps, top: int, flat_out: bool) -> list[_Increment]:
    """Returns the increments up to the step `top`, in rising order of loss."""
    candidates = [] if flat_out else [step for step in steps.efficient if step < top]
    increments: list[_Increment] = []
    for step in [*candidates, top]:
        # Swallow the increments below for as long as this one does not lose clearly more than they do.
        while increments:
            below = increments[-1]
            gain_w = steps.gains_w[step] - steps.gains_w[below.step]
            draw_w = steps.draws_w[step] - steps.draws_w[below.step]
            if gain_w > 0 and draw_w / gain_w > below.grid_per_wh * _DISTINCT_LOSS:
                break
            increments.pop()
        if not increments:
            gain_w = steps.gains_w[step]
            draw_w = steps.draws_w[step]
        increments.append(_Increment(step, gain_w, draw_w / gain_w))
    return increments


def _find_anchors(slots: Sequence[Slot], prices: Sequence[float], options: PlanOptions) -> list[_Anchor]:
    """Returns each slot's anchor. A block that is used only in part then fills in one piece, with no pause.

    It fills from the side of its cheaper neighbour, which is in use already. If it has none, it fills from
    the slot whose real price is lowest.
    """
    blocks = [list(group) for _, group in groupby(range(len(slots)), prices.__getitem__)]
    before_first = -inf if options.is_running else inf
    block_prices = [before_first, *(prices[block[0]] for block in blocks), inf]
    anchors: list[_Anchor] = []
    for number, block in enumerate(blocks):
        before, price, after = block_prices[number : number + 3]
        if min(before, after) < price:
            place = block[0] - 0.5 if before <= after else block[-1] + 0.5
        elif options.expects_solar:
            place = min(reversed(block), key=lambda index: slots[index].price) + 0.4
        else:
            place = min(block, key=lambda index: slots[index].price) - 0.4
        anchors += [_Anchor(number, place)] * len(block)
    return anchors
