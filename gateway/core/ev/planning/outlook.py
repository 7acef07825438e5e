"""Will the car be ready? What the gateway can say about a charge at any moment."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from math import ceil
from typing import Literal

from gateway.core.ev.control.current_steps import build_steps
from gateway.core.ev.control.pacing import pause_left_s
from gateway.core.ev.planning.job import ChargeJob
from gateway.core.ev.planning.threshold import slack_s, worst_shortfall_wh
from gateway.core.ev.session import Session
from gateway.core.model.readings import ChargerCommand
from gateway.core.model.reasons import Reason
from gateway.core.settings import Home

_NO_GUARANTEE = {
    "offline": Reason("charger_silent"),
    "fault": Reason("charger_reports_fault"),
    "waking": Reason("car_takes_nothing"),
    "not_drawing": Reason("car_takes_nothing"),
}


@dataclass(frozen=True, slots=True)
class Outlook:
    verdict: Literal["ready", "guaranteed", "at_risk", "late", "unknown"]
    # Why there is no guarantee, unless the time is simply too short.
    cause: Reason | None = None
    ready_at: float | None = None
    guaranteed_by: float | None = None
    # What is missing at the deadline: in the worst case, or really once that has passed.
    short_wh: float | None = None
    late_s: float | None = None


def assess_outlook(
    home: Home, session: Session, command: ChargerCommand, job: ChargeJob | None, now: float
) -> Outlook:
    """Returns the verdict on a session, with the guaranteed time or the energy that may be missing."""
    target = session.target
    missing_wh = session.missing_wh
    if target is None:
        return Outlook("unknown", Reason("no_target"))
    if session.ready_at is not None:
        late_s = max(0.0, session.ready_at - target.deadline)
        return Outlook("ready", ready_at=session.ready_at, short_wh=0.0, late_s=late_s)
    if now >= target.deadline:
        late_s = now - target.deadline
        return Outlook("late", short_wh=missing_wh, late_s=late_s)
    if command.state in _NO_GUARANTEE:
        return _at_risk(missing_wh, _NO_GUARANTEE[command.state])
    if home.contract is None:
        return Outlook("unknown", Reason("no_contract"))
    if job is None:
        return _at_risk(missing_wh, Reason("no_worst_case"))
    if session.pacing.had_short_cut and not session.pacing.held_back:
        return _at_risk(missing_wh, Reason("short_cuts"))

    pause_s = pause_left_s(session.pacing, job.charger.min_pause_s, now)
    ready = _ready_by(job, job.steps.top, pause_s, target.deadline)
    if ready is None:
        return _at_risk(worst_shortfall_wh(job, pause_s))
    if ready < job.finish_by:
        # The policy may yet slow down, so only its slowest pace can be promised.
        ready = _ready_at_slowest(home, job, pause_s, job.finish_by) or job.finish_by
    return Outlook("guaranteed", guaranteed_by=ready, short_wh=0.0)


def _ready_at_slowest(home: Home, job: ChargeJob, pause_s: float, latest: float) -> float | None:
    """Returns when the car is sure to be ready on the policy's lowest step, with all other loads first.

    It is None if that is after `latest`, or if the policy or a programme may stop the car altogether.
    """
    charger = job.charger
    if charger.in_ddls or charger.pdr or charger.may_wait:
        return None
    others_w = sum(heater.power_w for heater in home.heaters)
    others_w += sum(other.full_power_w for other in home.chargers if other.name != charger.name)
    steps = build_steps(charger, job.session.car, job.steps.capacity_w - others_w)
    if not steps.currents_a:
        return None
    step = steps.top if charger.policy == "fastest" else steps.efficient[0]
    return _ready_by(replace(job, steps=steps), step, pause_s, latest)


def _ready_by(job: ChargeJob, step: int, lost_s: float, latest: float) -> float | None:
    """Returns the first whole minute by which the car is sure to be ready, or None if after `latest`."""

    def is_enough(until: float) -> bool:
        return slack_s(job, until, step) >= lost_s - 1e-3

    if not is_enough(latest):
        return None
    minutes = range(ceil(job.now / 60) * 60, ceil(latest), 60)
    first = bisect_left(minutes, True, key=is_enough)
    return minutes[first] if first < len(minutes) else latest


def _at_risk(short_wh: float, cause: Reason | None = None) -> Outlook:
    return Outlook("at_risk", cause, short_wh=short_wh)
