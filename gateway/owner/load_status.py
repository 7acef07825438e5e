"""Each load's part of the status."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from gateway.base.units import WEEKDAYS
from gateway.core.ev.cost import costs
from gateway.core.ev.planning.forecast import forecast_of
from gateway.core.ev.session import ChargerState
from gateway.core.model.readings import ChargerCommand, ChargerReading, Offline
from gateway.core.model.reasons import Reason
from gateway.core.settings import POLICIES, Appliance, Charger, Heater, Home, Usual
from gateway.core.step import Inputs, Step, outlook_of
from gateway.core.switched.appliance import demand
from gateway.core.switched.heater import known_celsius
from gateway.owner.figures import kwh, money, to_the_second
from gateway.owner.powers import load_powers_w
from gateway.owner.wording import say, say_charger, say_outlook
from gateway.ports.status import (
    ApplianceStatus,
    ChargerStatus,
    CommonLoadStatus,
    Explanation,
    HeaterStatus,
    LoadStatus,
    Plan,
    UsualDay,
)


class LoadDescriber:
    def __init__(self, home: Home, last: Step, inputs: Inputs, totals_wh: Mapping[str, float]) -> None:
        self._home = home
        self._last = last
        self._inputs = inputs
        self._totals_wh = totals_wh
        self._powers_w = load_powers_w(home, last, inputs)

    def describe_all(self) -> dict[str, LoadStatus]:
        return {
            **{charger.name: self._charger(charger) for charger in self._home.chargers},
            **{appliance.name: self._appliance(appliance) for appliance in self._home.appliances},
            **{heater.name: self._heater(heater) for heater in self._home.heaters},
        }

    def _charger(self, charger: Charger) -> ChargerStatus:
        name, last = charger.name, self._last
        command, state = last.chargers[name], last.state.chargers[name]
        reading = self._inputs.chargers[name]
        live = reading if isinstance(reading, ChargerReading) else None
        session = state.session
        target = session.target if session else state.next_target
        battery = target.battery if target else None
        battery_wh = battery.capacity_wh if battery else charger.battery_wh
        delivered_wh = session.tally.battery_wh if session else 0.0
        outlook = outlook_of(self._home, last, name)
        outlook_text = say_outlook(outlook, last.now, self._home.zone) if outlook else None
        ignoring = Reason("ignores_set_point") if command.insist else None
        return {
            "kind": "charger",
            "state": command.state,
            "power_w": round(live.power_w, 1) if live else None,
            "reason": f"{say_charger(command)}; {outlook_text}"
            if outlook and target
            else say_charger(command),
            "reason_code": command.reason.code,
            "explanation": _explain_each([command.fallback, ignoring, command.reason]),
            "warning": _charger_warning(live, state, command),
            "energy_kwh": kwh(self._totals_wh.get(name, 0.0)),
            "measured": bool(live and not live.is_estimate),
            "current_a": command.current_a,
            "phases": session.car.phases if session else None,
            "wanted_kwh": kwh(target.energy_wh) if target else None,
            "delivered_kwh": kwh(delivered_wh) if session else None,
            "deadline": self._time(target.deadline if target else None),
            "outlook": outlook.verdict if outlook else None,
            "guaranteed_by": self._time(outlook.guaranteed_by if outlook else None),
            "short_kwh": kwh(outlook.short_wh) if outlook and outlook.short_wh is not None else None,
            "late_s": round(outlook.late_s) if outlook and outlook.late_s is not None else None,
            "ready_at": self._time(session.ready_at if session else None),
            "seems_full": bool(session and session.full_at is not None and session.ready_at is None),
            "policy": state.policy or charger.policy,
            "run_now": bool(session and session.run_now),
            "battery_kwh": None if battery_wh is None else kwh(battery_wh),
            "level": round(battery.level + delivered_wh / battery.capacity_wh, 4) if battery else None,
            "usual": {
                day[:3]: _usual(state.week.get(index, charger.usual)) for index, day in enumerate(WEEKDAYS)
            },
            "policies": self._usable_policies(charger, state),
            "outlook_text": outlook_text,
            "outlook_cause": _explain(outlook.cause) if outlook and outlook.cause else None,
            "cost": money(costs(session.bill, delivered_wh)[0] if session else None),
            "plan": self._plan(name),
        }

    def _appliance(self, appliance: Appliance) -> ApplianceStatus:
        state = self._last.state.appliances[appliance.name]
        usual = demand(appliance, state)
        return {
            "kind": "appliance",
            **self._switched(appliance.name),
            "since": self._time(state.since if state.phase != "idle" else None),
            "cycles_learned": len(state.learned),
            "usual_kwh": kwh(sum(usual.powers_w) * usual.step_s / 3600),
            "usual_duration_s": usual.duration_s,
            "program": appliance.program,
            "opted_out_until": self._time_if_ahead(state.opted_out_until),
        }

    def _heater(self, heater: Heater) -> HeaterStatus:
        state = self._last.state.heaters[heater.name]
        return {
            "kind": "heater",
            **self._switched(heater.name),
            "share": state.pdr.period.share if state.pdr.period else None,
            "temperature_c": known_celsius(self._inputs.temperatures.get(heater.name), self._last.now),
            "program": "pdr" if heater.pdr else None,
            "opted_out_until": self._time_if_ahead(state.run_until),
        }

    def _switched(self, name: str) -> CommonLoadStatus:
        command, reading = self._last.switches[name], self._inputs.switches[name]
        reason = reading.reason if isinstance(reading, Offline) else command.reason
        return {
            "state": "offline" if isinstance(reading, Offline) else command.state,
            "power_w": self._powers_w[name],
            "reason": say(reason),
            "reason_code": reason.code,
            "explanation": [_explain(reason)],
            "warning": say(command.warning) if command.warning else None,
            "energy_kwh": kwh(self._totals_wh.get(name, 0.0)),
            "measured": not (isinstance(reading, Offline) or reading.power_w is None),
        }

    def _usable_policies(self, charger: Charger, state: ChargerState) -> list[str]:
        """Leaves out a policy that lacks its prices or its meter, unless it is chosen anyway."""
        is_usable = {"cheapest": bool(self._inputs.prices.starts), "solar": self._home.mains is not None}
        chosen = (state.policy, charger.policy)
        return [policy for policy in POLICIES if is_usable.get(policy, True) or policy in chosen]

    def _plan(self, name: str) -> Plan | None:
        forecast = forecast_of(self._home, self._last, self._inputs, name)
        if forecast is None:
            return None
        cost, at_once_cost, zone = forecast.cost, forecast.at_once_cost, self._home.zone
        return {
            "runs": [
                {
                    "start": to_the_second(start, zone),
                    "end": to_the_second(end, zone),
                    "power_w": round(power_w),
                }
                for start, end, power_w in forecast.runs
            ],
            "ready_at": self._time(forecast.ready_at),
            "cost": money(cost),
            "at_once_cost": money(at_once_cost),
            "saving": money(None if cost is None or at_once_cost is None else at_once_cost - cost),
        }

    def _time(self, at: float | None) -> str | None:
        return None if at is None else to_the_second(at, self._home.zone)

    def _time_if_ahead(self, at: float) -> str | None:
        return self._time(at if at > self._last.now else None)


def _charger_warning(
    reading: ChargerReading | None, state: ChargerState, command: ChargerCommand
) -> str | None:
    warnings = [say(command.warning)] if command.warning else []
    if reading and reading.warning:
        warnings.append(reading.warning)
    elif reading and state.phase_state.failed:
        warnings.append("it failed to switch its phases")
    return "; ".join(warnings) or None


def _explain(reason: Reason) -> Explanation:
    params = {name: _explain_param(value) for name, value in reason.params.items()}
    return {"code": reason.code, "text": say(reason), "params": params}


def _explain_param(value: float | str | datetime | Reason) -> float | str | Explanation:
    if isinstance(value, datetime):
        return value.isoformat(timespec="seconds")
    return _explain(value) if isinstance(value, Reason) else value


def _explain_each(reasons: Sequence[Reason | None]) -> list[Explanation]:
    return [_explain(reason) for reason in reasons if reason]


def _usual(usual: Usual | None) -> UsualDay | None:
    return {"energy_kwh": kwh(usual.energy_wh), "by": f"{usual.by:%H:%M}"} if usual else None
