"""When `solar` goes to one phase for a weak sun, and when it must be back on three."""

from dataclasses import replace
from math import inf

from gateway.core.charge import Charge, ChargerState
from gateway.core.guarantee import spare_to_wait_s
from gateway.core.pacing import in_minimum_run
from gateway.core.phasing import GRACE_S, Phasing, asked
from gateway.core.planning import Problem, spare_s
from gateway.core.readings import Reading
from gateway.core.settings import Charger, PhaseSwitch
from gateway.core.sun import delay_s

# Three phases need this much more than their least power, or the next cloud would undo the switch.
_HEADROOM = 1.1
_WORTH_A_SWITCH_S = 1800.0


def can_go_single(charger: Charger, own: ChargerState, reading: Reading) -> bool:
    """A car that uses one phase anyway gains nothing."""
    if charger.phase_switch is None or charger.policy != "solar" or own.charge is None or charger.in_ddls:
        return False
    car = own.phasing.whole_car or own.charge.car
    return reading.phases is not None and not own.phasing.failed and car.phases > 1


def chosen(
    charger: Charger,
    own: ChargerState,
    reading: Reading,
    problem: Problem | None,
    surplus_w: float,
    now: float,
) -> tuple[Phasing, float]:
    """And when to look again. `problem` is that of the car on three phases."""
    phasing, charge, switch = own.phasing, own.charge, charger.phase_switch
    if phasing.asked_at is not None:
        return phasing, inf
    if phasing.wanted is None and reading.phases != 3:
        # It was left on one, and the record of that is lost.
        is_stray = reading.phases == 1 and charger.policy == "solar" and not phasing.failed
        return asked(phasing, 3, now) if is_stray else phasing, inf
    left_s = -inf
    if charge and switch and can_go_single(charger, own, reading):
        left_s = _time_for_one_phase_s(charger, switch, charge, problem, now)
    if not (charge and switch) or left_s <= (0.0 if phasing.is_single else _WORTH_A_SWITCH_S):
        return asked(phasing, 3, now) if phasing.is_single else replace(phasing, leaning_since=None), inf

    least_w, pacing = charger.min_current_a * charge.car.peak_volts, charge.pacing
    whole_w = least_w * (phasing.whole_car or charge.car).phases
    leans = surplus_w >= whole_w * _HEADROOM if phasing.is_single else least_w <= surplus_w < whole_w
    if not leans:
        return replace(phasing, leaning_since=None), now + left_s if phasing.is_single else inf
    since = now if phasing.leaning_since is None else phasing.leaning_since
    due = since + delay_s(charger, pacing.current_a > 0, pacing.pauses)
    due = max(due, (phasing.switched_at or -inf) + switch.spacing_s)
    if now < due or in_minimum_run(pacing, charger.min_run_s, now):
        return replace(phasing, leaning_since=since), min(due, now + left_s)
    if phasing.is_single:
        return asked(phasing, 3, now), inf
    return asked(replace(phasing, whole_car=charge.car), 1, now), inf


def _time_for_one_phase_s(
    charger: Charger, switch: PhaseSwitch, charge: Charge, problem: Problem | None, now: float
) -> float:
    """How long until the way back to three phases must begin."""
    if charge.sun is None or charge.ready_at is not None:
        return -inf
    if charge.target is None:
        return inf
    if problem is None or charge.pacing.chopped:
        return -inf
    way_back_s = switch.spacing_s + max(switch.pause_s, charger.min_pause_s) + GRACE_S
    buys_at = charge.schedule.runs[0].start if charge.schedule and charge.schedule.runs else inf
    return min(spare_s(problem) - spare_to_wait_s(charger) - way_back_s, buys_at - now - switch.pause_s)
