"""When a charger goes to one phase, for a weak sun or a low limit, and when it must be back on three."""

from dataclasses import replace
from math import inf

from gateway.core.ev.control.context import ChargerContext
from gateway.core.ev.control.pacing import in_minimum_run
from gateway.core.ev.phase_state import GRACE_S, PhaseState, ask_for_phases
from gateway.core.ev.planning.guarantee import spare_to_start_waiting_s
from gateway.core.ev.planning.job import ChargeJob
from gateway.core.ev.planning.solar_hysteresis import delay_s
from gateway.core.ev.planning.threshold import spare_s
from gateway.core.ev.session import ChargerState, Session
from gateway.core.limits.timeline import in_force
from gateway.core.model.readings import ChargerReading
from gateway.core.settings import Charger, PhaseSwitch

# Three phases need this much more than their least power, or the next cloud would undo the switch.
_THREE_PHASE_FACTOR = 1.1
# A charger goes to one phase only if it can stay there this long.
_WORTH_A_SWITCH_S = 1800.0
# For the current to die down before a switch.
_STOPPING_S = 30.0


def can_use_one_phase_for_solar(charger: Charger, state: ChargerState, reading: ChargerReading) -> bool:
    """Returns whether a surplus that is enough for one phase is enough to start."""
    return charger.policy == "solar" and _can_switch(charger, state, reading)


def choose_phases(
    context: ChargerContext, state: ChargerState, reading: ChargerReading, spare_on_fewer_phases_s: float
) -> tuple[PhaseState, float]:
    """Returns the phase state, in which a switch may have been asked for, and when to look again.

    The context's job is that of the car on three phases, whichever number it is on.
    """
    charger = context.charger
    now = context.site.now
    phase_state = state.phase_state
    session = state.session
    switch = charger.phase_switch
    if phase_state.asked_at is not None:
        return phase_state, inf
    if phase_state.wanted is None and reading.phases != 3:
        # If the gateway may have left it on one phase and lost the record of that, it switches back.
        may_be_ours = charger.policy == "solar" or bool(switch and switch.when_limited)
        if reading.phases == 1 and may_be_ours and not phase_state.failed:
            return ask_for_phases(phase_state, 3, now), inf
        return phase_state, inf
    if not (session and switch and _can_switch(charger, state, reading)):
        return _use_three(phase_state, now), inf

    if switch.when_limited and (choice := _choose_under_limit(context, phase_state, session, switch)):
        return choice
    if charger.policy != "solar" or context.surplus_w is None:
        return _use_three(phase_state, now), inf
    left_s = _time_for_solar_s(context, session, switch, spare_on_fewer_phases_s)
    if left_s <= (0.0 if phase_state.is_single else _WORTH_A_SWITCH_S):
        return _use_three(phase_state, now), inf
    return _choose_for_surplus(context, phase_state, session, switch, left_s)


def _can_switch(charger: Charger, state: ChargerState, reading: ChargerReading) -> bool:
    """Returns whether a switch is possible and of use. A car that uses one phase anyway gains nothing."""
    if charger.phase_switch is None or state.session is None or charger.in_ddls:
        return False
    car = state.phase_state.car_on_all_phases or state.session.car
    return reading.phases is not None and not state.phase_state.failed and car.phases > 1


def _least_powers_w(charger: Charger, phase_state: PhaseState, session: Session) -> tuple[float, float]:
    """Returns the least that the car can charge with on one phase, and on all of its phases."""
    on_one_w = charger.min_current_a * session.car.peak_volts
    return on_one_w, on_one_w * (phase_state.car_on_all_phases or session.car).phases


def _choose_under_limit(
    context: ChargerContext, phase_state: PhaseState, session: Session, switch: PhaseSwitch
) -> tuple[PhaseState, float] | None:
    """Returns the phase state and when to look again, or None unless a limit calls for one phase."""
    job = context.job
    now = context.site.now
    on_one_w, on_all_w = _least_powers_w(context.charger, phase_state, session)
    if job is None or not on_one_w <= context.site.capacity.power_w < on_all_w:
        return None
    left_s = _time_under_limit_s(switch, job)
    if phase_state.is_single:
        return (phase_state, now + left_s) if left_s > 0 else None
    if left_s <= _WORTH_A_SWITCH_S or spare_s(job) >= 0:
        return None
    may_switch_at = _next_switch_at(phase_state, switch)
    if now < may_switch_at:
        return phase_state, may_switch_at
    return _use_one(phase_state, session, now), inf


def _choose_for_surplus(
    context: ChargerContext, phase_state: PhaseState, session: Session, switch: PhaseSwitch, left_s: float
) -> tuple[PhaseState, float]:
    """Switches once the surplus has suited the other number of phases for long enough.

    Returns the phase state and when to look again. After `left_s`, the car must go back to three phases.
    """
    charger = context.charger
    now = context.site.now
    surplus_w = context.surplus_w or 0.0
    on_one_w, on_all_w = _least_powers_w(charger, phase_state, session)
    if phase_state.is_single:
        other_suits = surplus_w >= on_all_w * _THREE_PHASE_FACTOR
    else:
        other_suits = on_one_w <= surplus_w < on_all_w
    if not other_suits:
        look_again = now + left_s if phase_state.is_single else inf
        return replace(phase_state, other_suits_since=None), look_again

    since = now if phase_state.other_suits_since is None else phase_state.other_suits_since
    pacing = session.pacing
    delay_ends_at = since + delay_s(charger, pacing.current_a > 0, pacing.pauses)
    may_switch_at = max(delay_ends_at, _next_switch_at(phase_state, switch))
    if now < may_switch_at or in_minimum_run(pacing, charger.min_run_s, now):
        return replace(phase_state, other_suits_since=since), min(may_switch_at, now + left_s)
    if phase_state.is_single:
        return ask_for_phases(phase_state, 3, now), inf
    return _use_one(phase_state, session, now), inf


def _use_one(phase_state: PhaseState, session: Session, now: float) -> PhaseState:
    return ask_for_phases(replace(phase_state, car_on_all_phases=session.car), 1, now)


def _use_three(phase_state: PhaseState, now: float) -> PhaseState:
    if phase_state.is_single:
        return ask_for_phases(phase_state, 3, now)
    return replace(phase_state, other_suits_since=None)


def _next_switch_at(phase_state: PhaseState, switch: PhaseSwitch) -> float:
    return (phase_state.switched_at or -inf) + switch.spacing_s


def _time_under_limit_s(switch: PhaseSwitch, job: ChargeJob) -> float:
    """Returns how long the car can charge on one phase under the present limit.

    The way back begins before the limit ends, since three phases could take nothing then anyway.
    """
    limit = in_force(job.timeline, job.now)
    if limit is None or job.session.ready_at is not None:
        return -inf
    return limit.end - job.now - max(switch.pause_s, job.charger.min_pause_s) - _STOPPING_S


def _time_for_solar_s(
    context: ChargerContext, session: Session, switch: PhaseSwitch, spare_on_fewer_phases_s: float
) -> float:
    """Returns how long a solar charge can stay on one phase, before it needs three for the grid."""
    charger = context.charger
    if session.solar is None or session.ready_at is not None:
        return -inf
    if session.target is None:
        return inf
    if context.job is None or session.pacing.had_short_cut:
        return -inf
    way_back_s = switch.spacing_s + max(switch.pause_s, charger.min_pause_s) + GRACE_S
    least_spare_s = min(spare_s(context.job), spare_on_fewer_phases_s)
    until_guarantee_s = least_spare_s - spare_to_start_waiting_s(charger) - way_back_s
    buys_at = session.schedule.runs[0].start if session.schedule and session.schedule.runs else inf
    until_buying_s = buys_at - context.site.now - switch.pause_s
    return min(until_guarantee_s, until_buying_s)
