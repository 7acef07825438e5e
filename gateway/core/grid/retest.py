"""Retesting a meter that does not follow: the safe current is raised a little, until the change is judged.

A car at the safe current makes no change and cannot be nudged down, so the meter could never clear itself.
The rise is only more capacity, so every limit and the last estimate of the base load still bind.
"""

from dataclasses import dataclass, replace

from gateway.core.grid.meter_check import ChargerLoad, MeterCheck
from gateway.core.grid.meter_proof import PASSES_TO_RECOVER
from gateway.core.grid.nudge import CAR_FOLLOWS_S, is_test_over
from gateway.core.model.moments import Moment
from gateway.core.settings import Mains

# The second follows once the first has shown. No single appliance can pass for both.
_FIRST_RISE_A = 2.0
_SECOND_RISE_A = 4.0
# The wait is as long as the problem had lasted at the last retest, within these bounds. So it doubles.
_LEAST_WAIT_S = 120.0
_MOST_WAIT_S = 900.0
# Longer than a charger holds a rise back after the fall before it.
_WAIT_AFTER_PASS_S = 2 * CAR_FOLLOWS_S


@dataclass(frozen=True, slots=True)
class Retest:
    """The retests of one problem. While none is under way, `rise_a` is 0."""

    problem_since: Moment
    # When the last one began or ended.
    changed_at: Moment
    rise_a: float = 0.0


def update_retest(
    retest: Retest | None, check: MeterCheck, mains: Mains, load: ChargerLoad, now: float
) -> Retest | None:
    """Returns the retest, begun or ended if that is due. It is None unless the meter does not follow."""
    if not check.is_not_following:
        return None
    if retest is None:
        return Retest(now, now)
    if retest.rise_a:
        is_over = is_test_over(check, retest.changed_at, now)
        return replace(retest, changed_at=now, rise_a=0.0) if is_over else retest

    passes = PASSES_TO_RECOVER - check.proof.passes_needed
    wait_s = min(max(retest.changed_at - retest.problem_since, _LEAST_WAIT_S), _MOST_WAIT_S)
    is_due = abs(now - retest.changed_at) >= (_WAIT_AFTER_PASS_S if passes else wait_s)
    is_ready = check.window is not None and check.window.changed_at is None and check.proof.passes_needed > 0
    if not (is_due and is_ready and load.current_a > 0):
        return retest
    rise_a = _SECOND_RISE_A if passes >= 2 else _FIRST_RISE_A
    has_room = max(check.readings[-1].flow.currents_a) + rise_a <= mains.usable_a
    return replace(retest, changed_at=now, rise_a=rise_a) if has_room else retest
