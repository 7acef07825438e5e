"""Working out each charger's request. Each car plans with what the loads that come before it may take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from math import inf

from gateway.core.ev.car import Car, as_configured
from gateway.core.ev.control.context import ChargerContext, LoadsAhead, SiteConditions
from gateway.core.ev.control.current_steps import OFF, build_steps, highest_within
from gateway.core.ev.control.pacing import note_capacity
from gateway.core.ev.control.phase_choice import can_use_one_phase_for_solar, choose_phases
from gateway.core.ev.control.priority import (
    PlannedCharger,
    add_car_ahead,
    count_cars_making_way,
    rank_by_deadline,
)
from gateway.core.ev.control.programs import apply_programs
from gateway.core.ev.control.request import (
    Request,
    make_offline_request,
    make_request,
    stop_for_overdraw,
    stop_for_phase_switch,
)
from gateway.core.ev.planning.guarantee import Preference, limit_wait_until_measured, prefer_steady_current
from gateway.core.ev.planning.job import NO_CONTRACT, ChargeJob
from gateway.core.ev.planning.policies import Supply, apply_policy
from gateway.core.ev.planning.threshold import needed_s, spare_s
from gateway.core.ev.planning.worst_case import CompetingLoad
from gateway.core.ev.session import (
    ChargerState,
    DroppedTarget,
    Session,
    fewest_likely_phases,
    slowest_likely_car,
)
from gateway.core.grid.allocation import find_tightest_bound
from gateway.core.grid.draw import possible_lines
from gateway.core.limits.ledger import is_broken
from gateway.core.model.readings import ChargerReading, Offline
from gateway.core.model.reasons import Reason
from gateway.core.settings import Charger


@dataclass(frozen=True, slots=True)
class ObservedCharger:
    """A charger as configured, with its latest reading and its state after that reading."""

    charger: Charger
    state: ChargerState
    reading: ChargerReading | Offline


def with_owners_policy(charger: Charger, state: ChargerState) -> Charger:
    """Returns the charger's settings, with the owner's choice of policy in place of the config's."""
    return replace(charger, policy=state.policy) if state.policy else charger


def plan_chargers(site: SiteConditions, chargers: Sequence[ObservedCharger]) -> list[PlannedCharger]:
    """Returns each charger with its request, earliest deadline first.

    If that puts a later car at risk, they are planned a second time, with the cars before it flat out.
    """
    in_order = sorted(chargers, key=lambda observed: rank_by_deadline(observed.state))
    planned = _plan_in_order(site, in_order, making_way_count=0)
    making_way_count = count_cars_making_way(planned)
    return _plan_in_order(site, in_order, making_way_count) if making_way_count else planned


def _plan_in_order(
    site: SiteConditions, in_order: Sequence[ObservedCharger], making_way_count: int
) -> list[PlannedCharger]:
    """Plans each charger with what those before it leave. The first `making_way_count` charge flat out."""
    ahead = LoadsAhead(
        competing=site.appliances,
        competing_per_phase=site.appliances,
        stuck_w=sum(heater.stuck_w for heater in site.heaters),
        surplus_w=_surplus_for_solar_cars_w(site, in_order),
        expected_draws=(),
    )
    planned: list[PlannedCharger] = []
    for place, observed in enumerate(in_order):
        if planned:
            ahead = add_car_ahead(ahead, planned[-1])
        planned.append(_plan_charger(site, ahead, observed, makes_way=place < making_way_count))
    return planned


def _surplus_for_solar_cars_w(site: SiteConditions, chargers: Sequence[ObservedCharger]) -> float | None:
    """Returns the surplus, less what the cars under other policies draw."""
    if site.surplus_w is None:
        return None
    return site.surplus_w - sum(
        observed.reading.power_w
        for observed in chargers
        if isinstance(observed.reading, ChargerReading)
        and (observed.state.policy or observed.charger.policy) != "solar"
    )


def _plan_charger(
    site: SiteConditions, ahead: LoadsAhead, observed: ObservedCharger, makes_way: bool
) -> PlannedCharger:
    state = observed.state
    reading = observed.reading
    charger = with_owners_policy(observed.charger, state)
    car = state.session.car if state.session else as_configured(charger)
    steps = build_steps(charger, car, site.capacity.most_w)

    job = None
    if session := state.session:
        can_charge = highest_within(steps.claims_w, site.capacity.power_w) != OFF
        pacing = note_capacity(session.pacing, can_charge, charger.min_pause_s, site.now)
        session = replace(session, pacing=pacing)
        state = replace(state, session=session)
        job = _build_job(site, ahead, charger, state, _car_to_plan_with(charger, state, session))
        if job and makes_way:
            job = replace(job, makes_way=True)

    context = ChargerContext(site, ahead, charger, steps, job, makes_way)
    if isinstance(reading, Offline):
        request = make_offline_request(context, state, reading)
    else:
        state, request = _make_online_request(context, state, reading)

    if state.phase_state.wanted:
        request = replace(request, command=replace(request.command, phases=state.phase_state.wanted))
    if state.session and state.session.dropped:
        warning = _explain_dropped_target(state.session.dropped, site.home.zone)
        request = replace(request, command=replace(request.command, warning=warning))
    if site.home.mains:
        amps = 1 / car.phases / car.peak_volts
        per_watt = tuple(amps if is_possible else 0.0 for is_possible in possible_lines(charger, car.phases))
        request = replace(request, claim=replace(request.claim, amps_per_watt=per_watt))
    if isinstance(reading, ChargerReading) and request.claim.stuck_w > 0:
        allowed_w = find_tightest_bound(site.capacity, request.claim).power_w
        if request.claim.stuck_w > allowed_w:
            request = stop_for_overdraw(request)
    return PlannedCharger(charger, state, steps, job, request)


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
    spare_on_fewer_phases_s = _spare_on_fewer_phases_s(context, state)
    if state.session is None:
        request = make_request(context, None, reading, None)
    else:
        supply = _describe_supply(context, state, state.session, reading)
        session, preference = apply_policy(context.for_session(state.session), supply)
        preference = _overrule_policy(context, session, preference, spare_on_fewer_phases_s)
        request = make_request(context, session, reading, preference)
        session, request = apply_programs(context, session, request)
        state = replace(state, session=session)
        if preference.fallback:
            request = replace(request, fallback=preference.fallback)

    if context.charger.phase_switch is None and state.phase_state.wanted is None:
        return state, request
    phase_state, due = choose_phases(context, state, reading, spare_on_fewer_phases_s)
    if phase_state.asked_at is not None:
        request = stop_for_phase_switch(request, phase_state.wanted)
    return replace(state, phase_state=phase_state), replace(request, look_again=min(request.look_again, due))


def _describe_supply(
    context: ChargerContext, state: ChargerState, session: Session, reading: ChargerReading
) -> Supply:
    phases = 1 if can_use_one_phase_for_solar(context.charger, state, reading) else session.car.phases
    least_w = context.charger.min_current_a * phases * session.car.peak_volts
    return Supply(context.site.prices, context.ahead.surplus_w, least_w)


def _overrule_policy(
    context: ChargerContext, session: Session, preference: Preference, spare_on_fewer_phases_s: float
) -> Preference:
    """Returns the preference, or a safer one if the clock, a later car or an unmeasured car calls for it."""
    if context.site.clock_in_doubt and session.target:
        steady = prefer_steady_current(context.charger, context.steps)
        return replace(steady, fallback=Reason("fallback_clock"))
    if context.makes_way and preference.step < context.steps.top:
        return Preference(context.steps.top, Reason("making_way"), fallback=preference.fallback)
    if context.job and preference.can_wait:
        return limit_wait_until_measured(preference, context.job, spare_on_fewer_phases_s)
    return preference


def _car_to_plan_with(charger: Charger, state: ChargerState, session: Session) -> Car:
    """Returns the car on all its phases. Under a policy that waits, it is the slowest that is likely."""
    if charger.may_wait:
        return slowest_likely_car(state, session)
    return state.phase_state.car_on_all_phases or session.car


def _spare_on_fewer_phases_s(context: ChargerContext, state: ChargerState) -> float:
    """Returns the least spare time if the car turns out to use fewer phases than it is planned with.

    A number of phases is left out if not even charging flat out would be on time with it.
    """
    session = state.session
    charger = context.charger
    if session is None or not charger.may_wait or session.ready_at is not None:
        return inf
    car = slowest_likely_car(state, session)
    least_s = inf
    for phases in range(fewest_likely_phases(state, session, charger), car.phases):
        job = _build_job(context.site, context.ahead, charger, state, replace(car, phases=phases))
        if job and needed_s(job, job.steps.top) <= job.target.deadline - job.now:
            least_s = min(least_s, spare_s(job))
    return least_s


def _build_job(
    site: SiteConditions, ahead: LoadsAhead, charger: Charger, state: ChargerState, car: Car
) -> ChargeJob | None:
    """Returns what the planner needs to know about charging that car, or None if no plan can be made."""
    session = state.session
    contract = site.home.contract or (NO_CONTRACT if charger.may_wait or site.home.has_worst_case else None)
    if site.clock_in_doubt or contract is None or session is None or session.target is None:
        return None
    if site.home.contract and is_broken(site.ledger, contract, site.now):
        return None

    by_phase = zip(site.capacity.planned_a, possible_lines(charger, car.phases), strict=True)
    fuse_a = min(amps for amps, is_possible in by_phase if is_possible)
    if charger.may_wait and car.ceiling_w:
        fewest_phases = fewest_likely_phases(state, session, charger)
        if fewest_phases < car.phases:
            # If it is slow for want of phases, the fuse slows it further.
            car = replace(car, ceiling_w=min(car.ceiling_w, fewest_phases * charger.voltage_v * fuse_a))

    capacity_w = site.capacity.planned_w - ahead.stuck_w
    competing = ahead.competing
    per_phase = ahead.competing_per_phase
    is_fuse_tight = fuse_a - per_phase.peak_w / charger.voltage_v < charger.max_current_a
    if is_fuse_tight and (charger.may_wait or per_phase.peak_w > 0):
        # Under a tight fuse, an amp that another load takes on one phase costs the car one on each phase.
        capacity_w = min(capacity_w, fuse_a * car.phases * car.peak_volts)
        competing = CompetingLoad(
            peak_w=max(competing.peak_w, per_phase.peak_w * car.phases),
            energy_wh=max(competing.energy_wh, per_phase.energy_wh * car.phases),
        )

    # A plan counts only on the steps that the fuse and the contract usually leave.
    under_fuse = replace(charger, max_current_a=fuse_a) if fuse_a < charger.max_current_a else charger
    steps = build_steps(under_fuse, car, capacity_w)
    if not steps.currents_a:
        return None
    return ChargeJob(
        contract=contract,
        timeline=site.ledger.timeline,
        charger=charger,
        session=session,
        target=session.target,
        steps=steps,
        now=site.now,
        competing=competing,
        expected_draws=ahead.expected_draws,
        heaters_w=tuple(heater.cost_w(heater.want) - heater.stuck_w for heater in site.heaters),
    )
