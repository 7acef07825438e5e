"""When a schedule is made anew. Making one takes too long to do at every decision."""

from bisect import bisect_left, bisect_right
from dataclasses import replace

from gateway.core.ev.planning.cheapest import HORIZON_S, plan_cheapest_runs, workload_wh
from gateway.core.ev.planning.job import ChargeJob
from gateway.core.ev.planning.schedule import Schedule
from gateway.core.ev.planning.slot_filling import PlanOptions
from gateway.core.limits.timeline import overlapping
from gateway.core.model.prices import Prices

# The set-point for a new limit goes out first, and the new schedule follows this much later.
_AFTER_A_LIMIT_S = 2.0
_REVIEW_S = 6 * 3600.0
_REVIEW_WITH_COMPETITION_S = 1800.0
_MAX_DRIFT_WH = 250.0
_DRIFT_COUNTS_AFTER_S = 60.0


def update_schedule(
    schedule: Schedule | None, job: ChargeJob, prices: Prices, options: PlanOptions
) -> Schedule:
    """Returns the schedule if it still stands, and else a new one."""
    if schedule and (standing := _keep_if_valid(schedule, job, prices, options)):
        return standing
    return Schedule(
        runs=tuple(plan_cheapest_runs(job, prices, options)),
        made_at=job.now,
        review_at=job.now + (_REVIEW_WITH_COMPETITION_S if job.competing.energy_wh else _REVIEW_S),
        limits=_fingerprint_limits(job, job.now),
        basis=_fingerprint_basis(job, prices, options, job.now),
        allowed=job.allowed_step(job.now),
    )


def _keep_if_valid(
    schedule: Schedule, job: ChargeJob, prices: Prices, options: PlanOptions
) -> Schedule | None:
    """Returns the schedule, with an earlier review if the limits have changed, or None if it is stale."""
    if schedule.made_at > job.now or schedule.basis != _fingerprint_basis(
        job, prices, options, schedule.made_at
    ):
        return None
    limits = _fingerprint_limits(job, schedule.made_at)
    if limits == schedule.limits:
        return schedule if job.now < schedule.review_at and not _has_drifted(schedule, job) else None

    # A schedule made round a limit that is now lifted would keep the car waiting, and no cut is due.
    allowed = job.allowed_step(job.now)
    is_lifted = allowed > schedule.allowed and allowed >= job.steps.step_at(job.session.pacing.current_a)
    review_at = min(schedule.review_at, job.now + _AFTER_A_LIMIT_S)
    if is_lifted or job.now >= review_at:
        return None
    return replace(schedule, limits=limits, review_at=review_at)


def _has_drifted(schedule: Schedule, job: ChargeJob) -> bool:
    """Returns whether the runs that are left no longer match the energy that is missing."""
    is_new = job.now < schedule.made_at + _DRIFT_COUNTS_AFTER_S
    is_review_near = schedule.review_at <= job.now + _AFTER_A_LIMIT_S
    if is_new or is_review_near:
        return False
    scheduled_wh = sum(run.wh_after(job.now) for run in schedule.runs)
    return abs(scheduled_wh - workload_wh(job)) > _MAX_DRIFT_WH


def _fingerprint_limits(job: ChargeJob, since: float) -> int:
    return hash(job.timeline[overlapping(job.timeline, since, job.target.deadline)])


def _fingerprint_basis(job: ChargeJob, prices: Prices, options: PlanOptions, since: float) -> int:
    """Returns a hash of all that a schedule is made from, apart from the limits.

    The hash is stored, so it must be of numbers alone: only their hashes are the same in every process.
    """
    until = min(job.target.deadline, since + HORIZON_S)
    in_horizon = slice(bisect_right(prices.ends, since), bisect_left(prices.starts, until))
    return hash(
        (
            job.target.energy_wh,
            job.target.deadline,
            job.charger.margin_s,
            job.contract.budget_wh,
            job.steps.top,
            job.steps.gains_w[-1],
            options.expects_solar,
            job.heaters_w,
            prices.ends[in_horizon],
            prices.per_kwh[in_horizon],
        )
    )
