"""Will the car be ready? What the gateway can say about a charge at any moment."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from math import ceil
from typing import Literal

from gateway.core.ev.control.current_steps import build_steps
from gateway.core.ev.control.pacing import pause_left_s
from gateway.core.ev.planning.threshold import Problem, slack_s, worst_shortfall_wh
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
    short_wh: float | None = None
    late_s: float | None = None


def outlook(
    home: Home, session: Session, command: ChargerCommand, problem: Problem | None, now: float
) -> Outlook:
    target, missing_wh = session.target, session.missing_wh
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
    if problem is None:
        return _at_risk(missing_wh, Reason("no_worst_case"))
    if session.pacing.chopped and not session.pacing.held_back:
        return _at_risk(missing_wh, Reason("short_cuts"))

    pause_s = pause_left_s(session.pacing, problem.charger.min_pause_s, now)
    ready = _ready_by(problem, problem.ladder.top, pause_s, target.deadline)
    if ready is None:
        return _at_risk(worst_shortfall_wh(problem, pause_s))
    planned = target.deadline - problem.charger.margin_s
    if ready < planned:
        # The policy may yet slow down, so only its slowest course can be promised.
        ready = _ready_at_slowest(home, problem, pause_s, planned) or planned
    return Outlook("guaranteed", guaranteed_by=ready, short_wh=0.0)


def _ready_at_slowest(home: Home, problem: Problem, pause_s: float, latest: float) -> float | None:
    """On the lowest rung that the policy would choose, with every other load served first."""
    charger, car = problem.charger, problem.session.car
    if charger.in_ddls or charger.pdr or charger.may_wait:
        return None
    others_w = sum(heater.power_w for heater in home.heaters)
    others_w += sum(other.full_power_w for other in home.chargers if other.name != charger.name)
    ladder = build_steps(charger, car, problem.ladder.room_w - others_w)
    if not ladder.currents_a:
        return None
    rung = ladder.top if charger.policy == "fastest" else ladder.efficient[0]
    return _ready_by(replace(problem, ladder=ladder), rung, pause_s, latest)


def _ready_by(problem: Problem, rung: int, lost_s: float, latest: float) -> float | None:
    def is_enough(until: float) -> bool:
        return slack_s(problem, until, rung) >= lost_s - 1e-3

    if not is_enough(latest):
        return None
    minutes = range(ceil(problem.now / 60) * 60, ceil(latest), 60)
    first = bisect_left(minutes, True, key=is_enough)
    return minutes[first] if first < len(minutes) else latest


def _at_risk(short_wh: float, cause: Reason | None = None) -> Outlook:
    return Outlook("at_risk", cause, short_wh=short_wh)
