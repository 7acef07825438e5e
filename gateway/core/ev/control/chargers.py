"""Working out each charger's request, and the order in which the requests are served."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, tzinfo
from math import inf
from typing import TYPE_CHECKING, NamedTuple

from gateway.core.ev.car import as_configured
from gateway.core.ev.control.context import ChargerContext, ObservedCharger, SiteConditions
from gateway.core.ev.control.current_steps import OFF, CurrentSteps, build_steps, highest_within
from gateway.core.ev.control.jobs import (
    build_job,
    car_to_plan_with,
    contract_to_plan_with,
    spare_on_fewer_phases_s,
)
from gateway.core.ev.control.pacing import note_capacity
from gateway.core.ev.control.phase_choice import can_use_one_phase_for_solar, choose_phases
from gateway.core.ev.control.planned import PlannedCharger
from gateway.core.ev.control.programs import apply_programs
from gateway.core.ev.control.request import (
    Request,
    empty_claim,
    make_offline_request,
    make_request,
    stop_for_overdraw,
    stop_for_phase_switch,
    with_present_draw,
)
from gateway.core.ev.planning.guarantee import Preference, limit_wait_until_measured, prefer_steady_current
from gateway.core.ev.planning.job import ChargeJob
from gateway.core.ev.planning.policies import Supply, apply_policy
from gateway.core.ev.session import ChargerState, DroppedTarget, Session, slower_by_phases
from gateway.core.grid.allocation import find_tightest_bound
from gateway.core.grid.claim import Claim
from gateway.core.model.readings import ChargerReading, Offline
from gateway.core.model.reasons import Reason
from gateway.core.settings import Charger

if TYPE_CHECKING:
    from gateway.core.ev.site.pressure import Sharing

# A charger that has been silent for less than this is likely to be back soon, or stopped by its watchdog.
_PASSING_SILENCE_S = 90.0


class _Prepared(NamedTuple):
    """A charger with the owner's policy, its steps, and its claim before it asks for anything."""

    observed: ObservedCharger
    steps: CurrentSteps
    claim: Claim
    # What it takes whatever it is told, if the other cars' plans must allow for that.
    lasting_stuck_w: float


def with_owners_policy(charger: Charger, state: ChargerState) -> Charger:
    """Returns the charger's settings, with the owner's choice of policy in place of the config's."""
    return replace(charger, policy=state.policy) if state.policy else charger


def plan_chargers(
    site: SiteConditions, chargers: Sequence[ObservedCharger]
) -> tuple[list[PlannedCharger], "Sharing | None"]:
    """Returns each charger with its request, in the order of serving, and how they share the site."""
    prepared = [_prepare(site, observed) for observed in sorted(chargers, key=_rank)]
    chargers = [one.observed for one in prepared]
    stuck = [heater for heater in site.heaters if heater.stuck_w]
    stuck += [one.claim for one in prepared if one.lasting_stuck_w]
    stuck_w = sum(claim.stuck_w for claim in stuck)
    jobs = [_build_own_job(site, one.observed, stuck_w - one.lasting_stuck_w) for one in prepared]
    sharing = None
    unmeasured_s = 0.0
    if site.home.is_shared:
        # A house with one charger is spared the memory of these.
        from gateway.core.ev.control.order import put_in_order
        from gateway.core.ev.control.site_view import view_site, work_if_fewer_phases_s

        sharing = view_site(site, chargers, jobs, stuck)
        unmeasured_s = work_if_fewer_phases_s(site, sharing, chargers)

    planned = []
    surplus_w = _surplus_for_solar_cars_w(site, chargers)
    for one, job in zip(prepared, jobs, strict=True):
        pressure = sharing.pressures.get(one.observed.charger.name) if sharing else None
        if job and pressure:
            job = replace(job, site_spare_s=pressure.spare_s, site_slack_s=pressure.slack_s)
        context = ChargerContext(
            site=site,
            charger=one.observed.charger,
            steps=one.steps,
            claim=one.claim,
            job=job,
            stuck_w=stuck_w - one.lasting_stuck_w,
            surplus_w=surplus_w,
            pressure=pressure,
            unmeasured_s=unmeasured_s,
        )
        planned.append(_plan_charger(context, one.observed))
        if surplus_w is not None:
            surplus_w -= _surplus_taken_w(planned[-1])
    return put_in_order(planned) if sharing else planned, sharing


def _rank(observed: ObservedCharger) -> tuple[int, float]:
    """Sorts by priority and then by deadline. A car with no target, or that takes nothing, is last."""
    session = observed.state.session
    deadline = session.target.deadline if session and session.target and not session.response.stalled else inf
    return -observed.charger.priority, deadline


def _prepare(site: SiteConditions, observed: ObservedCharger) -> _Prepared:
    state = observed.state
    charger = with_owners_policy(observed.charger, state)
    car = state.session.car if state.session else as_configured(charger)
    steps = build_steps(charger, car, site.capacity.most_w)
    if session := state.session:
        can_charge = highest_within(steps.claims_w, site.capacity.power_w) != OFF
        pacing = note_capacity(session.pacing, can_charge, charger.min_pause_s, site.now)
        if pacing is not session.pacing:
            state = replace(state, session=replace(session, pacing=pacing))
    is_silent = isinstance(observed.reading, Offline)
    if is_silent != (state.silent_since is not None):
        state = replace(state, silent_since=site.now if is_silent else None)
    observed = ObservedCharger(charger, state, observed.reading)
    claim = with_present_draw(site, observed, steps, empty_claim(site, charger, car, steps))
    is_passing = state.silent_since is not None and site.now < state.silent_since + _PASSING_SILENCE_S
    return _Prepared(observed, steps, claim, 0.0 if is_passing else claim.stuck_w)


def _build_own_job(site: SiteConditions, observed: ObservedCharger, stuck_w: float) -> ChargeJob | None:
    charger, state = observed.charger, observed.state
    if state.session is None:
        return None
    car = car_to_plan_with(charger, state, state.session)
    return build_job(site, contract_to_plan_with(site, charger), stuck_w, charger, state, car)


def _surplus_for_solar_cars_w(site: SiteConditions, chargers: Sequence[ObservedCharger]) -> float | None:
    """Returns the surplus, less what the cars under other policies draw."""
    if site.surplus_w is None:
        return None
    return site.surplus_w - sum(
        observed.reading.power_w
        for observed in chargers
        if isinstance(observed.reading, ChargerReading) and observed.charger.policy != "solar"
    )


def _surplus_taken_w(planned: PlannedCharger) -> float:
    """Returns what the car takes of the surplus. What it is offered and does not take goes to the next."""
    claim = planned.request.claim
    if planned.charger.policy != "solar" or planned.request.command.state != "charging":
        return 0.0
    return max(claim.stuck_w, 0.0 if claim.want == OFF else planned.steps.draws_w[claim.want])


def _plan_charger(context: ChargerContext, observed: ObservedCharger) -> PlannedCharger:
    site = context.site
    state = observed.state
    reading = observed.reading
    if isinstance(reading, Offline):
        request = make_offline_request(context, state, reading)
    else:
        state, request = _make_online_request(context, state, reading)

    if state.session and context.pressure and state.session.site_share != context.pressure.share:
        state = replace(state, session=replace(state.session, site_share=context.pressure.share))
    is_pressed = bool(context.pressure and context.pressure.is_pressed)
    if request.pacing and request.pacing.is_pressed != is_pressed:
        request = replace(request, pacing=replace(request.pacing, is_pressed=is_pressed))
    if state.phase_state.wanted:
        request = replace(request, command=replace(request.command, phases=state.phase_state.wanted))
    if state.session and state.session.dropped:
        warning = _explain_dropped_target(state.session.dropped, site.home.zone)
        request = replace(request, command=replace(request.command, warning=warning))
    if isinstance(reading, ChargerReading) and request.claim.stuck_w > 0:
        allowed_w = find_tightest_bound(site.capacity, request.claim).power_w
        if request.claim.stuck_w > allowed_w:
            request = stop_for_overdraw(request)
    return PlannedCharger(context.charger, state, context.steps, context.job, request, context.pressure)


def _explain_dropped_target(dropped: DroppedTarget, zone: tzinfo) -> Reason:
    return Reason(
        "target_expired" if dropped.has_expired else "target_dropped",
        {
            "energy_kwh": round(dropped.target.energy_wh / 1000, 1),
            "deadline": datetime.fromtimestamp(dropped.target.deadline, zone),
        },
    )


def _make_online_request(
    context: ChargerContext, state: ChargerState, reading: ChargerReading
) -> tuple[ChargerState, Request]:
    """Returns the new state and the request of a charger that answers.

    The request is the policy's preference, raised by the guarantee, and lowered again by DDLS or PDR if there
    is time. A switch of phases overrides it with a pause.
    """
    spare_if_slower_s = spare_on_fewer_phases_s(context.site, context.stuck_w, context.charger, state)
    if context.pressure and _may_use_fewer_phases(context.charger, state):
        spare_if_slower_s = min(spare_if_slower_s, context.pressure.spare_s - context.unmeasured_s)
    if state.session is None:
        request = make_request(context, None, reading, None)
    else:
        supply = _describe_supply(context, state, state.session, reading)
        session, preference = apply_policy(context.for_session(state.session), supply)
        preference = _overrule_policy(context, session, preference, spare_if_slower_s)
        request = make_request(context, session, reading, preference)
        session, request = apply_programs(context, session, request)
        if context.job and context.pressure and request.claim.need > 0:
            # What a deadline needs of a shared site is settled by the tiers.
            request = replace(request, claim=replace(request.claim, need=0))
        if session is not state.session:
            state = replace(state, session=session)
        if preference.fallback:
            request = replace(request, fallback=preference.fallback)

    if context.charger.phase_switch is None and state.phase_state.wanted is None:
        return state, request
    phase_state, due = choose_phases(context, state, reading, spare_if_slower_s)
    if phase_state.asked_at is not None:
        request = stop_for_phase_switch(request, phase_state.wanted)
    return replace(state, phase_state=phase_state), replace(request, look_again=min(request.look_again, due))


def _may_use_fewer_phases(charger: Charger, state: ChargerState) -> bool:
    return (
        state.session is not None and charger.may_wait and slower_by_phases(state, state.session, charger) > 1
    )


def _describe_supply(
    context: ChargerContext, state: ChargerState, session: Session, reading: ChargerReading
) -> Supply:
    phases = 1 if can_use_one_phase_for_solar(context.charger, state, reading) else session.car.phases
    least_w = context.charger.min_current_a * phases * session.car.peak_volts
    return Supply(context.site.prices, context.surplus_w, least_w)


def _overrule_policy(
    context: ChargerContext, session: Session, preference: Preference, spare_if_slower_s: float
) -> Preference:
    """Returns the preference, or a safer one if the clock, the site or an unmeasured car calls for it."""
    if context.site.clock_in_doubt and session.target:
        steady = prefer_steady_current(context.charger, context.steps)
        return replace(steady, fallback=Reason("fallback_clock"))
    pressure = context.pressure
    if pressure and pressure.is_pressed and (preference.can_wait or preference.step < context.steps.top):
        reason = Reason("making_way" if pressure.is_for_others else "flat_out_for_site")
        return Preference(context.steps.top, reason, until=preference.until, fallback=preference.fallback)
    if context.job and preference.can_wait:
        return limit_wait_until_measured(preference, context.job, spare_if_slower_s)
    return preference
