"""The cheapest schedule that no lawful signal can break. docs/policies.md has the argument.

1. The time until the deadline is cut into slots, each with one price and one highest step.
2. Every 15 minutes there is a milestone: the energy that must be in the battery by then, so that the car can
   finish on time even if the operator then cuts as much as it may.
3. Each milestone in turn takes the cheapest energy that is left before it (`slot_filling.py`).
4. If that gives too many pauses, it is tried again on smoother prices (`price_smoothing.py`).
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf

from gateway.core.ev.control.current_steps import OFF, CurrentSteps
from gateway.core.ev.planning.job import ChargeJob
from gateway.core.ev.planning.price_smoothing import smooth_prices
from gateway.core.ev.planning.schedule import Run, trim_runs
from gateway.core.ev.planning.slot_filling import PlanOptions, Slot, fill_slots
from gateway.core.ev.planning.threshold import needed_s
from gateway.core.ev.planning.worst_case import sure_s
from gateway.core.limits.timeline import overlapping
from gateway.core.model.prices import Prices

HORIZON_S = 8 * 86400.0
_MILESTONE_EVERY_S = 900.0
# The schedule keeps this far clear of the guarantee, which would otherwise take over at every rounding.
_CLEARANCE_S = 90.0
# A pause must save what this much energy costs.
_PAUSE_WORTH_KWH = 0.025


@dataclass(frozen=True, slots=True, order=True)
class _Score:
    """Lower is better, and the first field decides first."""

    excess_pauses: int
    cost_with_pauses: float


def workload_wh(job: ChargeJob) -> float:
    """Returns the missing energy, with the time that a taper adds counted as energy too."""
    top = job.steps.top
    return needed_s(job, top) * job.steps.gains_w[top] / 3600


def plan_cheapest_runs(job: ChargeJob, prices: Prices, options: PlanOptions) -> list[Run]:
    """Returns the runs that cost least, with a small cost for each pause, and within the pauses left."""
    energy_wh = workload_wh(job)
    slots = _cut_into_slots(job, prices, energy_wh, options)
    if not slots:
        return []
    slot_prices = Prices(
        starts=tuple(slot.start for slot in slots),
        ends=tuple(slot.end for slot in slots),
        per_kwh=tuple(slot.price for slot in slots),
    )
    typical_price = sum(abs(slot.price) for slot in slots) / len(slots) or 1.0
    pause_cost = _PAUSE_WORTH_KWH * typical_price
    # A pause is a stop and a start, and the smoothing counts its costs for each kW.
    switch_cost = pause_cost / (job.steps.draws_w[-1] / 1000) / 2
    hours = [(slot.end - slot.start) / 3600 for slot in slots]

    best_runs: list[Run] = []
    best = _Score(len(slots) + 1, inf)
    for smoothed in smooth_prices(slot_prices.per_kwh, hours, switch_cost, options.is_running):
        runs = _keep_minimum_times(job, fill_slots(job.steps, slots, smoothed, options), options)
        runs = trim_runs(runs, energy_wh, job.now)
        pauses = _count_chosen_pauses(job, runs, options)
        cost = cost_of(runs, job.steps, slot_prices)
        score = _Score(
            max(0, pauses - options.pauses_left), (inf if cost is None else cost) + pauses * pause_cost
        )
        if score < best:
            best = score
            best_runs = runs
        # Smoother prices only trade cost for fewer pauses.
        cannot_improve = best.excess_pauses == 0 and (cost or 0.0) > best.cost_with_pauses
        if pauses == 0 or cannot_improve:
            break
    return best_runs


def cost_of(runs: Sequence[Run], steps: CurrentSteps, prices: Prices) -> float | None:
    """Returns what those runs cost, or None if a price is missing."""
    total = 0.0
    for run in runs:
        if (price := prices.mean(run.start, run.end)) is None:
            return None
        total += price * steps.draw_w(run.current_a) * (run.end - run.start) / 3.6e6
    return total


def _count_chosen_pauses(job: ChargeJob, runs: Sequence[Run], options: PlanOptions) -> int:
    """Returns the number of gaps in the runs. One that begins with a limit would have come anyway."""
    gaps = [(earlier.end, later.start) for earlier, later in pairwise(runs)]
    if options.is_running and runs:
        gaps.append((job.now, runs[0].start))
    return sum(stop < restart and job.allowed_step(stop) != OFF for stop, restart in gaps)


def _cut_into_slots(job: ChargeJob, prices: Prices, energy_wh: float, options: PlanOptions) -> list[Slot]:
    """Returns slots that end at each milestone, and where a price, a limit or another car changes."""
    now = job.now
    finish_by = job.finish_by - _CLEARANCE_S
    horizon = min(finish_by, now + HORIZON_S)
    stretches = list(prices.between(now, horizon))
    known_prices = [price for _, _, price in stretches if price is not None] or [1.0]
    if options.expects_solar:
        # Hours with no price yet count as the cheapest, so that buying is put off for the sun.
        unknown_price = min(known_prices)
    else:
        unknown_price = max(known_prices) + abs(max(known_prices)) / 100 + 1e-6

    due_wh = dict(_milestones(job, energy_wh, horizon, finish_by))
    all_due_at = min((at for at, due in due_wh.items() if due >= energy_wh - 1e-6), default=horizon)
    limits = job.timeline[overlapping(job.timeline, now, all_due_at)]
    edges = {
        *due_wh,
        *(start for start, _, _ in stretches),
        *(at for limit in limits for at in (limit.start, limit.end)),
        *(free.start for free in job.free_power),
    }
    slots = []
    for start, end in pairwise(sorted(at for at in edges if now <= at <= all_due_at)):
        price = prices.at(start)
        slots.append(
            Slot(
                start,
                end,
                unknown_price if price is None else price,
                job.likely_step(start),
                due_wh.get(end, 0.0),
            )
        )
    return slots


def _milestones(
    job: ChargeJob, energy_wh: float, last: float, finish_by: float
) -> Iterator[tuple[float, float]]:
    """Yields (time, energy due by then), from the last backwards.

    What is due is all the energy, less what charging flat out is sure to deliver after that time.
    """
    at = last
    due_wh = energy_wh
    while at > job.now:
        yield at, due_wh
        if due_wh <= 0:
            return
        at = (at - 1) // _MILESTONE_EVERY_S * _MILESTONE_EVERY_S
        spending = job.worst_spending(finish_by, since=at)
        sure_after_s = sure_s(spending, job.deepest_cut_w, job.steps, job.steps.top)
        due_wh = energy_wh - sure_after_s * job.steps.gains_w[-1] / 3600


def _keep_minimum_times(job: ChargeJob, runs: Iterable[Run], options: PlanOptions) -> list[Run]:
    """Returns the runs with short gaps closed and short runs lengthened.

    Energy only ever moves earlier, so the milestones are still met.
    """
    kept: list[Run] = []
    started_at = -inf
    stopped_at = job.now if options.is_running else -inf
    for run in runs:
        may_stop_at = max(stopped_at, started_at + job.charger.min_run_s)
        if run.start - may_stop_at < max(60.0, job.charger.min_pause_s):
            run = replace(run, start=stopped_at)
        else:
            started_at = run.start
            if kept:
                kept[-1] = replace(kept[-1], end=may_stop_at)
        continues_last = bool(kept) and kept[-1].end == run.start and kept[-1].current_a == run.current_a
        if continues_last:
            run = replace(run, start=kept.pop().start)
        kept.append(run)
        stopped_at = run.end
    return kept
