"""A policy says what it would like. The guarantee raises that to the least that keeps the promise."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from math import inf

from gateway.core.ev.control.current_steps import OFF, Ladder, highest_within
from gateway.core.ev.planning.threshold import Problem, lowest_safe_rung, needed_s, slack_s, spare_s
from gateway.core.ev.session import Charge
from gateway.core.settings import Charger

_REVIEW_S = 120.0
_LAST_MINUTES_S = 300.0
# Waiting ends with this much to spare. To begin takes more, or the guarantee would take over again at once.
_LEAST_SPARE_S = 30.0
_WORTH_WAITING_S = 600.0


@dataclass(frozen=True, slots=True)
class Desire:
    rung: int
    reason: str
    # It would rather catch up flat out later than charge harder now.
    can_wait: bool = False
    until: float = inf
    # Why it is not the policy that was asked for.
    fallback: str = ""


@dataclass(frozen=True, slots=True)
class Course:
    """The rung that the deadline needs, and the one to ask for."""

    need: int
    want: int
    reason: str
    look_again: float = inf
    # The policy would rather wait.
    is_raised: bool = False


def steady_desire(charger: Charger, ladder: Ladder) -> Desire:
    """That of `fastest`, or else of `threshold`."""
    if charger.policy == "fastest" or not ladder.efficient:
        return Desire(ladder.top, "flat out, by the policy 'fastest'")
    return Desire(ladder.efficient[0], "at the car's most efficient current")


def spare_to_wait_s(charger: Charger) -> float:
    """With less to spare, a car that runs as its deadline needs is left running."""
    return max(_WORTH_WAITING_S, charger.min_pause_s + _LEAST_SPARE_S)


def measuring(desire: Desire, problem: Problem, spare_on_fewer_s: float) -> Desire:
    """A car that has yet to show its phases waits only while that would be safe on fewer too."""
    is_running = problem.charge.pacing.current_a > 0
    if spare_on_fewer_s < (spare_to_wait_s(problem.charger) if is_running else _LEAST_SPARE_S):
        short_run = Desire(0, "a short run, to see how many phases the car uses", can_wait=True)
        return short_run if desire.rung == OFF else desire
    return replace(desire, until=min(desire.until, problem.now + spare_on_fewer_s - _LEAST_SPARE_S / 2))


def guaranteed(
    desire: Desire,
    charger: Charger,
    charge: Charge,
    ladder: Ladder,
    problem: Problem | None,
    has_contract: bool,
    now: float,
) -> Course:
    if flat_out := _without_a_plan(desire, charger, charge, ladder, problem, has_contract, now):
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
    charge: Charge,
    ladder: Ladder,
    problem: Problem | None,
    has_contract: bool,
    now: float,
) -> Course | None:
    need = bisect_left(ladder.gains_w, ladder.gains_w[-1])
    if charge.target is None:
        return None if desire.can_wait else Course(OFF, ladder.top, "flat out, as no target is set")
    if now >= charge.target.deadline:
        why = "the deadline has passed"
    elif not has_contract and not desire.can_wait:
        enough_w = charge.missing_wh * 3600 / max(1.0, charge.target.deadline - charger.margin_s - now)
        need, why = min(need, bisect_left(ladder.gains_w, enough_w)), "there is no contract"
    elif problem is None:
        why = "there is no worst case to plan for"
    elif charge.pacing.chopped:
        why = "the operator sends cuts shorter than the minimum pause"
    else:
        return None
    return Course(need, ladder.top, f"flat out, as {why}")


def _raised(desire: Desire, ladder: Ladder, problem: Problem) -> Course:
    need = lowest_safe_rung(problem)
    held = highest_within(problem.ladder.currents_a, problem.charge.pacing.current_a)
    if held != OFF and (need is None or need > held) and _can_finish_on(problem, held):
        need = held
    if need is None:
        flat_out = bisect_left(ladder.gains_w, ladder.gains_w[-1])
        return Course(flat_out, ladder.top, "flat out, as the worst case leaves no time to spare")
    if desire.rung > need or (desire.rung == need and desire.can_wait) or desire.rung == ladder.top:
        return Course(need, desire.rung, desire.reason, desire.until)
    want = ladder.efficient[bisect_left(ladder.efficient, need)]
    if not desire.can_wait:
        return Course(need, want, "at the lowest efficient current that is on time in the worst case")
    stops_or_yields = held >= need or (held != OFF and desire.rung == OFF)
    left_s, pacing = spare_s(problem), problem.charge.pacing
    # Under some contracts charging adds time to spare, and the car would stop and start all night.
    patience = 4 ** min(5, pacing.raises - 1) if pacing.is_raised else 1
    if left_s < (spare_to_wait_s(problem.charger) * patience if stops_or_yields else _LEAST_SPARE_S):
        return Course(need, want, "raised to keep the deadline, as waiting longer is not safe")
    # Time to spare runs out no faster than the clock.
    return Course(
        OFF, desire.rung, desire.reason, min(desire.until, problem.now + left_s - _LEAST_SPARE_S / 2)
    )


def _can_finish_on(problem: Problem, rung: int) -> bool:
    """In the last minutes a few Wh of metering noise would call for full power. The margin is for that."""
    margin_s = problem.charger.margin_s
    almost_done = needed_s(problem, rung) <= min(_LAST_MINUTES_S, margin_s / 3)
    return almost_done and slack_s(problem, problem.target.deadline - margin_s / 2, rung) >= 0
