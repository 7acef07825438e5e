"""The entries under `loads` that are switched on and off: heaters and appliances."""

from math import inf
from typing import Annotated, Literal

from pydantic import Field

from gateway import units
from gateway.config.document import Where
from gateway.config.fields import Duration, Section, between, matching, parse
from gateway.config.loads import Context, Pause
from gateway.config.programs import PdrKeys
from gateway.core.cycles import Detection
from gateway.core.settings import Appliance, Heater
from gateway.devices.dialects import PlugType, dialect
from gateway.devices.endpoint import Plug, RelayPin, Sensor, Wiring
from gateway.devices.plug import STAYS_OFF_S
from gateway.links.broker import Broker

HEATER_KINDS = ("water_heater", "air_conditioner", "heat_pump")
# Power, length of a cycle, and the longest rest within one. A dishwasher dries at rest before it last pumps.
APPLIANCE_KINDS = {
    "washing_machine": (2200.0, 7200.0, 1800.0),
    "dishwasher": (2200.0, 7200.0, 2700.0),
    "dryer": (2600.0, 5400.0, 1800.0),
}

ActivePower = Annotated[float, between(units.power_w, "1 W", "2 kW")]
_RatedPower = Annotated[float, between(units.power_w, "1 W", "100 kW")]
_Pin = Annotated[int, Field(ge=0, le=27)]
_Celsius = Annotated[float, between(units.celsius, "-30 °C", "100 °C")]
_Topic = Annotated[
    str, matching(r"[^+#\x00-\x1f\x7f-\x9f\ud800-\udfff]{1,200}", "expected an MQTT topic, without + or #")
]


class _RelaySection(Section):
    pin: _Pin
    active: Literal["high", "low"] = "high"


class _SgReadySection(Section):
    pins: tuple[_Pin, _Pin]
    active: Literal["high", "low"] = "high"


class _ButtonSection(Section):
    pin: _Pin


class _PlugSection(Section):
    type: PlugType
    topic: _Topic


class _TemperatureSection(Section):
    topic: _Topic
    key: str = "temperature"
    min: _Celsius = -inf
    max: _Celsius = inf


class _DetectSection(Section):
    above: ActivePower = Detection().active_w
    rest: Annotated[float, between(units.duration_s, "1s", "6h")] | None = None


class _HeaterSection(PdrKeys):
    relay: _RelaySection | None = None
    plug: _PlugSection | None = None
    sg_ready: _SgReadySection | None = None
    power: _RatedPower | None = None
    min_pause: Pause | None = None
    min_run: Pause | None = None
    program: Literal["pdr"] | None = None
    temperature: _TemperatureSection | None = None


class _ApplianceSection(Section):
    kind: str
    relay: _RelaySection | None = None
    plug: _PlugSection | None = None
    button: _ButtonSection | None = None
    power: _RatedPower | None = None
    duration: Annotated[float, between(units.duration_s, "1s", "24h")] | None = None
    program: Literal["admission", "ddls"] | None = None
    max_wait: Duration = 4 * 3600.0
    answer_within: Annotated[float, between(units.duration_s, "1s", "15min")] = 60.0
    detect: _DetectSection | None = None
    resumes: bool = True
    interruptible: bool = False


def read_heater(context: Context, name: str, raw: dict[str, object]) -> tuple[Heater, Wiring] | None:
    where = ("loads", name)
    section = parse(context.document, where, _HeaterSection, raw)
    if not _has_one_switch(context, where, raw, ("relay", "plug", "sg_ready")) or section is None:
        return None
    if section.power is None:
        context.note(where, "no 'power' is given: 3 kW is assumed")
    sensor, comfort_c = None, None
    if reading := section.temperature:
        sensor = Sensor(
            _local_broker(context, (*where, "temperature")), reading.topic, tuple(reading.key.split("."))
        )
        comfort_c = (reading.min, reading.max)
        if reading.min >= reading.max or comfort_c == (-inf, inf):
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
        pdr=section.pdr_terms() if section.program else None,
        comfort_c=comfort_c,
    )
    if contacts := section.sg_ready:
        return heater, Wiring(
            RelayPin(contacts.pins[0], contacts.active == "high", contacts.pins[1]), sensor=sensor
        )
    return heater, Wiring(_switch(context, where, section.relay, section.plug), sensor=sensor)


def read_appliance(context: Context, name: str, raw: dict[str, object]) -> tuple[Appliance, Wiring] | None:
    where = ("loads", name)
    section = parse(context.document, where, _ApplianceSection, raw)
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
    detect, plug = section.detect or _DetectSection.model_validate({}), section.plug
    appliance = Appliance(
        name,
        power_w=section.power or power_w,
        duration_s=section.duration or duration_s,
        program=section.program,
        max_wait_s=section.max_wait,
        answer_s=section.answer_within,
        detection=Detection(detect.above, detect.rest or rest_s),
        metered=plug is not None,
        resumes=section.resumes,
        interruptible=section.interruptible,
        stays_off_s=STAYS_OFF_S if plug and dialect(plug.type, plug.topic).has_timer else 0.0,
    )
    return appliance, Wiring(
        _switch(context, where, section.relay, plug), section.button.pin if section.button else None
    )


def _has_one_switch(context: Context, where: Where, raw: dict[str, object], keys: tuple[str, ...]) -> bool:
    if sum(raw.get(key) is not None for key in keys) == 1:
        return True
    context.document.complain(where, f"give one of {', '.join(map(repr, keys))}, like 'relay: {{pin: 17}}'")
    return False


def _switch(
    context: Context, where: Where, relay: _RelaySection | None, plug: _PlugSection | None
) -> RelayPin | Plug:
    if plug:
        return Plug(_local_broker(context, (*where, "plug")), plug.type, plug.topic)
    assert relay is not None
    return RelayPin(relay.pin, relay.active == "high")


def _local_broker(context: Context, where: Where) -> Broker:
    if "local_mqtt" not in context.document.root:
        context.document.complain(
            where, "this needs the house's broker: add 'local_mqtt: {url: mqtt://HOST}'"
        )
    # Without one there is a complaint, so the stand-in is never used.
    return context.local_broker or Broker("", 0)
