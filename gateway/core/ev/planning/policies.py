"""What each policy would like. None of them answers for the deadline: the guarantee does."""

from dataclasses import dataclass, replace
from math import inf

from gateway.core.ev.control.current_steps import OFF, highest_within
from gateway.core.ev.control.pacing import pauses_left
from gateway.core.ev.planning.guarantee import Preference, prefer_steady_current
from gateway.core.ev.planning.job import ChargeJob, SessionContext
from gateway.core.ev.planning.replanning import update_schedule
from gateway.core.ev.planning.schedule import Schedule
from gateway.core.ev.planning.slot_filling import PlanOptions
from gateway.core.ev.planning.solar_hysteresis import SolarState, update_solar_state
from gateway.core.ev.session import Session
from gateway.core.model.prices import Prices
from gateway.core.model.reasons import Reason


@dataclass(frozen=True, slots=True)
class Supply:
    """What a policy can wait for: cheap hours and the sun."""

    prices: Prices
    # What this car could take without buying any. None where there is no grid meter.
    surplus_w: float | None
    # The least surplus that it can charge with, on one phase if it can be switched to that.
    least_w: float


def apply_policy(context: SessionContext, supply: Supply) -> tuple[Session, Preference]:
    """Returns the session with what its policy remembers, and what that policy would like now."""
    policy = context.charger.policy
    session = context.session
    preference = prefer_steady_current(context.charger, context.steps)
    if session.run_now:
        preference = Preference(context.steps.top, Reason("charge_now"))
    elif session.ticket or session.ready_at is not None or not context.steps.currents_a:
        pass  # There is nothing to choose. Under DDLS, a charge is one block.
    elif policy == "solar" and supply.surplus_w is not None:
        return _apply_solar(context, supply)
    elif policy == "solar":
        preference = replace(preference, fallback=Reason("fallback_no_meter"))
    elif policy == "cheapest" and supply.prices.at(context.now) is None:
        preference = replace(preference, fallback=Reason("fallback_no_prices"))
    elif policy == "cheapest" and context.job:
        options = PlanOptions(
            is_running=session.pacing.current_a > 0, pauses_left=pauses_left(session.pacing)
        )
        schedule = _find_schedule(context, context.job, supply.prices, options)
        if schedule is None:
            present = context.steps.step_at(session.pacing.current_a)
            return session, Preference(present, Reason("awaiting_plan"), can_wait=True)
        if schedule is not session.schedule:
            session = replace(session, schedule=schedule)
        return session, _follow_schedule(schedule, context, supply.prices)
    if session.schedule is not None or session.solar is not None:
        session = replace(session, schedule=None, solar=None)
    return session, preference


def _apply_solar(context: SessionContext, supply: Supply) -> tuple[Session, Preference]:
    """Follows the surplus. With prices, it also buys what the target lacks in the cheapest hours."""
    session = context.session
    now = context.now
    surplus_w = supply.surplus_w or 0.0
    is_running = session.pacing.current_a > 0
    solar, changes_at = update_solar_state(
        session.solar or SolarState(),
        context.charger,
        surplus_w >= supply.least_w,
        session.pacing.pauses,
        now,
    )
    surplus_step = highest_within(context.steps.claims_w, surplus_w)
    if solar.has_surplus and surplus_step != OFF:
        preference = Preference(surplus_step, Reason("solar_surplus"), can_wait=True, until=changes_at)
    elif solar.has_surplus and is_running:
        preference = Preference(0, Reason("passing_cloud"), can_wait=True, until=changes_at)
    else:
        preference = Preference(OFF, Reason("waiting_for_sun"), can_wait=True, until=changes_at)

    schedule = None
    if context.job and supply.prices.at(now) is not None:
        is_buying = session.schedule is not None and any(
            run.start <= now < run.end for run in session.schedule.runs
        )
        options = PlanOptions(is_buying and is_running, pauses_left(session.pacing), expects_solar=True)
        schedule = _find_schedule(context, context.job, supply.prices, options)
    if schedule:
        scheduled = _follow_schedule(schedule, context, supply.prices)
        if scheduled.step > preference.step:
            preference = replace(scheduled, reason=Reason("buying_for_deadline"))
        preference = replace(preference, until=min(changes_at, scheduled.until))
    return replace(session, solar=solar, schedule=schedule), preference


def _find_schedule(
    context: SessionContext, job: ChargeJob, prices: Prices, options: PlanOptions
) -> Schedule | None:
    """Returns the schedule to follow. On a shared site there is none until the site's plan has been made."""
    schedule = context.session.schedule
    return schedule if context.is_shared else update_schedule(schedule, job, prices, options)


def _follow_schedule(schedule: Schedule, context: SessionContext, prices: Prices) -> Preference:
    """Returns what the schedule says for now. Its last run goes on until the target is reached."""
    now = context.now
    until = min(schedule.review_at, prices.known_until(now, schedule.review_at))
    if not schedule.runs:
        return Preference(max(0, context.steps.top), Reason("cheapest_hours"), can_wait=True, until=until)
    run = next((run for run in schedule.runs if now < run.end), schedule.runs[-1])
    if now < run.start:
        return Preference(
            OFF, Reason("waiting_for_cheaper_hours"), can_wait=True, until=min(until, run.start)
        )
    step = max(0, context.steps.step_at(run.current_a))
    ends_at = inf if run is schedule.runs[-1] else run.end
    return Preference(step, Reason("cheapest_hours"), can_wait=True, until=min(until, ends_at))
