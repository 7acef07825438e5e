"""How a charge will go on if no more limits come, and what it will have cost. No command waits for this."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf

from gateway.core.ev.control.chargers import with_owners_policy
from gateway.core.ev.control.current_steps import OFF, build_steps
from gateway.core.ev.control.pacing import pause_left_s
from gateway.core.ev.cost import costs
from gateway.core.ev.planning.cheapest import cost_of, plan_cheapest_runs, workload_wh
from gateway.core.ev.planning.guarantee import apply_guarantee, prefer_steady_current
from gateway.core.ev.planning.job import NO_CONTRACT, ChargeJob, SessionContext
from gateway.core.ev.planning.schedule import Run, trim_runs
from gateway.core.ev.planning.slot_filling import PlanOptions
from gateway.core.ev.planning.threshold import spare_s
from gateway.core.ev.planning.worst_case import CompetingLoad
from gateway.core.ev.session import Session
from gateway.core.limits.timeline import next_change
from gateway.core.model.prices import NO_PRICES, Prices
from gateway.core.settings import Home
from gateway.core.step import Inputs, Step

_MAX_RUNS = 200
_HORIZON_S = 31 * 86400.0


@dataclass(frozen=True, slots=True)
class Forecast:
    # (start, end, grid power)
    runs: tuple[tuple[float, float, float], ...]
    # None if the runs do not reach the target.
    ready_at: float | None
    # Of the whole charge, and of charging at once. None where a price is missing.
    cost: float | None
    at_once_cost: float | None


def forecast_of(home: Home, last: Step, inputs: Inputs, name: str) -> Forecast | None:
    """Returns the forecast for the car at that charger, or None if there is no car or no target."""
    state = last.state.chargers[name]
    session = state.session
    if session is None or session.target is None:
        return None
    if session.is_finished:
        return Forecast((), session.ready_at, *costs(session.bill, session.tally.battery_wh))
    charger = with_owners_policy(home.charger(name), state)
    real_job = last.problems[name]
    steps = (
        real_job.steps
        if real_job and not home.is_shared
        else build_steps(charger, session.car, last.capacity.most_w)
    )
    if not steps.currents_a or last.chargers[name].state in ("offline", "fault"):
        return Forecast((), None, None, None)

    # A car with no guarantee still has a forecast, for which a job is made up.
    job = real_job or ChargeJob(
        contract=home.contract or NO_CONTRACT,
        timeline=inputs.ledger.timeline,
        charger=charger,
        session=session,
        target=session.target,
        steps=steps,
        now=last.now,
        competing=CompetingLoad(),
    )
    if not home.is_shared:
        runs = _runs_alone(
            job, SessionContext(charger, session, steps, real_job, home.has_worst_case, last.now)
        )
    elif (planned := _runs_on_site(last, name, job)) is not None:
        runs = planned
    else:
        return Forecast((), None, None, None)
    energy_wh = workload_wh(job)
    runs = trim_runs(runs, energy_wh, last.now)

    shown_runs = tuple((run.start, run.end, steps.draw_w(run.current_a)) for run in runs)
    reaches_target = bool(runs) and sum(run.wh_after(last.now) for run in runs) > energy_wh - 1
    if not reaches_target:
        return Forecast(shown_runs, None, None, None)
    cost, at_once_cost = _forecast_costs(job, session, runs, inputs.prices)
    is_crowded = last.sharing is not None and any(supply.shares_by_bound for supply in last.sharing.supplies)
    if is_crowded and cost is not None and at_once_cost is not None and at_once_cost < cost:
        # That is the cost for a car on its own, and the cars could not all have had it.
        at_once_cost = None
    return Forecast(shown_runs, runs[-1].end, cost, at_once_cost)


def _runs_alone(job: ChargeJob, context: SessionContext) -> list[Run]:
    """Returns the runs of the only car of a house."""
    session = context.session
    if context.job and _will_wait(job, session):
        runs = _runs_after_waiting(job, session)
    else:
        runs = list(_steady_runs(job, _steady_step(job, context), job.now))
    starts_at = job.now + pause_left_s(session.pacing, job.charger.min_pause_s, job.now)
    return [replace(run, start=max(run.start, starts_at)) for run in runs if run.end > starts_at]


def _runs_on_site(last: Step, name: str, job: ChargeJob) -> list[Run] | None:
    """Returns the car's runs by the site's forecast, or None if that has yet to see this car and target."""
    plan = last.state.plan
    forecast = plan.forecast.get(name) if plan and plan.forecast else None
    charge = (job.session.plugged_in, job.target.energy_wh, job.target.deadline)
    if forecast is None or (forecast.plugged_in, forecast.energy_wh, forecast.deadline) != charge:
        return None
    runs = list(forecast.runs)
    if forecast.is_complete and runs:
        # A car that is a little behind goes on for as much longer.
        runs[-1] = replace(runs[-1], end=job.now + _HORIZON_S)
    return runs


def _will_wait(job: ChargeJob, session: Session) -> bool:
    """Returns whether the policy waits for cheap hours or the sun, and the guarantee lets it."""
    return bool(session.schedule or session.solar) and not session.pacing.had_short_cut and spare_s(job) > 0


def _runs_after_waiting(job: ChargeJob, session: Session) -> list[Run]:
    """Returns the schedule, followed by charging flat out. With no schedule, it is as late as is safe."""
    if session.schedule:
        planned = list(session.schedule.runs)
    else:
        planned = plan_cheapest_runs(
            job, NO_PRICES, PlanOptions(is_running=False, pauses_left=0, expects_solar=True)
        )
    planned_until = max(job.now, planned[-1].end) if planned else job.now
    return [*planned, *_steady_runs(job, job.steps.top, planned_until)]


def _steady_step(job: ChargeJob, context: SessionContext) -> int:
    """Returns the step of a car that does not wait. Heaters keep their share if the deadline allows."""
    requested = apply_guarantee(prefer_steady_current(context.charger, context.steps), context)
    want = context.steps.top if context.session.run_now else requested.want
    return min(want, max(0, requested.need, job.likely_step(inf)))


def _steady_runs(job: ChargeJob, step: int, start: float) -> Iterator[Run]:
    """Yields runs on that step from `start` on, lower or left out where a limit is announced."""
    for _ in range(_MAX_RUNS):
        changes_at = next_change(job.timeline, start)
        end = min(changes_at, job.now + _HORIZON_S)
        allowed = min(step, job.allowed_step(start))
        if end > start and allowed != OFF:
            yield Run(start, end, job.steps.currents_a[allowed], job.steps.gains_w[allowed])
        if changes_at == inf:
            return
        start = end


def _forecast_costs(
    job: ChargeJob, session: Session, runs: list[Run], prices: Prices
) -> tuple[float | None, float | None]:
    """Returns the cost of the whole charge and that of charging at once, each None if a price is missing."""
    bill = session.bill
    cost_so_far, at_once_so_far = costs(bill, session.tally.battery_wh)
    cost_to_come = cost_of(runs, job.steps, prices)
    if bill is None or cost_so_far is None or cost_to_come is None:
        return None, None
    # The runs count a taper as energy, but it takes only time.
    cost = cost_so_far + cost_to_come * session.missing_wh / workload_wh(job)

    target_wh = job.target.energy_wh
    at_once_runs = trim_runs(_steady_runs(job, job.steps.top, job.now), target_wh - bill.at_once_wh, job.now)
    at_once_to_come = cost_of(at_once_runs, job.steps, prices)
    if at_once_so_far is None or at_once_to_come is None:
        return cost, None
    final_bill = replace(
        bill, at_once_wh=max(target_wh, bill.at_once_wh), at_once_cost=bill.at_once_cost + at_once_to_come
    )
    _, at_once_cost = costs(final_bill, target_wh)
    return cost, at_once_cost
