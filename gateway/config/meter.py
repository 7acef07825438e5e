"""The section `meter`: the grid meter, and the fuse that it protects."""

from math import inf
from typing import Annotated

from pydantic import Field

from gateway.base import units
from gateway.base.fields import Section, between, key, parse
from gateway.config import kinds
from gateway.config.device_entries import read_device, with_keys_of
from gateway.core.settings import Mains
from gateway.ports.devices import DeviceSpec
from gateway.ports.kinds import Context, DeviceEntry


class MeterSection(Section):
    """The keys of any kind of meter."""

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


def read_meter(context: Context, raw: object, covered: bool) -> tuple[Mains, DeviceSpec] | None:
    document, where = context.document, ("meter",)
    section = parse(document, where, with_keys_of(kinds.METERS, MeterSection), raw)
    if section is None or not isinstance(raw, dict):
        return None
    meter = read_device(context, kinds.METERS, DeviceEntry(where, raw, section))
    if meter is None:
        return None
    if section.phases == 2:
        document.complain((*where, "phases"), "a connection has 1 or 3")
    if section.fuse and section.phases == 3 and meter.capabilities.measured_phases < 3:
        document.complain(
            (*where, "fuse"),
            "this meter does not show all three phases, so it cannot protect their fuses: "
            "give 'phases: 1' if the house has one, or leave 'fuse' out",
        )
    usable_a = inf if section.fuse is None else section.fuse - section.reserve
    if section.safe_current > usable_a:
        document.complain((*where, "safe_current"), "it is above the fuse less the reserve: lower it")
    if not (section.fuse or covered):
        context.note(
            where,
            "without 'fuse', or 'covers: house' in the contract, it guards against no overload: "
            "it serves for solar charging and for the costs",
        )
    mains = Mains(
        usable_a, section.safe_current, section.phases, context.voltage_v, section.stale_after, covered
    )
    return mains, meter
