"""The entries under `loads` that are switched on and off: heaters and appliances."""

from math import inf
from typing import Annotated, Literal

from gateway.base import units
from gateway.base.document import Where
from gateway.base.fields import Duration, Lines, Pin, Section, Topic, between, key, line_numbers, parse
from gateway.config.chargers import Pause
from gateway.config.programs import PdrKeys
from gateway.core.settings import Appliance, Heater
from gateway.core.switched.cycles import Detection
from gateway.devices.gpio.button import Button
from gateway.devices.gpio.relay import Relay
from gateway.devices.mqtt.dialects import ZIGBEE_BASE_TOPIC, PlugType
from gateway.devices.mqtt.plug import Plug
from gateway.devices.mqtt.thermometer import Thermometer
from gateway.ports.devices import DeviceSpec, Role
from gateway.ports.kinds import Context

HEATER_KINDS = ("water_heater", "air_conditioner", "heat_pump")
# Power, length of a cycle, and the longest rest within one. A dishwasher dries at rest before it last pumps.
APPLIANCE_KINDS = {
    "washing_machine": (2200.0, 7200.0, 1800.0),
    "dishwasher": (2200.0, 7200.0, 2700.0),
    "dryer": (2600.0, 5400.0, 1800.0),
}

# A load's devices, by what each does.
Devices = dict[Role, DeviceSpec]

ActivePower = Annotated[float, between(units.power_w, "1 W", "2 kW")]
_RatedPower = Annotated[float, between(units.power_w, "1 W", "100 kW")]
_Celsius = Annotated[float, between(units.celsius, "-30 °C", "100 °C")]
_ACTIVE = "`low` for a board that switches on a low level"
_LINES = "The meter's phase that it is on, like `L2`, or a list. Without this it counts on each"


class _RelaySection(Section):
    pin: Pin = key(..., "The GPIO pin (BCM)")
    active: Literal["high", "low"] = key("high", _ACTIVE)


class _SgReadySection(Section):
    pins: tuple[Pin, Pin] = key(
        ..., 'Of the two contacts. "Off" closes the first (state 1); the second stays open'
    )
    active: Literal["high", "low"] = key("high", _ACTIVE)


class _ButtonSection(Section):
    pin: Pin = key(..., "The GPIO pin (BCM). The button joins it to ground")


class _PlugSection(Section):
    type: PlugType = key(..., "Its firmware")
    topic: Topic = key(..., "Its topic, id or name")
    base_topic: Topic = key(ZIGBEE_BASE_TOPIC, "For `zigbee2mqtt`: its setting of that name")


class _TemperatureSection(Section):
    topic: Topic = key(..., "With a number, or JSON")
    path: str = key("temperature", "Where the value is in that JSON; dots nest", alias="key")
    min: _Celsius | None = key(None, "Below this it sits PDR out")
    max: _Celsius | None = key(None, "Above this it sits PDR out")


class _DetectSection(Section):
    above: ActivePower = key(f"{Detection().active_w:g} W", "The least power that counts as running")
    rest: Annotated[float, between(units.duration_s, "1s", "6h")] | None = key(
        None, "The longest rest within a cycle; by default 30min, and 45min for a dishwasher"
    )


class _SwitchKeys(Section):
    relay: _RelaySection | None = key(None, "Wired through its [normally closed contact](install.md#wiring)")
    plug: _PlugSection | None = key(None, "An [MQTT plug](plugs.md), in place of a relay")
    lines: Lines | None = key(None, _LINES)


class HeaterSection(PdrKeys, _SwitchKeys):
    kind: Literal["water_heater", "air_conditioner", "heat_pump"] = key(..., "What it is")
    sg_ready: _SgReadySection | None = key(None, "In place of a relay")
    power: _RatedPower | None = key(None, "What is set aside for it while it is on; by default 3 kW")
    min_pause: Pause | None = key(None, "By default 0s for a water heater, else 5min")
    min_run: Pause | None = key(None, "Likewise. Only a limit or the fuse cuts a run short")
    program: Literal["pdr"] | None = key(None, "See [PDR](demand-response.md)")
    temperature: _TemperatureSection | None = key(None, "A reading with a comfort bound")


class ApplianceSection(_SwitchKeys):
    kind: Literal["washing_machine", "dishwasher", "dryer"] = key(..., "What it is")
    button: _ButtonSection | None = key(None, "For [asking first](appliances.md#asking-first)")
    power: _RatedPower | None = key(
        None, "Until its own cycles have been seen; by default 2.2 kW, and 2.6 kW for a dryer"
    )
    duration: Annotated[float, between(units.duration_s, "1s", "24h")] | None = key(
        None, "Likewise; by default 2h, and 90min for a dryer"
    )
    program: Literal["admission", "ddls"] | None = key(
        None, "With none, only a limit or the fuse holds a start back"
    )
    max_wait: Duration = key("4h", "For the operator's program")
    answer_within: Annotated[float, between(units.duration_s, "1s", "15min")] = key(
        "60s", 'A later "wait" is ignored'
    )
    detect: _DetectSection | None = key(None, "How a [cycle is noticed](appliances.md#noticing-a-start)")
    resumes: bool = key(True, "Whether it goes on with its programme after a cut")
    interruptible: bool = key(
        False, "Whether a limit or the fuse may pause a running cycle, once all else is off"
    )


def read_heater(context: Context, name: str, raw: dict[str, object]) -> tuple[Heater, Devices] | None:
    where = ("loads", name)
    section = parse(context.document, where, HeaterSection, raw)
    if not _has_one_switch(context, where, raw, ("relay", "plug", "sg_ready")) or section is None:
        return None
    if section.power is None:
        context.note(where, "no 'power' is given: 3 kW is assumed")
    devices: Devices = {}
    comfort_c = None
    if reading := section.temperature:
        devices["thermometer"] = Thermometer(
            context.broker_for((*where, "temperature")), reading.topic, tuple(reading.path.split("."))
        )
        comfort_c = (
            -inf if reading.min is None else reading.min,
            inf if reading.max is None else reading.max,
        )
        if comfort_c[0] >= comfort_c[1] or comfort_c == (-inf, inf):
            context.document.complain(
                (*where, "temperature"), "give 'min', 'max', or both with min below max"
            )
    # A compressor must not restart against its own pressure.
    usual_s = 0.0 if section.kind == "water_heater" else 300.0
    heater = Heater(
        name,
        section.power or 3000.0,
        min_pause_s=usual_s if section.min_pause is None else section.min_pause,
        min_run_s=usual_s if section.min_run is None else section.min_run,
        pdr=section.pdr_terms(section.kind) if section.program else None,
        comfort_c=comfort_c,
        lines=line_numbers(section.lines),
    )
    if contacts := section.sg_ready:
        devices["switch"] = Relay(contacts.pins[0], contacts.active == "high", contacts.pins[1])
    else:
        devices["switch"] = _read_switch(context, where, section, heater.power_w)
    return heater, devices


def read_appliance(context: Context, name: str, raw: dict[str, object]) -> tuple[Appliance, Devices] | None:
    where = ("loads", name)
    section = parse(context.document, where, ApplianceSection, raw)
    if not _has_one_switch(context, where, raw, ("relay", "plug")) or section is None:
        return None
    if section.interruptible and not section.resumes:
        context.document.complain(
            (*where, "interruptible"), "a machine that does not resume cannot be interrupted: remove one"
        )
    if section.relay and section.button is None:
        context.note(
            where,
            "a relay measures nothing: ask for each start with a 'button' or the command `request`",
        )
    power_w, duration_s, rest_s = APPLIANCE_KINDS[section.kind]
    power_w = section.power or power_w
    detect = section.detect or _DetectSection.model_validate({})
    switch = _read_switch(context, where, section, power_w)
    appliance = Appliance(
        name,
        power_w=power_w,
        duration_s=section.duration or duration_s,
        program=section.program,
        max_wait_s=section.max_wait,
        answer_s=section.answer_within,
        detection=Detection(detect.above, detect.rest or rest_s, has_crease_guard=section.kind == "dryer"),
        metered=switch.capabilities.measures_power,
        resumes=section.resumes,
        interruptible=section.interruptible,
        lines=line_numbers(section.lines),
        stays_off_s=switch.capabilities.watchdog_s or 0.0,
    )
    devices: Devices = {"switch": switch}
    if section.button:
        devices["button"] = Button(section.button.pin)
    return appliance, devices


def _has_one_switch(context: Context, where: Where, raw: dict[str, object], keys: tuple[str, ...]) -> bool:
    if sum(raw.get(name) is not None for name in keys) == 1:
        return True
    context.document.complain(where, f"give one of {', '.join(map(repr, keys))}, like 'relay: {{pin: 17}}'")
    return False


def _read_switch(context: Context, where: Where, section: _SwitchKeys, rated_w: float) -> DeviceSpec:
    if plug := section.plug:
        is_appliance = isinstance(section, ApplianceSection)
        if plug.type != "zigbee2mqtt" and plug.base_topic != ZIGBEE_BASE_TOPIC:
            context.document.complain((*where, "plug", "base_topic"), "only zigbee2mqtt has one: remove it")
        broker = context.broker_for((*where, "plug"))
        return Plug(broker, plug.type, plug.topic, rated_w, is_appliance, plug.base_topic)
    assert section.relay is not None
    return Relay(section.relay.pin, section.relay.active == "high")
