"""A policy says what it would like. The guarantee raises that to the least that keeps the promise."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from math import inf

from gateway.core.ev.control.current_steps import OFF, Ladder, highest_within
from gateway.core.ev.planning.threshold import Problem, lowest_safe_rung, needed_s, slack_s, spare_s
from gateway.core.ev.session import Session
from gateway.core.model.reasons import Reason
from gateway.core.settings import Charger

_REVIEW_S = 120.0
_LAST_MINUTES_S = 300.0
# Waiting ends with this much to spare. To begin takes more, or the guarantee would take over again at once.
_LEAST_SPARE_S = 30.0
_WORTH_WAITING_S = 600.0


@dataclass(frozen=True, slots=True)
class Desire:
    rung: int
    reason: Reason
    # It would rather catch up flat out later than charge harder now.
    can_wait: bool = False
    until: float = inf
    # Why it is not the policy that was asked for.
    fallback: Reason | None = None


@dataclass(frozen=True, slots=True)
class Course:
    """The rung that the deadline needs, and the one to ask for."""

    need: int
    want: int
    reason: Reason
    look_again: float = inf
    # The policy would rather wait.
    is_raised: bool = False


def steady_desire(charger: Charger, ladder: Ladder) -> Desire:
    """That of `fastest`, or else of `threshold`."""
    if charger.policy == "fastest" or not ladder.efficient:
        return Desire(ladder.top, Reason("policy_fastest"))
    return Desire(ladder.efficient[0], Reason("most_efficient_current"))


def spare_to_wait_s(charger: Charger) -> float:
    """With less to spare, a car that runs as its deadline needs is left running."""
    return max(_WORTH_WAITING_S, charger.min_pause_s + _LEAST_SPARE_S)


def measuring(desire: Desire, problem: Problem, spare_on_fewer_s: float) -> Desire:
    """A car that has yet to show its phases waits only while that would be safe on fewer too."""
    is_running = problem.session.pacing.current_a > 0
    if spare_on_fewer_s < (spare_to_wait_s(problem.charger) if is_running else _LEAST_SPARE_S):
        short_run = Desire(0, Reason("measuring_phases"), can_wait=True)
        return short_run if desire.rung == OFF else desire
    return replace(desire, until=min(desire.until, problem.now + spare_on_fewer_s - _LEAST_SPARE_S / 2))


def guaranteed(
    desire: Desire,
    charger: Charger,
    session: Session,
    ladder: Ladder,
    problem: Problem | None,
    has_contract: bool,
    now: float,
) -> Course:
    if flat_out := _without_a_plan(desire, charger, session, ladder, problem, has_contract, now):
        course = flat_out
    elif problem is None:
        course = Course(OFF, desire.rung, desire.reason, desire.until)
    else:
        course = _raised(desire, ladder, problem)
        course = replace(course, is_raised=desire.can_wait and course.want > desire.rung)
    # Time that passes unreduced can only lower the current, and not below what the policy would like.
    if course.want > desire.rung and course.look_again == inf:
        course = replace(course, look_again=min(desire.until, now + _REVIEW_S))
    return course


def _without_a_plan(
    desire: Desire,
    charger: Charger,
    session: Session,
    ladder: Ladder,
    problem: Problem | None,
    has_contract: bool,
    now: float,
) -> Course | None:
    need = bisect_left(ladder.gains_w, ladder.gains_w[-1])
    if session.target is None:
        return None if desire.can_wait else Course(OFF, ladder.top, Reason("flat_out_no_target"))
    if now >= session.target.deadline:
        why = Reason("flat_out_late")
    elif not has_contract and not desire.can_wait:
        enough_w = session.missing_wh * 3600 / max(1.0, session.target.deadline - charger.margin_s - now)
        need, why = min(need, bisect_left(ladder.gains_w, enough_w)), Reason("flat_out_no_contract")
    elif problem is None:
        why = Reason("flat_out_no_worst_case")
    elif session.pacing.chopped:
        why = Reason("flat_out_short_cuts")
    else:
        return None
    return Course(need, ladder.top, why)


def _raised(desire: Desire, ladder: Ladder, problem: Problem) -> Course:
    need = lowest_safe_rung(problem)
    held = highest_within(problem.ladder.currents_a, problem.session.pacing.current_a)
    if held != OFF and (need is None or need > held) and _can_finish_on(problem, held):
        need = held
    if need is None:
        flat_out = bisect_left(ladder.gains_w, ladder.gains_w[-1])
        return Course(flat_out, ladder.top, Reason("flat_out_no_time"))
    if desire.rung > need or (desire.rung == need and desire.can_wait) or desire.rung == ladder.top:
        return Course(need, desire.rung, desire.reason, desire.until)
    want = ladder.efficient[bisect_left(ladder.efficient, need)]
    if not desire.can_wait:
        return Course(need, want, Reason("threshold_current"))
    stops_or_yields = held >= need or (held != OFF and desire.rung == OFF)
    left_s, pacing = spare_s(problem), problem.session.pacing
    # Under some contracts charging adds time to spare, and the car would stop and start all night.
    patience = 4 ** min(5, pacing.raises - 1) if pacing.is_raised else 1
    if left_s < (spare_to_wait_s(problem.charger) * patience if stops_or_yields else _LEAST_SPARE_S):
        return Course(need, want, Reason("raised_for_deadline"))
    # Time to spare runs out no faster than the clock.
    return Course(
        OFF, desire.rung, desire.reason, min(desire.until, problem.now + left_s - _LEAST_SPARE_S / 2)
    )


def _can_finish_on(problem: Problem, rung: int) -> bool:
    """In the last minutes a few Wh of metering noise would call for full power. The margin is for that."""
    margin_s = problem.charger.margin_s
    almost_done = needed_s(problem, rung) <= min(_LAST_MINUTES_S, margin_s / 3)
    return almost_done and slack_s(problem, problem.target.deadline - margin_s / 2, rung) >= 0
