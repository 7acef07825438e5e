"""The state of the house as JSON: what `status` prints."""

from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

from gateway.base.units import WEEKDAYS
from gateway.core.ev.cost import costs
from gateway.core.ev.planning.forecast import Forecast, forecast_of
from gateway.core.limits.contract import used_wh
from gateway.core.limits.ledger import is_broken
from gateway.core.limits.timeline import in_force
from gateway.core.model.localtime import iso
from gateway.core.model.readings import ChargerReading, GridReading, Offline
from gateway.core.model.reasons import Reason
from gateway.core.settings import POLICIES, Home, Usual
from gateway.core.step import Inputs, Step, outlook_of
from gateway.core.switched.appliance import demand
from gateway.core.switched.heater import known_celsius
from gateway.owner.wording import say, say_charger, say_outlook

Json = dict[str, Any]


def house_status(
    home: Home, last: Step, inputs: Inputs, breach_count: int, totals_wh: Mapping[str, float] | None = None
) -> Json:
    loads = {charger.name: _charger(home, last, inputs, charger.name) for charger in home.chargers}
    drawn_w = powers_w(home, last, inputs)
    for name, command in last.switches.items():
        reading = inputs.switches[name]
        fault = reading.reason if isinstance(reading, Offline) else None
        loads[name] = {
            "kind": "heater" if name in last.state.heaters else "appliance",
            "state": "offline" if fault else command.state,
            "power_w": drawn_w[name],
            "reason": say(fault or command.reason),
            "reason_code": (fault or command.reason).code,
            "explanation": [_explained(fault or command.reason)],
            "warning": command.warning and say(command.warning),
        }
    for appliance in home.appliances:
        own = last.state.appliances[appliance.name]
        usual = demand(appliance, own)
        loads[appliance.name] |= {
            "since": _time(own.since if own.phase != "idle" else None, home.zone),
            "cycles_learned": len(own.learned),
            "usual_kwh": _kwh(sum(usual.powers_w) * usual.step_s / 3600),
            "usual_duration_s": usual.duration_s,
            "program": appliance.program,
            "opted_out_until": _ahead(own.opted_out_until, last.now, home.zone),
        }
    for load in home.heaters:
        name, heater = load.name, last.state.heaters[load.name]
        loads[name] |= {
            "share": heater.pdr.period and heater.pdr.period.share,
            "temperature_c": known_celsius(inputs.temperatures.get(name), last.now),
            "program": load.pdr and "pdr",
            "opted_out_until": _ahead(heater.run_until, last.now, home.zone),
        }
    for name, seen in {**inputs.chargers, **inputs.switches}.items():
        is_estimate = isinstance(seen, ChargerReading) and seen.is_estimate
        loads[name] |= {
            "energy_kwh": _kwh((totals_wh or {}).get(name, 0.0)),
            "measured": not (isinstance(seen, Offline) or seen.power_w is None or is_estimate),
        }
    timeline = inputs.ledger.timeline
    return {
        "at": _time(last.now, home.zone),
        "timezone": str(home.zone),
        "limit_w": last.limit and last.limit.limit_w,
        # An operator may lift a limit by sending the contract's maximum, which holds nothing back.
        "limited": last.capacity.is_limited,
        "limit_until": _time(
            last.limit.end if last.limit and not _is_wired(last, inputs) else None, home.zone
        ),
        "meter": home.mains and _meter(last, inputs),
        "contract": {
            "used_kwh": _kwh(used_wh(home.contract, timeline, last.now) if home.contract else None),
            "budget_kwh": _kwh(home.contract.budget_wh if home.contract else None),
            "breaches": breach_count,
            "broken": bool(home.contract and is_broken(inputs.ledger, home.contract, last.now)),
            "window_s": home.contract and home.contract.window_s,
        },
        "loads": loads,
    }


def _is_wired(last: Step, inputs: Inputs) -> bool:
    wired = in_force(inputs.ledger.wired, last.now)
    return bool(wired and last.limit and wired.issued == last.limit.issued)


def _meter(last: Step, inputs: Inputs) -> Json:
    reading = (
        inputs.grid if isinstance(inputs.grid, GridReading) and not last.capacity.meter_problem else None
    )
    return {
        "power_w": reading and round(reading.power_w, 1),
        "currents_a": reading and [round(amps, 2) for amps in reading.currents_a],
        "problem": last.capacity.meter_problem and say(last.capacity.meter_problem),
    }


def limited_w(home: Home, last: Step, inputs: Inputs) -> float | None:
    """The power that a limit is about. None while a charger or the meter cannot tell."""
    if home.mains and home.mains.covered:
        return (
            inputs.grid.power_w
            if isinstance(inputs.grid, GridReading) and not last.capacity.meter_problem
            else None
        )
    drawn_w = powers_w(home, last, inputs)
    if any(
        isinstance(one, Offline) or (one.is_estimate and one.plug == "charging")
        for one in inputs.chargers.values()
    ):
        return None
    rated_w = {one.name: one.power_w for one in home.heaters}
    rated_w |= {
        one.name: one.power_w * (last.switches[one.name].state == "running") for one in home.appliances
    }
    return sum(rated_w[name] if power_w is None else power_w for name, power_w in drawn_w.items())


def powers_w(home: Home, last: Step, inputs: Inputs) -> dict[str, float | None]:
    """None where it is not known. A heater with no meter counts at its rating while it may run."""
    rated_w = {heater.name: heater.power_w * (not last.switches[heater.name].off) for heater in home.heaters}
    readings = {**inputs.chargers, **inputs.switches}
    return {
        name: None
        if isinstance(reading, Offline)
        else rated_w.get(name)
        if reading.power_w is None
        else reading.power_w
        for name, reading in readings.items()
    }


def _charger(home: Home, last: Step, inputs: Inputs, name: str) -> Json:
    command, state, outlook = last.chargers[name], last.state.chargers[name], outlook_of(home, last, name)
    session, reading = state.session, inputs.chargers[name]
    target = session.target if session else state.next_target
    charger, battery = home.charger(name), target.battery if target else None
    delivered_wh = session.tally.battery_wh if session else 0.0
    usable = {"cheapest": bool(inputs.prices.starts), "solar": home.mains is not None}
    outlook_text = say_outlook(outlook, last.now, home.zone) if outlook else None
    reasons = [command.fallback, Reason("ignores_set_point") if command.insist else None, command.reason]
    live = reading if isinstance(reading, ChargerReading) else None
    return {
        "kind": "charger",
        "state": command.state,
        "power_w": live and round(live.power_w, 1),
        "reason": f"{say_charger(command)}; {outlook_text}" if outlook and target else say_charger(command),
        "reason_code": command.reason.code,
        "explanation": [_explained(reason) for reason in reasons if reason],
        "warning": live
        and (live.warning or ("it failed to switch its phases" if state.phase_state.failed else None)),
        "current_a": command.current_a,
        "phases": session and session.car.phases,
        "wanted_kwh": _kwh(target.energy_wh if target else None),
        "delivered_kwh": _kwh(session.tally.battery_wh if session else None),
        "deadline": _time(target.deadline if target else None, home.zone),
        "outlook": outlook and outlook.verdict,
        "guaranteed_by": _time(outlook.guaranteed_by if outlook else None, home.zone),
        "short_kwh": _kwh(outlook.short_wh if outlook else None),
        "late_s": outlook and outlook.late_s and round(outlook.late_s),
        "ready_at": _time(session.ready_at if session else None, home.zone),
        "policy": state.policy or charger.policy,
        "run_now": bool(session and session.run_now),
        "battery_kwh": _kwh(battery.capacity_wh if battery else charger.battery_wh),
        "level": battery and round(battery.level + delivered_wh / battery.capacity_wh, 4),
        "usual": {
            day[:3]: _usual(state.week.get(index, charger.usual)) for index, day in enumerate(WEEKDAYS)
        },
        "policies": [
            one for one in POLICIES if usable.get(one, True) or one in (state.policy, charger.policy)
        ],
        "outlook_text": outlook_text,
        "outlook_cause": _explained(outlook.cause) if outlook and outlook.cause else None,
        "cost": _money(costs(session.bill, delivered_wh)[0] if session else None),
        "plan": _plan(forecast_of(home, last, inputs, name), home.zone),
    }


def _explained(reason: Reason) -> Json:
    params = {
        name: _explained(one) if isinstance(one, Reason) else one for name, one in reason.params.items()
    }
    return {"code": reason.code, "text": say(reason), "params": params}


def _plan(forecast: Forecast | None, zone: tzinfo) -> Json | None:
    if forecast is None:
        return None
    cost, at_once_cost = forecast.cost, forecast.at_once_cost
    return {
        "runs": [
            {"start": _time(start, zone), "end": _time(end, zone), "power_w": round(power_w)}
            for start, end, power_w in forecast.runs
        ],
        "ready_at": _time(forecast.ready_at, zone),
        "cost": _money(cost),
        "at_once_cost": _money(at_once_cost),
        "saving": _money(None if cost is None or at_once_cost is None else at_once_cost - cost),
    }


def _money(amount: float | None) -> float | None:
    return None if amount is None else round(amount, 4) + 0.0


def _usual(usual: Usual | None) -> Json | None:
    return {"energy_kwh": _kwh(usual.energy_wh), "by": f"{usual.by:%H:%M}"} if usual else None


def _ahead(at: float, now: float, zone: tzinfo) -> str | None:
    return _time(at if at > now else None, zone)


def _kwh(energy_wh: float | None) -> float | None:
    return None if energy_wh is None else round(energy_wh / 1000, 6)


def _time(at: float | None, zone: tzinfo) -> str | None:
    return None if at is None else iso(round(at), zone)
