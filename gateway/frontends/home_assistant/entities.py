"""The house's status as Home Assistant's devices and entities."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from gateway.config.settings import Config
from gateway.core.settings import POLICIES
from gateway.frontends.home_assistant.controls import Feedback
from gateway.owner.targets import MAX_ENERGY_WH
from gateway.ports.devices import DeviceKey
from gateway.ports.status import ApplianceStatus, ChargerStatus, HeaterStatus, LoadStatus, Status

LONGEST_COMMAND = 64

_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "W"}
_TOTAL = {"device_class": "energy", "state_class": "total_increasing", "unit_of_measurement": "kWh"}
# This has no state class, so that the energy dashboard does not offer it.
_AMOUNT = {"device_class": "energy", "unit_of_measurement": "kWh"}
_TIME = {"device_class": "timestamp"}
_PROBLEM = {"device_class": "problem"}
_DIAGNOSTIC = {"entity_category": "diagnostic"}


@dataclass(frozen=True)
class Entity:
    component: str
    key: str
    name: str
    # None is shown as unknown.
    value: object = None
    options: Mapping[str, Any] = field(default_factory=dict)
    # It is unavailable while its device gives no reading.
    is_reading: bool = False

    @property
    def is_control(self) -> bool:
        return self.component not in ("sensor", "binary_sensor")


@dataclass(frozen=True)
class Device:
    # This is None for the house itself.
    load: str | None
    model: str
    has_reading: bool
    entities: tuple[Entity, ...]


def build_devices(
    config: Config, status: Status, feedback: Mapping[str, Feedback], totals_kwh: Mapping[str, float]
) -> Iterator[Device]:
    """Yields one device for the house, and then one for each load."""
    has_reading = status["meter"] is not None and status["meter"]["power_w"] is not None
    yield Device(None, "Home energy gateway", has_reading, tuple(_house_entities(config, status)))
    for name, load in status["loads"].items():
        entities = [*_common_entities(load, feedback[name])]
        if load["kind"] == "charger":
            model = config.devices[DeviceKey("charger", name)].capabilities.model
            entities += _metering_entities(load, totals_kwh.get(name))
            entities += _charger_entities(load, feedback[name].draft)
            if config.tariff:
                entities += _cost_entities(load, status)
        else:
            model = load["kind"].capitalize()
            if config.devices[DeviceKey("switch", name)].capabilities.measures_power:
                entities += _metering_entities(load, totals_kwh.get(name))
            entities += _switch_entities(load, has_sensor=DeviceKey("thermometer", name) in config.devices)
        yield Device(name, model, has_usable_power(load), tuple(entities))


def has_usable_power(load: LoadStatus) -> bool:
    """Returns whether the load's power is measured, or estimated well enough to show.

    A charger's estimate follows its set-point. A heater's is its rating, whatever its thermostat does.
    """
    return load["power_w"] is not None and (load["measured"] or load["kind"] == "charger")


def _house_entities(config: Config, status: Status) -> Iterator[Entity]:
    contract = status["contract"]
    limit_w = status["limit_w"]
    yield Entity("binary_sensor", "limited", "Limited", status["limited"], {"icon": "mdi:speedometer-slow"})
    yield Entity("sensor", "limit", "Limit", _round(limit_w), _POWER)
    yield Entity("sensor", "limit_until", "Limit until", status["limit_until"], _TIME)
    if config.home.contract:
        used_kwh = contract["used_kwh"]
        budget_kwh = contract["budget_kwh"]
        yield Entity("sensor", "budget", "Budget", _round(budget_kwh, 2), _AMOUNT)
        yield Entity("sensor", "budget_used", "Budget used", _round(used_kwh, 2), _AMOUNT)
        yield Entity("binary_sensor", "contract_broken", "Contract broken", contract["broken"], _PROBLEM)
        yield Entity("sensor", "breaches", "Breaches", contract["breaches"], _DIAGNOSTIC)
    if operator := status["operator"]:
        options = {"device_class": "connectivity"} | _DIAGNOSTIC
        yield Entity("binary_sensor", "operator", "Operator", operator["connected"], options)
    if meter := status["meter"]:
        yield Entity("sensor", "grid_power", "Grid power", _round(meter["power_w"]), _POWER, is_reading=True)
    if config.tariff:
        price = status["prices"]["price"] if status["prices"] else None
        options = {"state_class": "measurement", "unit_of_measurement": f"{_currency(status) or '¤'}/kWh"}
        yield Entity("sensor", "price", "Price", _round(price, 5), options | {"icon": "mdi:cash"})


def _common_entities(load: LoadStatus, feedback: Feedback) -> Iterator[Entity]:
    yield Entity("sensor", "state", "State", load["state"], {"icon": "mdi:state-machine"})
    yield Entity("sensor", "reason", "Reason", load["reason"], {"icon": "mdi:comment-question-outline"})
    is_troubled = load["state"] in ("offline", "fault") or bool(load["warning"])
    yield Entity("binary_sensor", "problem", "Device", is_troubled, _PROBLEM | _DIAGNOSTIC)
    yield Entity("sensor", "warning", "Warning", load["warning"] or "none", _DIAGNOSTIC)
    yield Entity("sensor", "refusal", "Refused command", feedback.refusal or "none", _DIAGNOSTIC)


def _metering_entities(load: LoadStatus, total_kwh: float | None) -> Iterator[Entity]:
    power_w = _round(load["power_w"]) if has_usable_power(load) else None
    yield Entity("sensor", "power", "Power", power_w, _POWER, is_reading=True)
    yield Entity("sensor", "energy", "Energy", total_kwh, _TOTAL, is_reading=True)


def _charger_entities(load: ChargerStatus, draft: Mapping[str, str]) -> Iterator[Entity]:
    outlook = load["outlook"]
    deadline = load["deadline"]
    is_undecided = outlook == "unknown" and deadline is not None and not load["seems_full"]
    at_risk = None if is_undecided else outlook in ("at_risk", "late")
    expected = load["ready_at"] or (load["plan"]["ready_at"] if load["plan"] else None)
    is_estimate = not load["measured"]
    yield Entity("binary_sensor", "estimated", "Power estimated", is_estimate, _DIAGNOSTIC, is_reading=True)
    yield Entity("binary_sensor", "at_risk", "At risk", at_risk, _PROBLEM)
    yield Entity("sensor", "guaranteed_by", "Guaranteed by", load["guaranteed_by"], _TIME)
    yield Entity("sensor", "ready_at", "Expected ready", _to_the_minute(expected), _TIME)
    yield Entity("sensor", "due", "Due", deadline, _TIME)
    yield Entity("sensor", "short", "Short in the worst case", _round(load["short_kwh"], 1), _AMOUNT)
    yield Entity("sensor", "delivered", "Delivered", _round(load["delivered_kwh"], 1), _AMOUNT)

    # Half a target is shown until the other half comes.
    span = {"min": 0, "max": MAX_ENERGY_WH // 1000, "step": 0.1, "mode": "box"}
    yield Entity(
        "number", "target", "Target", draft.get("target", _round(load["wanted_kwh"], 1)), _AMOUNT | span
    )
    # A text has no state for "unknown".
    by = draft.get("deadline", deadline[11:16] if deadline else "")
    yield Entity("text", "deadline", "Deadline", by, {"max": LONGEST_COMMAND, "icon": "mdi:clock-end"})
    usable = (*load["policies"], load["policy"])
    policies = [policy for policy in POLICIES if policy in usable]
    yield Entity("select", "policy", "Policy", load["policy"], {"options": policies, "icon": "mdi:tune"})
    yield Entity("switch", "charge_now", "Charge now", load["run_now"], {"icon": "mdi:flash"})


def _cost_entities(load: ChargerStatus, status: Status) -> Iterator[Entity]:
    currency = _currency(status)
    plan = load["plan"]
    money = {"unit_of_measurement": currency or "¤"} | ({"device_class": "monetary"} if currency else {})
    yield Entity("sensor", "cost", "Cost so far", _round(load["cost"], 2), money)
    yield Entity("sensor", "plan_cost", "Planned cost", _round(plan["cost"] if plan else None, 2), money)
    yield Entity("sensor", "saving", "Saving", _round(plan["saving"] if plan else None, 2), money)


def _switch_entities(load: ApplianceStatus | HeaterStatus, has_sensor: bool) -> Iterator[Entity]:
    if has_sensor and load["kind"] == "heater":
        options = {"device_class": "temperature", "state_class": "measurement", "unit_of_measurement": "°C"}
        yield Entity("sensor", "temperature", "Temperature", _round(load["temperature_c"], 1), options)
    yield Entity("button", "run_now", "Run now", options={"icon": "mdi:play"})
    is_out = load["opted_out_until"] is not None
    yield Entity("switch", "opt_out", "Opt out for today", is_out, {"icon": "mdi:calendar-remove"})


def _currency(status: Status) -> str:
    return status["prices"]["currency"] if status["prices"] else ""


def _round(value: float | None, digits: int | None = None) -> float | None:
    """Rounds a value, if there is one. Digits that nobody reads would only fill Home Assistant's database."""
    # Adding 0 turns -0.0 into 0.0.
    return None if value is None else round(value, digits) + 0


def _to_the_minute(stamp: str | None) -> str | None:
    return stamp and datetime.fromisoformat(stamp).replace(second=0, microsecond=0).isoformat()
