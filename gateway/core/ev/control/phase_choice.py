"""When a charger goes to one phase, for a weak sun or a low limit, and when it must be back on three."""

from dataclasses import replace
from math import inf

from gateway.core.ev.control.pacing import in_minimum_run
from gateway.core.ev.phase_state import GRACE_S, PhaseState, asked
from gateway.core.ev.planning.guarantee import spare_to_wait_s
from gateway.core.ev.planning.solar_hysteresis import delay_s
from gateway.core.ev.planning.threshold import Problem, spare_s
from gateway.core.ev.session import ChargerState, Session
from gateway.core.limits.timeline import in_force
from gateway.core.model.readings import ChargerReading
from gateway.core.settings import Charger, PhaseSwitch

# Three phases need this much more than their least power, or the next cloud would undo the switch.
_HEADROOM = 1.1
_WORTH_A_SWITCH_S = 1800.0
# For the current to die down before a switch.
_STOPPING_S = 30.0


def can_go_single(charger: Charger, own: ChargerState, reading: ChargerReading) -> bool:
    """For the sun."""
    return charger.policy == "solar" and _can_switch(charger, own, reading)


def _can_switch(charger: Charger, own: ChargerState, reading: ChargerReading) -> bool:
    """A car that uses one phase anyway gains nothing."""
    if charger.phase_switch is None or own.session is None or charger.in_ddls:
        return False
    car = own.phase_state.whole_car or own.session.car
    return reading.phases is not None and not own.phase_state.failed and car.phases > 1


def chosen(
    charger: Charger,
    own: ChargerState,
    reading: ChargerReading,
    problem: Problem | None,
    room_w: float,
    surplus_w: float | None,
    spare_on_fewer_s: float,
    now: float,
) -> tuple[PhaseState, float]:
    """And when to look again. `problem` is that of the car on three phases."""
    phase_state, session, switch = own.phase_state, own.session, charger.phase_switch
    if phase_state.asked_at is not None:
        return phase_state, inf
    if phase_state.wanted is None and reading.phases != 3:
        # It was left on one, and the record of that is lost.
        is_ours = charger.policy == "solar" or bool(switch and switch.when_limited)
        return asked(
            phase_state, 3, now
        ) if reading.phases == 1 and is_ours and not phase_state.failed else phase_state, inf
    if not (session and switch and _can_switch(charger, own, reading)):
        return _on_three(phase_state, now), inf

    least_w = charger.min_current_a * session.car.peak_volts
    whole_w = least_w * (phase_state.whole_car or session.car).phases
    if switch.when_limited and problem and least_w <= room_w < whole_w:
        left_s = _time_under_the_limit_s(switch, problem)
        if phase_state.is_single and left_s > 0:
            return phase_state, now + left_s
        if not phase_state.is_single and left_s > _WORTH_A_SWITCH_S and spare_s(problem) < 0:
            due = _next_switch_at(phase_state, switch)
            return (phase_state, due) if now < due else (_on_one(phase_state, session, now), inf)
    if charger.policy != "solar" or surplus_w is None:
        return _on_three(phase_state, now), inf

    left_s = _time_for_the_sun_s(charger, switch, session, problem, spare_on_fewer_s, now)
    if left_s <= (0.0 if phase_state.is_single else _WORTH_A_SWITCH_S):
        return _on_three(phase_state, now), inf
    leans = surplus_w >= whole_w * _HEADROOM if phase_state.is_single else least_w <= surplus_w < whole_w
    if not leans:
        return replace(phase_state, leaning_since=None), now + left_s if phase_state.is_single else inf
    since, pacing = now if phase_state.leaning_since is None else phase_state.leaning_since, session.pacing
    due = max(
        since + delay_s(charger, pacing.current_a > 0, pacing.pauses), _next_switch_at(phase_state, switch)
    )
    if now < due or in_minimum_run(pacing, charger.min_run_s, now):
        return replace(phase_state, leaning_since=since), min(due, now + left_s)
    return asked(phase_state, 3, now) if phase_state.is_single else _on_one(phase_state, session, now), inf


def _on_one(phase_state: PhaseState, session: Session, now: float) -> PhaseState:
    return asked(replace(phase_state, whole_car=session.car), 1, now)


def _on_three(phase_state: PhaseState, now: float) -> PhaseState:
    return asked(phase_state, 3, now) if phase_state.is_single else replace(phase_state, leaning_since=None)


def _next_switch_at(phase_state: PhaseState, switch: PhaseSwitch) -> float:
    return (phase_state.switched_at or -inf) + switch.spacing_s


def _time_under_the_limit_s(switch: PhaseSwitch, problem: Problem) -> float:
    """The way back begins before the limit ends, as three phases could take nothing then anyway."""
    limit = in_force(problem.timeline, problem.now)
    if limit is None or problem.session.ready_at is not None:
        return -inf
    return limit.end - problem.now - max(switch.pause_s, problem.charger.min_pause_s) - _STOPPING_S


def _time_for_the_sun_s(
    charger: Charger,
    switch: PhaseSwitch,
    session: Session,
    problem: Problem | None,
    spare_on_fewer_s: float,
    now: float,
) -> float:
    """How long until the way back to three phases must begin."""
    if session.sun is None or session.ready_at is not None:
        return -inf
    if session.target is None:
        return inf
    if problem is None or session.pacing.chopped:
        return -inf
    way_back_s = switch.spacing_s + max(switch.pause_s, charger.min_pause_s) + GRACE_S
    buys_at = session.schedule.runs[0].start if session.schedule and session.schedule.runs else inf
    least_s = min(spare_s(problem), spare_on_fewer_s)
    return min(least_s - spare_to_wait_s(charger) - way_back_s, buys_at - now - switch.pause_s)
