"""The threshold: the lowest current that fills the battery in time against every lawful signal.

All of it compares two durations on one step of current:

- the time *needed*: how long the missing energy takes, if nothing interferes;
- the time that is *sure*: what the worst case leaves of the time until some moment (`worst_case.py`).

The *slack* is sure minus needed. The *spare time* is the slack on the top step, until the margin before the
deadline: how long the car can take nothing and still be on time.
"""

from bisect import bisect_left
from math import log

from gateway.core.ev.control.current_steps import OFF
from gateway.core.ev.planning.job import NO_CONTRACT, ChargeJob
from gateway.core.ev.planning.worst_case import Spending, sure_s
from gateway.core.limits.timeline import overlapping
from gateway.core.settings import Taper


def lowest_safe_step(job: ChargeJob) -> int | None:
    """Returns the lowest step that is on time if it is held whenever limits allow, or None if none is."""
    spending = job.worst_spending(job.finish_by)

    def is_safe(step: int) -> bool:
        return _slack_s(job, spending, step) >= 0

    top = job.steps.top
    return bisect_left(range(top), True, key=is_safe) if is_safe(top) else None


def slack_s(job: ChargeJob, until: float, step: int) -> float:
    """Returns how much time on that step can be given up, with the car still sure to be ready by then."""
    return _slack_s(job, job.worst_spending(until), step)


def spare_s(job: ChargeJob) -> float:
    """Returns how long the car can take nothing, and still be on time flat out. Negative if it is at risk."""
    top = job.steps.top
    slack = slack_s(job, job.finish_by, top)
    if job.session.pacing.had_short_cut:
        # Cuts shorter than the minimum pause cost more than the worst case counts, so as much again is kept.
        slack -= needed_s(job, top)
    return min(slack, job.site_spare_s)


def worst_shortfall_wh(job: ChargeJob, lost_s: float) -> float:
    """Returns what is missing at the deadline at worst, after charging flat out for all but `lost_s`."""
    top = job.steps.top
    spending = job.worst_spending(job.target.deadline)
    available_s = max(0.0, sure_s(spending, job.deepest_cut_w, job.steps, top) - lost_s)
    missing_wh = job.session.missing_wh

    def fits(short_wh: int) -> bool:
        return needed_s(job, top, max(0.0, missing_wh - short_wh)) <= available_s

    return min(missing_wh, bisect_left(range(int(missing_wh) + 1), True, key=fits))


def needed_s(job: ChargeJob, step: int, energy_wh: float | None = None) -> float:
    """Returns how long that energy takes on a step with no limit. By default, it is the missing energy."""
    if energy_wh is None:
        energy_wh = job.session.missing_wh
    gain_w = job.steps.gains_w[step]
    charger = job.charger
    taper = charger.taper or Taper()
    if battery := job.target.battery:
        capacity_wh = battery.capacity_wh
        empty_wh = capacity_wh * (1 - battery.level) - job.session.tally.battery_wh
    elif charger.taper and charger.battery_wh:
        # The level is unknown, so take the slowest case: the charge ends with a full battery.
        capacity_wh = charger.battery_wh
        empty_wh = job.session.missing_wh
    else:
        return energy_wh / gain_w * 3600
    if gain_w <= taper.end_w:
        return energy_wh / gain_w * 3600

    # In the taper, a battery with x Wh still empty takes at most `end_w + slope * x`.
    full_w = max(gain_w, charger.efficiency.battery_w(charger.full_power_w))
    slope = (full_w - taper.end_w) / (capacity_wh * (1 - taper.start))
    empty_at_end_wh = max(0.0, empty_wh - energy_wh)
    empty_at_start_wh = empty_at_end_wh + energy_wh
    # The power is constant down to the knee, where the taper falls below it, and decays exponentially after.
    empty_at_knee_wh = min(max((gain_w - taper.end_w) / slope, empty_at_end_wh), empty_at_start_wh)
    constant_h = (empty_at_start_wh - empty_at_knee_wh) / gain_w
    tapering_h = (
        log((taper.end_w + slope * empty_at_knee_wh) / (taper.end_w + slope * empty_at_end_wh)) / slope
    )
    return (constant_h + tapering_h) * 3600


def _slack_s(job: ChargeJob, spending: Spending, step: int) -> float:
    available_s = sure_s(spending, job.deepest_cut_w, job.steps, step)
    if job.contract is NO_CONTRACT:
        until = job.now + sum(seconds for seconds, _ in spending)
        available_s -= _announced_loss_s(job, until, step)
    return available_s - needed_s(job, step)


def _announced_loss_s(job: ChargeJob, until: float, step: int) -> float:
    """Returns the time on that step that announced limits take. Under a contract, the budget covers it."""
    gains_w = job.steps.gains_w
    lost_s = 0.0
    for limit in job.timeline[overlapping(job.timeline, job.now, until)]:
        left = min(step, job.allowed_step(limit.start))
        lost_share = 1.0 if left == OFF else 1 - gains_w[left] / gains_w[step]
        lost_s += (min(until, limit.end) - max(job.now, limit.start)) * lost_share
    return lost_s
