"""Will the car be ready? What the gateway can say about a charge at any moment."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Literal

from gateway.core.ev.car import as_configured
from gateway.core.ev.control.current_steps import build_steps
from gateway.core.ev.control.pacing import pause_left_s
from gateway.core.ev.planning.conditions import Situation, find_broken_condition, leave_room_for
from gateway.core.ev.planning.job import NO_CONTRACT, ChargeJob
from gateway.core.ev.planning.threshold import needed_s, slack_s, worst_shortfall_wh
from gateway.core.ev.planning.worst_case import CompetingLoad
from gateway.core.ev.promise import Promise
from gateway.core.ev.session import Target
from gateway.core.grid.nudge import MEAN_LOSS_A
from gateway.core.model.reasons import Reason


@dataclass(frozen=True, slots=True)
class Outlook:
    verdict: Literal["ready", "guaranteed", "at_risk", "late", "unknown"]
    # Why there is no guarantee, unless the time is simply too short. With one: why it has moved later.
    cause: Reason | None = None
    ready_at: float | None = None
    guaranteed_by: float | None = None
    # What is missing at the deadline: in the worst case, or really once that has passed.
    short_wh: float | None = None
    late_s: float | None = None


def assess_outlook(situation: Situation) -> Outlook:
    """Returns the verdict on a session, with the guaranteed time or the energy that may be missing."""
    session = situation.session
    target = session.target
    if target is None:
        return Outlook("unknown", Reason("no_target"))
    if session.ready_at is not None:
        late_s = max(0.0, session.ready_at - target.deadline)
        return Outlook("ready", ready_at=session.ready_at, short_wh=0.0, late_s=late_s)
    if session.full_at is not None:
        return Outlook("unknown", Reason("car_seems_full"))
    if situation.now >= target.deadline:
        return Outlook("late", short_wh=session.missing_wh, late_s=situation.now - target.deadline)
    if broken := find_broken_condition(situation):
        return _at_risk(session.missing_wh, broken)
    if situation.home.has_worst_case:
        outlook = _assess_job(situation, situation.job, situation.home.is_shared)
        return _say_if_later(outlook, session.best_guarantee)
    # Nothing can be promised, but a target that even the best case misses is still at risk.
    at_best = _assess_job(situation, _best_case_job(situation, target), is_shared=False)
    if at_best.verdict == "at_risk":
        return at_best
    if session.promise and session.promise.standing == "behind":
        return _by_promise(session.promise)
    return Outlook("unknown", Reason("no_contract"))


def _assess_job(situation: Situation, planned: ChargeJob | None, is_shared: bool) -> Outlook:
    """Returns the verdict by the worst case, if the household and any stuck loads go on as they are now."""
    missing_wh = situation.session.missing_wh
    if planned is None:
        return _at_risk(missing_wh, Reason("no_room_to_charge"))
    # The site's plan keeps a reserve for pauses.
    pause_s = 0.0 if is_shared else _pause_to_allow_for_s(situation, planned)
    stuck_w = {name: claim.stuck_w for name, claim in situation.claims.items() if name != situation.name}
    job = leave_room_for(situation, planned, stuck_w)
    promise = situation.session.promise if is_shared else None
    if job is None or not _is_enough(job, job.steps.top, pause_s, job.target.deadline):
        short_wh = max(
            worst_shortfall_wh(job, pause_s) if job else missing_wh, promise.short_wh if promise else 0.0
        )
        return _at_risk(short_wh, _explain_risk(situation, planned, pause_s))

    ready = job.finish_by
    if not _is_enough(job, job.steps.top, pause_s, ready):
        ready = _ready_by(job, job.steps.top, pause_s, job.target.deadline) or job.target.deadline
    elif at_slowest := _ready_at_slowest(situation, job, job.charger.min_pause_s if is_shared else pause_s):
        # The policy may yet slow down, so only its slowest pace can be promised. No other car can spoil that.
        return Outlook("guaranteed", guaranteed_by=at_slowest, short_wh=0.0)
    if not is_shared:
        return Outlook("guaranteed", guaranteed_by=ready, short_wh=0.0)
    shared = _by_promise(promise)
    if shared.guaranteed_by is not None and ready > shared.guaranteed_by:
        return replace(shared, guaranteed_by=ready, cause=Reason("less_room"))
    return shared


def _say_if_later(outlook: Outlook, best_guarantee: float | None) -> Outlook:
    """Returns the outlook with a cause, if it has none and its time is later than one guaranteed before."""
    if outlook.cause or outlook.guaranteed_by is None or best_guarantee is None:
        return outlook
    # A time that is rounded up to the minute may waver by that.
    is_later = outlook.guaranteed_by > best_guarantee + 60
    return replace(outlook, cause=Reason("less_room")) if is_later else outlook


def _pause_to_allow_for_s(situation: Situation, job: ChargeJob) -> float:
    """Returns what is left of the minimum pause, unless a cut has begun it: the worst case has that time."""
    pacing = situation.session.pacing
    is_cut = pacing.interrupted and situation.capacity.is_limited
    return 0.0 if is_cut else pause_left_s(pacing, job.charger.min_pause_s, situation.now)


def _by_promise(promise: Promise | None) -> Outlook:
    """Returns the verdict of the site's plan."""
    if promise is None or promise.standing == "new_target":
        return Outlook("unknown", Reason("being_planned"))
    if promise.guaranteed_by is None:
        return _at_risk(promise.short_wh, promise.cause or Reason("other_cars_take_the_rest"))
    return Outlook("guaranteed", promise.cause, guaranteed_by=promise.guaranteed_by, short_wh=0.0)


def _best_case_job(situation: Situation, target: Target) -> ChargeJob | None:
    """Returns the job if no limit comes but those announced, and no other load comes first."""
    charger = situation.home.charger(situation.name)
    session = situation.session
    car = situation.state.phase_state.car_on_all_phases or session.car
    steps = build_steps(charger, car, situation.capacity.most_w)
    if not steps.currents_a:
        return None
    timeline = situation.ledger.timeline
    return ChargeJob(NO_CONTRACT, timeline, charger, session, target, steps, situation.now, CompetingLoad())


def _explain_risk(situation: Situation, planned: ChargeJob, pause_s: float) -> Reason | None:
    """Returns what puts the car at risk, or None if the time would be too short anyway."""

    def is_on_time(job: ChargeJob) -> bool:
        return bool(job.steps.currents_a) and slack_s(job, job.target.deadline, job.steps.top) >= pause_s

    if is_on_time(planned):
        return Reason("other_loads_take_more")
    car = situation.session.car
    charger = replace(planned.charger, max_current_a=planned.steps.currents_a[-1])
    is_slower = car.ceiling_w is not None or car.planned_phases < charger.phases
    steps_as_configured = build_steps(charger, as_configured(charger), planned.steps.capacity_w)
    if is_slower and is_on_time(replace(planned, steps=steps_as_configured)):
        return Reason("car_is_slower")
    return None


def _ready_at_slowest(situation: Situation, job: ChargeJob, pause_s: float) -> float | None:
    """Returns when the car is sure to be ready on the policy's lowest step, with all other loads first.

    It is None if that is within the margin, or if the policy or a programme may stop the car altogether.
    """
    charger = job.charger
    is_told_to_run = job.session.run_now
    if (charger.in_ddls or charger.pdr or charger.may_wait) and not is_told_to_run:
        return None
    home = situation.home
    others_w = {heater.name: heater.power_w for heater in home.heaters}
    others_w |= {other.name: other.full_power_w for other in home.chargers if other.name != charger.name}
    last_served = leave_room_for(situation, job, others_w)
    if last_served is None:
        return None
    steps = last_served.steps
    step = steps.top if charger.policy == "fastest" or is_told_to_run else steps.efficient[0]
    lost_s = pause_s
    if situation.depends_on_meter and step > 0:
        # The car may be nudged down to test the meter, though never below its lowest current.
        lost_s += needed_s(last_served, step) * MEAN_LOSS_A / (steps.currents_a[step] - MEAN_LOSS_A)
    return _ready_by(last_served, step, lost_s, job.finish_by)


def _ready_by(job: ChargeJob, step: int, lost_s: float, latest: float) -> float | None:
    """Returns the first whole minute by which the car is sure to be ready, or None if after `latest`."""
    if not _is_enough(job, step, lost_s, latest):
        return None
    minutes = range(ceil(job.now / 60) * 60, ceil(latest), 60)
    first = bisect_left(minutes, True, key=partial(_is_enough, job, step, lost_s))
    return minutes[first] if first < len(minutes) else latest


def _is_enough(job: ChargeJob, step: int, lost_s: float, until: float) -> bool:
    return slack_s(job, until, step) >= lost_s - 1e-3


def _at_risk(short_wh: float, cause: Reason | None = None) -> Outlook:
    return Outlook("at_risk", cause, short_wh=short_wh)
