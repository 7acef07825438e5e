"""The guarantee: it raises a policy's preference to the least current that keeps the deadline safe.

A policy only says what it would like, so no policy can make a car late. Suppose that 9 A, held from now on,
is the lowest current that fills the battery in time even if the operator cuts as much as it may:

- A policy that prefers 12 A gets 12 A. Only 9 A of that have priority over other loads.
- `threshold`, if it prefers 6 A, is raised to 9 A at once.
- `cheapest` or `solar`, if it prefers to wait, may wait as long as charging flat out could still catch up.
  When that spare time has run out, it is raised to the current that is needed by then.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace
from math import inf

from gateway.core.ev.control.current_steps import OFF, CurrentSteps
from gateway.core.ev.planning.job import ChargeJob, SessionContext
from gateway.core.ev.planning.threshold import lowest_safe_step, needed_s, slack_s, spare_s
from gateway.core.model.reasons import Reason
from gateway.core.settings import Charger

_REVIEW_S = 120.0
_LAST_MINUTES_S = 300.0
# A wait ends with this much time to spare.
_SPARE_TO_END_WAIT_S = 30.0
# To begin a wait takes more, or the guarantee would take over again at once.
_SPARE_TO_START_WAIT_S = 600.0


@dataclass(frozen=True, slots=True)
class Preference:
    """What a policy would like now."""

    step: int
    reason: Reason
    # It would rather catch up flat out later than charge harder now.
    can_wait: bool = False
    # When it will change its mind, if nothing else happens.
    until: float = inf
    # Why it is not the policy that was asked for.
    fallback: Reason | None = None


@dataclass(frozen=True, slots=True)
class RequestedSteps:
    """A preference after the guarantee: the step that the deadline needs, and the step to ask for."""

    need: int
    want: int
    reason: Reason
    look_again: float = inf
    # The policy would rather wait, and is overruled.
    is_raised: bool = False


def apply_guarantee(preference: Preference, context: SessionContext) -> RequestedSteps:
    """Returns the steps to request: the preference, or more if the deadline needs more."""
    if flat_out := _flat_out_without_plan(preference, context):
        requested = flat_out
    elif context.job is None:
        # There is no target, so a policy that waits may do as it likes.
        requested = RequestedSteps(OFF, preference.step, preference.reason, preference.until)
    else:
        requested = _raise_for_deadline(preference, context.steps, context.job)
        requested = replace(requested, is_raised=preference.can_wait and requested.want > preference.step)
    # As time passes without a cut, a raised current may come down again.
    if requested.want > preference.step and requested.look_again == inf:
        requested = replace(requested, look_again=min(preference.until, context.now + _REVIEW_S))
    return requested


def prefer_steady_current(charger: Charger, steps: CurrentSteps) -> Preference:
    """Returns the preference of `fastest`, or else that of `threshold`, which the others fall back on."""
    if charger.policy == "fastest" or not steps.efficient:
        return Preference(steps.top, Reason("policy_fastest"))
    return Preference(steps.efficient[0], Reason("most_efficient_current"))


def spare_to_start_waiting_s(charger: Charger) -> float:
    """Returns the spare time that a running car must have before it is stopped or slowed down to wait."""
    return max(_SPARE_TO_START_WAIT_S, charger.min_pause_s + _SPARE_TO_END_WAIT_S)


def limit_wait_until_measured(
    preference: Preference, job: ChargeJob, spare_on_fewer_phases_s: float
) -> Preference:
    """Lets a car that has yet to show its phases wait only while that would be safe on fewer phases too.

    After that, the returned preference is a short run at the lowest current, which shows how many it uses.
    """
    is_running = job.session.pacing.current_a > 0
    required_s = spare_to_start_waiting_s(job.charger) if is_running else _SPARE_TO_END_WAIT_S
    if spare_on_fewer_phases_s >= required_s:
        return replace(preference, until=min(preference.until, _wait_ends_at(job, spare_on_fewer_phases_s)))
    if preference.step == OFF:
        return Preference(0, Reason("measuring_phases"), can_wait=True)
    return preference


def _flat_out_without_plan(preference: Preference, context: SessionContext) -> RequestedSteps | None:
    """Returns the top step if there is no worst case to plan with, and otherwise None."""
    session = context.session
    steps = context.steps
    if session.target is None:
        return None if preference.can_wait else RequestedSteps(OFF, steps.top, Reason("flat_out_no_target"))
    need = steps.lowest_at_full_speed
    if context.now >= session.target.deadline:
        reason = Reason("flat_out_late")
    elif not context.has_worst_case and not preference.can_wait:
        # Only the mean power that is on time without any limit has priority over other loads.
        left_s = max(1.0, session.target.deadline - context.charger.margin_s - context.now)
        need = min(need, bisect_left(steps.gains_w, session.missing_wh * 3600 / left_s))
        reason = Reason("flat_out_no_contract")
    elif context.job is None:
        reason = Reason("flat_out_no_worst_case")
    elif session.pacing.had_short_cut:
        reason = Reason("flat_out_short_cuts")
    else:
        return None
    return RequestedSteps(need, steps.top, reason)


def _raise_for_deadline(preference: Preference, steps: CurrentSteps, job: ChargeJob) -> RequestedSteps:
    present = job.steps.step_at(job.session.pacing.current_a)
    need = _needed_step(job, present)
    if need is None:
        return RequestedSteps(steps.lowest_at_full_speed, steps.top, Reason("flat_out_no_time"))

    is_preference_enough = (
        preference.step > need
        or (preference.step == need and preference.can_wait)
        or preference.step == steps.top
    )
    if is_preference_enough:
        return RequestedSteps(need, preference.step, preference.reason, preference.until)

    lowest_efficient = steps.efficient[bisect_left(steps.efficient, need)]
    if not preference.can_wait:
        return RequestedSteps(need, lowest_efficient, Reason("threshold_current"))

    left_s = spare_s(job)
    would_slow_down = present >= need or (present != OFF and preference.step == OFF)
    if left_s < _required_spare_s(job, would_slow_down):
        return RequestedSteps(need, lowest_efficient, Reason("raised_for_deadline"))
    look_again = min(preference.until, _wait_ends_at(job, left_s))
    return RequestedSteps(OFF, preference.step, preference.reason, look_again)


def _needed_step(job: ChargeJob, present: int) -> int | None:
    """Returns the lowest safe step, or the present one if the car is almost done. None if at risk."""
    need = lowest_safe_step(job)
    would_rise = need is None or need > present
    if present != OFF and would_rise and _can_finish_on(job, present):
        return present
    return need


def _can_finish_on(job: ChargeJob, step: int) -> bool:
    """Returns whether the car is minutes from done on that step, and sure to be so within half its margin.

    In the last minutes, a few Wh of metering noise would call for full power. The margin is there for that.
    """
    margin_s = job.charger.margin_s
    is_almost_done = needed_s(job, step) <= min(_LAST_MINUTES_S, margin_s / 3)
    return is_almost_done and slack_s(job, job.target.deadline - margin_s / 2, step) >= 0


def _required_spare_s(job: ChargeJob, would_slow_down: bool) -> float:
    """Returns the spare time that the car must have to wait: little to go on waiting, and more to begin."""
    if not would_slow_down:
        return _SPARE_TO_END_WAIT_S
    # Under some contracts charging adds spare time, and the car would stop and start all night. So each
    # raise after the first makes the next wait four times as hard to begin.
    pacing = job.session.pacing
    back_off: float = 4 ** min(5, pacing.raises - 1) if pacing.is_raised else 1
    return spare_to_start_waiting_s(job.charger) * back_off


def _wait_ends_at(job: ChargeJob, left_s: float) -> float:
    """Returns when to look again. Waiting for a minute uses at most a minute of the spare time."""
    return job.now + left_s - _SPARE_TO_END_WAIT_S / 2
