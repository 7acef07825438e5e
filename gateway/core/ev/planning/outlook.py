"""Will the car be ready? What the gateway can say about a charge at any moment."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from math import ceil
from typing import Literal

from gateway.core.ev.control.current_steps import ladder_for
from gateway.core.ev.control.pacing import pause_left_s
from gateway.core.ev.planning.threshold import Problem, slack_s, worst_shortfall_wh
from gateway.core.ev.session import Charge
from gateway.core.model.localtime import spoken
from gateway.core.model.readings import ChargerCommand
from gateway.core.settings import Home

_NO_GUARANTEE = {
    "offline": "the charger does not answer",
    "fault": "the charger reports a fault",
    "waking": "the car takes no power",
    "not_drawing": "the car takes no power",
}


@dataclass(frozen=True, slots=True)
class Outlook:
    verdict: Literal["ready", "guaranteed", "at_risk", "late", "unknown"]
    text: str
    guaranteed_by: float | None = None
    short_wh: float | None = None
    late_s: float | None = None


def outlook(
    home: Home, charge: Charge, command: ChargerCommand, problem: Problem | None, now: float
) -> Outlook:
    target, missing_wh = charge.target, charge.missing_wh
    if target is None:
        return Outlook("unknown", "no target is set")
    if charge.ready_at is not None:
        late_s = max(0.0, charge.ready_at - target.deadline)
        lateness = f", {_minutes(late_s)} late" if late_s else ""
        return Outlook(
            "ready", f"ready at {spoken(charge.ready_at, now, home.zone)}{lateness}", None, 0.0, late_s
        )
    if now >= target.deadline:
        late_s = now - target.deadline
        return Outlook(
            "late", f"late by {_minutes(late_s)}, {_kwh(missing_wh)} to go", None, missing_wh, late_s
        )
    if command.state in _NO_GUARANTEE:
        return _at_risk(missing_wh, f": {_NO_GUARANTEE[command.state]}")
    if home.contract is None:
        return Outlook("unknown", "no guarantee without a contract")
    if problem is None:
        return _at_risk(missing_wh, ": the operator has broken the contract, or there is no room for it")
    if charge.pacing.chopped and not charge.pacing.held_back:
        return _at_risk(missing_wh, ": the operator sends cuts shorter than the minimum pause")

    pause_s = pause_left_s(charge.pacing, problem.charger.min_pause_s, now)
    ready = _ready_by(problem, problem.ladder.top, pause_s, target.deadline)
    if ready is None:
        return _at_risk(worst_shortfall_wh(problem, pause_s))
    planned = target.deadline - problem.charger.margin_s
    if ready < planned:
        # The policy may yet slow down, so only its slowest course can be promised.
        ready = _ready_at_slowest(home, problem, pause_s, planned) or planned
    return Outlook("guaranteed", f"guaranteed by {spoken(ceil(ready / 60) * 60, now, home.zone)}", ready, 0.0)


def _ready_at_slowest(home: Home, problem: Problem, pause_s: float, latest: float) -> float | None:
    """On the lowest rung that the policy would choose, with every other load served first."""
    charger, car = problem.charger, problem.charge.car
    if charger.in_ddls or charger.pdr or charger.may_wait:
        return None
    others_w = sum(heater.power_w for heater in home.heaters)
    others_w += sum(other.full_power_w for other in home.chargers if other.name != charger.name)
    ladder = ladder_for(charger, car, problem.ladder.room_w - others_w)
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


def _at_risk(short_wh: float, cause: str = "") -> Outlook:
    return Outlook("at_risk", f"at risk: {_kwh(short_wh)} short in the worst case{cause}", None, short_wh)


def _kwh(energy_wh: float) -> str:
    return f"{max(1, ceil(energy_wh / 100 - 1e-6)) / 10:g} kWh"


def _minutes(seconds: float) -> str:
    return f"{ceil(seconds / 60)} min"
