"""What a device shows, in plain units, and what is probably wrong if that makes no sense."""

from collections.abc import Mapping, Sequence
from typing import Any

from gateway.core.model.readings import ChargerReading, GridReading, Offline, SwitchReading
from gateway.devices.endpoint import ChargerDevice, MeterDevice, MeterTopic, Plug, RelayPin
from gateway.devices.meter import CREDIBLE_V, MOST_CREDIBLE_A, MOST_CREDIBLE_W
from gateway.devices.modbus.profile import DeviceProfile
from gateway.devices.modbus.registers import decode
from gateway.devices.modbus.station import Values, number

Finding = dict[str, Any]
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


def finding(
    name: str, device: str, values: Mapping[str, object], problem: str | None, hints: Sequence[str] = ()
) -> Finding:
    return {
        "name": name,
        "device": device,
        "ok": not problem,
        "values": dict(values),
        "problem": problem,
        "hints": list(hints),
    }


def charger_finding(
    name: str, device: ChargerDevice, values: Values, words: Words, reading: ChargerReading | Offline
) -> Finding:
    if isinstance(reading, Offline):
        return finding(name, _described(device), {}, reading.cause, [device.profile.notes.strip()])
    problem, hints = _nonsense(device.profile, values, words)
    if reading.plug == "fault" and not problem:
        problem = "it reports a fault, or a state that the profile does not know"
    shown = {"car": reading.plug.replace("_", " "), **values}
    return finding(name, _described(device), shown, problem, [*hints, *filter(None, [reading.warning])])


def meter_finding(
    source: MeterDevice | MeterTopic | None, values: Values, words: Words, reading: GridReading | Offline
) -> Finding:
    problem, hints = (
        _nonsense(source.profile, values, words) if isinstance(source, MeterDevice) else (None, [])
    )
    if isinstance(reading, Offline):
        problem = problem or reading.cause
    elif not values:
        values = {"power": reading.power_w} | {
            f"current_l{n}": amps for n, amps in enumerate(reading.currents_a, start=1)
        }
    if isinstance(reading, GridReading) and reading.power_w < 0:
        hints.append("it shows export: if nothing is generating now, set 'invert: true'")
    described = (
        _described(source) if isinstance(source, MeterDevice) else f"the topic {source and source.topic}"
    )
    return finding("meter", described, values, problem, hints)


def switch_finding(name: str, switch: RelayPin | Plug, reading: SwitchReading | Offline) -> Finding:
    is_plug = isinstance(switch, Plug)
    device = (
        f"{switch.type} plug {switch.topic!r}"
        if isinstance(switch, Plug)
        else f"relay on GPIO {switch.number}"
    )
    if isinstance(reading, Offline):
        return finding(name, device, {}, reading.cause)
    if is_plug and reading.power_w is None:
        hint = "check its topic, its type and its broker; some plugs report only every few minutes"
        return finding(name, device, {}, "it has reported no power yet", [hint])
    return finding(name, device, {"power": reading.power_w} if is_plug else {}, None)


def _described(device: ChargerDevice | MeterDevice) -> str:
    return f"{device.profile.name} at {device.port}, unit {device.unit}"


def _is_credible(name: str, value: object) -> bool:
    _, least, most = _QUANTITIES.get(name.split("_")[0], ("", 0.0, float("inf")))
    return not isinstance(value, float) or value == 0 or least <= abs(value) <= most


def _nonsense(profile: DeviceProfile, values: Values, words: Words) -> tuple[str | None, list[str]]:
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
