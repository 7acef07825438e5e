"""Testing the grid meter with a nudge: one charger is offered less current, until the meter has shown it.

`meter_check.py` judges the meter by the chargers' changes, and a car that charges steadily makes none. A
nudge is laid over the charger's command after the capacity has been shared. So no other load takes the power
that it frees, no plan or reason changes, and the car has its current back at once. It never pauses a car.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import floor, inf

from gateway.core.grid.meter_check import LEAST_CHANGE_A, MeterCheck, Stillness
from gateway.core.grid.meter_proof import IMPLAUSIBLE_EVERY_S
from gateway.core.model.moments import Moment
from gateway.core.model.readings import ChargerCommand
from gateway.core.settings import Charger, Mains

_NUDGE_A = 2.0
# For values that have stood still through a change.
_CLEAR_NUDGE_A = 4.0
# For a meter that moves but is suspect, so that the nudge stands out from a hob or from noise.
_DEEP_NUDGE_A = 10.0
# Values that have been the same for this long, and this often, call for a test.
_STILL_S = 40.0
_STILL_REPEATS = 3
# The time that a car gets to follow the start of a nudge, or its end.
CAR_FOLLOWS_S = 15.0
# How long a nudge may keep a car down: a Heidelberg holds each rise back for this long after a change.
_LOWERED_S = 20.0
# What a car loses on average, if a healthy meter stands still between all nudges, and the sun shines too.
MEAN_LOSS_A = _LOWERED_S * (_NUDGE_A / (_STILL_S + _LOWERED_S) + _DEEP_NUDGE_A / IMPLAUSIBLE_EVERY_S)


@dataclass(frozen=True, slots=True)
class MeasuredCharger:
    """A charger that measures what it draws and obeys its set-point, with its current on each phase."""

    charger: Charger
    current_a: float


@dataclass(frozen=True, slots=True)
class Nudge:
    """The present nudge, or the last one."""

    charger: str
    current_a: float
    began_at: Moment
    ended_at: Moment | None = None


def continue_nudge(nudge: Nudge | None, check: MeterCheck, now: float) -> Nudge | None:
    """Returns the nudge, ended if its change has been judged, the car ignores it, or the meter has failed."""
    if nudge is None or nudge.ended_at:
        return nudge
    return (
        replace(nudge, ended_at=now) if check.problem or is_test_over(check, nudge.began_at, now) else nudge
    )


def is_test_over(check: MeterCheck, began_at: float, now: float) -> bool:
    """Returns whether a change that was made to test the meter has been judged, or the car ignores it."""
    window = check.window
    # A test begins with a window of its own, and the judgement opens the next.
    if window is None or window.opened_at != began_at:
        return True
    return window.changed_at is None and abs(now - began_at) >= CAR_FOLLOWS_S


def start_nudge(
    last: Nudge | None, check: MeterCheck, mains: Mains, chargers: Sequence[MeasuredCharger], now: float
) -> Nudge | None:
    """Returns a new nudge if the meter needs a test and a charger can give way, and otherwise None."""
    is_under_test = check.window and check.window.changed_at
    if check.problem or is_under_test or not check.readings or not chargers or (last and not last.ended_at):
        return None
    has_stood_through_change = bool(check.power.missed_at or check.currents.missed_at)
    if not (has_stood_through_change or _needs_test(check, mains, chargers)):
        return None
    is_in_doubt = has_stood_through_change or check.doubt > 1
    rest_s = CAR_FOLLOWS_S if is_in_doubt else _STILL_S
    if last and last.ended_at and abs(now - last.ended_at) < rest_s:
        return None

    chosen = max(chargers, key=lambda measured: measured.current_a - measured.charger.min_current_a)
    current_a = _round_down(chosen.charger, chosen.current_a - _choose_depth_a(check))
    if chosen.current_a - current_a < LEAST_CHANGE_A:
        return None
    return Nudge(chosen.charger.name, current_a, now)


def nudged_current_a(nudge: Nudge | None, name: str, current_a: float) -> float:
    """Returns the current for that charger, lowered while it is being nudged."""
    if nudge is None or nudge.ended_at or nudge.charger != name:
        return current_a
    return min(current_a, nudge.current_a)


def apply_nudge(nudge: Nudge | None, name: str, command: ChargerCommand) -> ChargerCommand:
    """Returns that charger's command, with the nudge laid over it."""
    return replace(command, current_a=nudged_current_a(nudge, name, command.current_a))


def _choose_depth_a(check: MeterCheck) -> float:
    if check.power.missed_at or check.currents.missed_at:
        return _CLEAR_NUDGE_A
    is_suspect = check.proof.failures > 0 or check.doubt > 1 or check.shows_less_than_chargers
    return _DEEP_NUDGE_A if check.proof.passes_needed and is_suspect and check.shows_import else _NUDGE_A


def _needs_test(check: MeterCheck, mains: Mains, chargers: Sequence[MeasuredCharger]) -> bool:
    """Returns whether the chargers rely on a meter that may not be measuring."""
    protects_something = mains.usable_a < inf or mains.covered
    if not protects_something or sum(measured.current_a for measured in chargers) <= mains.safe_a:
        return False

    def is_still(part: Stillness) -> bool:
        return part.repeats >= _STILL_REPEATS and check.readings[-1].at - part.since >= _STILL_S

    if is_still(check.power):
        return True
    # With no import, a battery may hide the nudge, and the test would prove nothing.
    return check.shows_import and (
        is_still(check.currents) or check.doubt > 0 or check.proof.passes_needed > 0
    )


def _round_down(charger: Charger, current_a: float) -> float:
    """Returns the charger's next current below that one, or its lowest. Noise costs no whole step."""
    steps = floor((current_a + 0.05 - charger.min_current_a) / charger.step_a)
    return round(charger.min_current_a + max(0, steps) * charger.step_a, 6)
