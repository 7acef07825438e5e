"""The sections `meter` and `contact`: what the house measures, and the operator's wire."""

from collections.abc import Mapping
from math import inf
from typing import Annotated, Literal

from pydantic import Field, PlainValidator

from gateway.base import units
from gateway.base.fields import FileName, Pin, Section, Topic, between, key, parse
from gateway.config.loads import Context
from gateway.config.port import PortKeys, check_port, port_of, profile_named
from gateway.core.limits.section14a import shared_budget_w
from gateway.core.settings import Home, Mains
from gateway.devices.endpoint import MeterDevice, MeterTopic
from gateway.devices.modbus.profile import CURRENTS, POWERS, MeterProfile
from gateway.sources.contact import Contact

_Keys = Annotated[tuple[str, ...], Field(min_length=1, max_length=3)]
_TOPIC_KEYS = {"key", "phase_powers", "phase_currents", "power_unit"}


class MeterSection(PortKeys):
    profile: FileName | None = key(None, "A [built-in meter](devices.md#meters), or a [file](profiles.md)")
    topic: Topic | None = key(None, "In place of a profile: a topic under `local_mqtt` with a number or JSON")
    power_key: str = key("power", "Where the total power is in that JSON; dots nest", alias="key")
    phase_powers: _Keys | None = key(None, "The keys of each phase's power, in place of `key`")
    phase_currents: _Keys | None = key(None, "The keys of each phase's current")
    power_unit: Literal["W", "kW"] = key("W", "Of the topic's powers")
    invert: bool = key(False, "For a meter that shows import as negative")
    fuse: Annotated[float, between(units.current_a, "10 A", "1000 A")] | None = key(
        None, "The main fuse, on each phase. Without it no fuse is protected"
    )
    phases: Annotated[int, Field(ge=1, le=3)] = key(3, "Of the house's connection: 1 or 3")
    reserve: Annotated[float, between(units.current_a, "0 A", "100 A")] = key(
        "1 A", "Kept free under the fuse"
    )
    safe_current: Annotated[float, between(units.current_a, "0 A", "1000 A")] = key(
        "6 A", "What all chargers share on each phase while the meter is silent"
    )
    stale_after: Annotated[float, between(units.duration_s, "1s", "10min")] = key(
        "15s", "An older reading counts as silence"
    )


def _limit_w(text: object) -> float | None:
    return None if str(text).lower().lstrip("§ ") == "14a" else units.power_w(text)


class ContactSection(Section):
    pin: Pin = key(..., "The GPIO pin (BCM). The contact joins it to ground")
    limit: Annotated[float | None, PlainValidator(_limit_w, json_schema_input_type=str)] = key(
        ..., "A power, or `14a` for Germany's [shared budget](house.md#germany-14a)"
    )
    active: Literal["closed", "open"] = key("closed", "When the limit holds")


def read_meter(context: Context, raw: object, covered: bool) -> tuple[Mains, MeterDevice | MeterTopic] | None:
    document, where = context.document, ("meter",)
    section = parse(document, where, MeterSection, raw)
    if section is None or not isinstance(raw, dict):
        return None
    source = _topic(context, section, raw) if section.topic else _device(context, section, raw)
    if source is None:
        return None
    if isinstance(source, MeterTopic):
        lines = max(len(source.powers), len(source.currents))
    else:
        lines = max(len(source.profile.registers.keys() & names) for names in (CURRENTS, POWERS))
    if section.phases == 2:
        document.complain((*where, "phases"), "a connection has 1 or 3")
    if section.fuse and section.phases == 3 and lines < 3:
        document.complain(
            (*where, "fuse"),
            "this meter does not show all three phases, so it cannot protect their fuses: "
            "give 'phases: 1' if the house has one, or leave 'fuse' out",
        )
    usable_a = inf if section.fuse is None else section.fuse - section.reserve
    if section.safe_current > usable_a:
        document.complain((*where, "safe_current"), "it is above the fuse less the reserve: lower it")
    if not (section.fuse or covered):
        context.note(where, "without 'fuse', or 'covers: house' in the contract, it is only shown")
    return Mains(
        usable_a, section.safe_current, section.phases, context.voltage_v, section.stale_after, covered
    ), source


def read_contact(context: Context, raw: object, home: Home, kinds: Mapping[str, object]) -> Contact | None:
    section = parse(context.document, ("contact",), ContactSection, raw)
    if section is None:
        return None
    limit_w = section.limit
    if limit_w is None:
        groups_w = (
            sum(one.power_w for one in home.heaters if kinds[one.name] == kind)
            for kind in ("heat_pump", "air_conditioner")
        )
        limit_w = shared_budget_w([one.full_power_w for one in home.chargers], *groups_w)
        context.note(("contact", "limit"), f"under §14a these loads share {limit_w / 1000:g} kW")
    return Contact(section.pin, limit_w, section.active == "closed")


def _device(context: Context, section: MeterSection, raw: Mapping[str, object]) -> MeterDevice | None:
    document, where = context.document, ("meter",)
    if section.profile is None:
        document.complain(where, "give either 'profile' (Modbus) or 'topic' (MQTT)")
        return None
    for name in raw.keys() & _TOPIC_KEYS:
        document.complain((*where, name), "this goes with 'topic': remove it")
    check_port(document, where, raw)
    profile = profile_named(document, where, section.profile, MeterProfile)
    return MeterDevice(profile, *port_of(document, section, profile), section.invert) if profile else None


def _topic(context: Context, section: MeterSection, raw: Mapping[str, object]) -> MeterTopic:
    for name in raw.keys() & {"profile", *PortKeys.keys()}:
        context.document.complain(("meter", name), "this is for a Modbus meter: remove it, or 'topic'")
    powers, currents = (
        tuple(tuple(name.split(".")) for name in names or ())
        for names in (section.phase_powers, section.phase_currents)
    )
    broker, factor = context.broker_for(("meter", "topic")), 1000.0 if section.power_unit == "kW" else 1.0
    return MeterTopic(
        broker,
        section.topic or "",
        tuple(section.power_key.split(".")),
        powers,
        currents,
        factor,
        section.invert,
    )
