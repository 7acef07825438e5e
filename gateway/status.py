"""The state of the house as JSON: what `status` prints."""

from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

from gateway.core.contract import used_wh
from gateway.core.home import Step, outlook_of
from gateway.core.ledger import Ledger
from gateway.core.localtime import iso
from gateway.core.readings import Offline, Reading
from gateway.core.settings import Home

Json = dict[str, Any]


def house_status(
    home: Home,
    last: Step,
    readings: Mapping[str, Reading | Offline],
    relay_faults: Mapping[str, str | None],
    ledger: Ledger,
    breach_count: int,
) -> Json:
    loads = {
        charger.name: _charger(home, last, charger.name, readings[charger.name]) for charger in home.chargers
    }
    for relay in home.relays:
        command, fault = last.relays[relay.name], relay_faults[relay.name]
        loads[relay.name] = {
            "kind": "relay",
            "state": "offline" if fault else command.state,
            # A relay has no meter: this is the rating, which its thermostat may not be calling for.
            "power_w": None if fault else relay.power_w * (command.state == "on"),
            "reason": fault or command.reason,
        }
    return {
        "at": _time(last.now, home.zone),
        "limit_w": last.limit and last.limit.limit_w,
        "limit_until": _time(last.limit.end if last.limit else None, home.zone),
        "contract": {
            "used_kwh": _kwh(used_wh(home.contract, ledger.timeline, last.now) if home.contract else None),
            "budget_kwh": _kwh(home.contract.budget_wh if home.contract else None),
            "breaches": breach_count,
        },
        "loads": loads,
    }


def _charger(home: Home, last: Step, name: str, reading: Reading | Offline) -> Json:
    command, state, outlook = last.chargers[name], last.state.chargers[name], outlook_of(home, last, name)
    charge = state.charge
    target = charge.target if charge else state.next_target
    live = reading if isinstance(reading, Reading) else None
    return {
        "kind": "charger",
        "state": command.state,
        "power_w": live and round(live.power_w, 1),
        "reason": f"{command.reason}; {outlook.text}" if outlook and target else command.reason,
        "warning": live and live.warning,
        "current_a": command.current_a,
        "phases": charge and charge.car.phases,
        "wanted_kwh": _kwh(target.energy_wh if target else None),
        "delivered_kwh": _kwh(charge.tally.battery_wh if charge else None),
        "deadline": _time(target.deadline if target else None, home.zone),
        "outlook": outlook and outlook.verdict,
        "guaranteed_by": _time(outlook.guaranteed_by if outlook else None, home.zone),
        "short_kwh": _kwh(outlook.short_wh if outlook else None),
        "late_s": outlook and outlook.late_s and round(outlook.late_s),
    }


def _kwh(energy_wh: float | None) -> float | None:
    return None if energy_wh is None else round(energy_wh / 1000, 6)


def _time(at: float | None, zone: tzinfo) -> str | None:
    return None if at is None else iso(round(at), zone)
