"""What each policy would like. None of them answers for the deadline: the guarantee does."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from math import inf

from gateway.core.ev.control.current_steps import OFF, Ladder, highest_within
from gateway.core.ev.control.pacing import pauses_left
from gateway.core.ev.planning.cheapest import HORIZON_S, Taste, cheapest_runs, workload_wh
from gateway.core.ev.planning.guarantee import Desire, steady_desire
from gateway.core.ev.planning.schedule import Schedule
from gateway.core.ev.planning.solar_hysteresis import SolarState, watched
from gateway.core.ev.planning.threshold import Problem, rung_under
from gateway.core.ev.session import Session
from gateway.core.limits.timeline import overlapping
from gateway.core.model.prices import Prices
from gateway.core.model.reasons import Reason
from gateway.core.settings import Charger

# The set-point for a new limit goes out first, and the plan follows.
_AFTER_A_LIMIT_S = 2.0
_REVIEW_S = 6 * 3600.0
_REVIEW_AMONG_RIVALS_S = 1800.0
_DRIFT_WH = 250.0
_DRIFT_AFTER_S = 60.0


@dataclass(frozen=True, slots=True)
class Weather:
    """What there is to wait for."""

    prices: Prices
    # What this car could take without buying any. None where there is no grid meter.
    surplus_w: float | None
    # The least that it can charge with, on one phase if it can be switched to that.
    least_w: float


def desired(
    charger: Charger, session: Session, ladder: Ladder, problem: Problem | None, weather: Weather, now: float
) -> tuple[Session, Desire]:
    desire = steady_desire(charger, ladder)
    if session.run_now:
        desire = Desire(ladder.top, Reason("charge_now"))
    elif session.ticket or session.ready_at is not None or not ladder.currents_a:
        pass  # under DDLS a charge is one block
    elif charger.policy == "solar" and weather.surplus_w is not None:
        return _solar(charger, session, ladder, problem, weather, now)
    elif charger.policy == "solar":
        desire = replace(desire, fallback=Reason("fallback_no_meter"))
    elif charger.policy == "cheapest" and weather.prices.at(now) is None:
        desire = replace(desire, fallback=Reason("fallback_no_prices"))
    elif charger.policy == "cheapest" and problem:
        taste = Taste(session.pacing.current_a > 0, pauses_left(session.pacing))
        schedule = _revised(session.schedule, problem, weather.prices, taste)
        return replace(session, schedule=schedule), _by_schedule(schedule, ladder, weather.prices, now)
    is_clean = session.schedule is None and session.sun is None
    return session if is_clean else replace(session, schedule=None, sun=None), desire


def _solar(
    charger: Charger, session: Session, ladder: Ladder, problem: Problem | None, weather: Weather, now: float
) -> tuple[Session, Desire]:
    surplus_w, pacing = weather.surplus_w or 0.0, session.pacing
    sun, turns_at = watched(
        session.sun or SolarState(), charger, surplus_w >= weather.least_w, pacing.pauses, now
    )
    rung = highest_within(ladder.claims_w, surplus_w)
    if sun.shines and rung != OFF:
        desire = Desire(rung, Reason("solar_surplus"), True, turns_at)
    elif sun.shines and pacing.current_a > 0:
        desire = Desire(0, Reason("passing_cloud"), True, turns_at)
    else:
        desire = Desire(OFF, Reason("waiting_for_sun"), True, turns_at)
    schedule = None
    if problem and weather.prices.at(now) is not None:
        is_buying = bool(
            session.schedule and any(run.start <= now < run.end for run in session.schedule.runs)
        )
        taste = Taste(is_buying and pacing.current_a > 0, pauses_left(pacing), hopes_for_sun=True)
        schedule = _revised(session.schedule, problem, weather.prices, taste)
        bought = _by_schedule(schedule, ladder, weather.prices, now)
        if bought.rung > desire.rung:
            desire = replace(bought, reason=Reason("buying_for_deadline"))
        desire = replace(desire, until=min(turns_at, bought.until))
    return replace(session, sun=sun, schedule=schedule), desire


def _by_schedule(schedule: Schedule, ladder: Ladder, prices: Prices, now: float) -> Desire:
    # The last run goes on until the target is reached.
    run = next((run for run in schedule.runs if now < run.end), schedule.runs[-1] if schedule.runs else None)
    until = min(schedule.review_at, prices.known_until(now, schedule.review_at))
    if run and now < run.start:
        return Desire(OFF, Reason("waiting_for_cheaper_hours"), True, min(until, run.start))
    rung = highest_within(ladder.currents_a, run.current_a) if run else ladder.top
    ends = run.end if run and run is not schedule.runs[-1] else inf
    return Desire(max(0, rung), Reason("cheapest_hours"), True, min(until, ends))


def _revised(schedule: Schedule | None, problem: Problem, prices: Prices, taste: Taste) -> Schedule:
    now, allowed = problem.now, rung_under(problem, problem.ladder, problem.now)
    if (
        schedule
        and schedule.made_at <= now
        and schedule.basis == _basis(problem, prices, taste, schedule.made_at)
    ):
        if (limits := _limits(problem, schedule.made_at)) != schedule.limits:
            review_at = min(schedule.review_at, now + _AFTER_A_LIMIT_S)
            # A plan made round a limit that is now lifted would keep the car waiting, and no cut is due.
            is_lifted = allowed > schedule.allowed and allowed >= highest_within(
                problem.ladder.currents_a, problem.session.pacing.current_a
            )
            if now < review_at and not is_lifted:
                return replace(schedule, limits=limits, review_at=review_at)
        elif now < schedule.review_at and not _has_drifted(schedule, problem):
            return schedule
    review_at = now + (_REVIEW_AMONG_RIVALS_S if problem.rivals.energy_wh else _REVIEW_S)
    runs = tuple(cheapest_runs(problem, prices, taste))
    return Schedule(runs, now, review_at, _limits(problem, now), _basis(problem, prices, taste, now), allowed)


def _has_drifted(schedule: Schedule, problem: Problem) -> bool:
    if (
        problem.now < schedule.made_at + _DRIFT_AFTER_S
        or schedule.review_at <= problem.now + _AFTER_A_LIMIT_S
    ):
        return False
    return abs(sum(run.wh_after(problem.now) for run in schedule.runs) - workload_wh(problem)) > _DRIFT_WH


def _limits(problem: Problem, since: float) -> int:
    return hash(problem.timeline[overlapping(problem.timeline, since, problem.target.deadline)])


def _basis(problem: Problem, prices: Prices, taste: Taste, since: float) -> int:
    """Of numbers alone, whose hashes are the same in every process."""
    target, ladder = problem.target, problem.ladder
    until = min(target.deadline, since + HORIZON_S)
    ahead = slice(bisect_right(prices.ends, since), bisect_left(prices.starts, until))
    terms = (problem.charger.margin_s, problem.contract.budget_wh, ladder.top, ladder.gains_w[-1])
    return hash(
        (
            target.energy_wh,
            target.deadline,
            *terms,
            taste.hopes_for_sun,
            problem.shares,
            problem.heaters_w,
            prices.ends[ahead],
            prices.per_kwh[ahead],
        )
    )
