"""What a Modbus device shows, in plain units, and what is probably wrong if that makes no sense."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from gateway.core.model.readings import ChargerReading, Offline
from gateway.devices.grid_readings import CREDIBLE_V, MOST_CREDIBLE_A, MOST_CREDIBLE_W
from gateway.devices.modbus.bus import (
    Bus,
    DeviceError,
    LineSettingsError,
    RefusedError,
    UnreachableError,
    shared_bus,
)
from gateway.devices.modbus.port import SerialPort, Unit
from gateway.devices.modbus.profile import DeviceProfile
from gateway.devices.modbus.registers import decode, plan_reads
from gateway.devices.modbus.station import Values, number
from gateway.ports.devices import DeviceContext, Finding, Reading

_USUAL_UNITS = (1, 255, 2)
_USUAL_PORT = 502

# Each register's 16-bit words, as they came.
Words = Mapping[str, Sequence[int]]

# By how a register's name begins: its unit, and the sizes that are credible besides 0.
_QUANTITIES = {
    "voltage": ("V", *CREDIBLE_V),
    "current": ("A", 0.0, MOST_CREDIBLE_A),
    "power": ("W", 0.0, MOST_CREDIBLE_W),
    "energy": ("Wh", 0.0, 1e10),
    "setpoint": ("A", 0.0, 100.0),
    "limit": ("A", 0.0, 100.0),
    "failsafe": ("A", 0.0, 256.0),
    "watchdog": ("s", 0.0, 1e6),
}


def unit_of(name: str) -> str:
    return _QUANTITIES.get(name.split("_")[0], ("",))[0]


def diagnose_charger(
    profile: DeviceProfile, unit: Unit, values: Values, words: Words, reading: Reading
) -> Finding:
    device = f"{profile.name} at {unit}"
    if isinstance(reading, Offline):
        return Finding(device, {}, reading.cause, [profile.notes.strip()])
    assert isinstance(reading, ChargerReading)
    problem, hints = find_nonsense(profile, values, words)
    if reading.plug == "fault" and not problem:
        problem = "it reports a fault, or a state that the profile does not know"
    shown = {"car": reading.plug.replace("_", " "), **values}
    return Finding(device, shown, problem, [*hints, *filter(None, [reading.warning])])


def _is_credible(name: str, value: object) -> bool:
    _, least, most = _QUANTITIES.get(name.split("_")[0], ("", 0.0, float("inf")))
    return not isinstance(value, float) or value == 0 or least <= abs(value) <= most


def find_nonsense(profile: DeviceProfile, values: Values, words: Words) -> tuple[str | None, list[str]]:
    """Returns the first value that cannot be true, as a problem with hints; or None."""

    def swapped(name: str) -> object:
        return decode(profile.registers[name], words[name][::-1])

    def is_vanishing(name: str) -> bool:
        """A float with its words swapped is often too small to show."""
        return profile.registers[name].type[0] == "f" and values[name] == 0 and bool(swapped(name))

    odd = [
        name
        for name in values
        if not _is_credible(name, values[name]) or (name.startswith("voltage") and is_vanishing(name))
    ]
    if not odd:
        return None, []
    problem = f"{odd[0]} reads {number(values, odd[0]):g} {unit_of(odd[0])}, which cannot be"
    if all(_is_credible(name, swapped(name)) for name in odd):
        order = "low_first" if profile.registers[odd[0]].word_order == "high_first" else "high_first"
        return problem, [
            f"with its words swapped it reads {swapped(odd[0])}: the profile needs 'word_order: {order}'"
        ]
    return problem, [
        "is it the right profile? In your own, check the address (from 0), the type and the scale"
    ]


async def hints_for_silence(
    profile: DeviceProfile, unit: Unit, context: DeviceContext, error: DeviceError
) -> list[str]:
    """Returns what to try for a device that cannot be read. It may ask a few other units."""
    port = unit.port
    if isinstance(error, LineSettingsError):
        return [
            "or set the device to what this port can do, and give its 'baudrate', 'parity' and 'stopbits'"
        ]
    if isinstance(error, UnreachableError) and isinstance(port, SerialPort):
        others = ", ".join(sorted(str(path) for path in Path("/dev/serial/by-id").glob("*"))) or "none"
        return [f"is the adapter plugged in, and are you in the group dialout? Adapters found: {others}"]
    if isinstance(error, UnreachableError):
        usual = "" if getattr(port, "port", None) == _USUAL_PORT else f"; the usual port is {_USUAL_PORT}"
        return [f"check the address and the port, and that Modbus TCP is switched on in the device{usual}"]
    if (answering := await _unit_that_answers(profile, unit, shared_bus(context, port))) is not None:
        return [f"unit {answering} answers: set 'unit: {answering}'"]
    if isinstance(error, RefusedError):
        return ["it answers, but lacks this model's registers: is it the right profile?"]
    if isinstance(port, SerialPort):
        return [f"check the unit, that A and B are not swapped, and the settings: {port.line_settings}"]
    other = "tcp" if port.framing == "rtu" else "rtu"
    return [
        "the port is open but silent: is something else connected, or does a converter need 'framing: "
        f"{other}'?"
    ]


async def _unit_that_answers(profile: DeviceProfile, silent: Unit, bus: Bus) -> int | None:
    needed = [name for name in profile.polled() if not profile.registers[name].optional]
    first = plan_reads(profile.registers, needed, profile.blocks)[0]
    for unit in dict.fromkeys((profile.unit, *_USUAL_UNITS)):
        if unit != silent.number:
            with suppress(DeviceError):
                await asyncio.sleep(max(profile.request_gap, profile.read_gap))
                await bus.read(unit, first, profile.line_gap)
                return unit
    return None
