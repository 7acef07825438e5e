"""What each kind of MQTT plug says, and how it is switched. Only a plug's first channel is used."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from gateway.devices.mqtt.payloads import field, number
from gateway.protocol.messages import DroppedError

PlugType = Literal["tasmota", "shelly-gen1", "shelly-gen2", "zigbee2mqtt"]

# A plug with a timer switches itself on this long after it was last told to be off.
AUTO_ON_S = 900
_MOST_CREDIBLE_W = 50_000


@dataclass(frozen=True)
class Report:
    power_w: float | None = None
    is_on: bool | None = None
    online: bool | None = None


Messages = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Dialect:
    # Each reader raises DroppedError for a garbled payload.
    readers: Mapping[str, Callable[[bytes], Report]]
    off: Messages
    on: Messages
    has_timer: bool = False
    # Sent to a plug that has to notice starts.
    report_often: Messages = ()
    ask_state: Messages = ()


def dialect(kind: PlugType, name: str) -> Dialect:
    if kind == "tasmota":
        order = f"cmnd/{name}"
        return Dialect(
            {
                f"tele/{name}/SENSOR": lambda payload: Report(_power(field(payload, "ENERGY", "Power"))),
                f"tele/{name}/LWT": _availability,
                f"stat/{name}/POWER": _state,
                f"stat/{name}/RESULT": _tasmota_state,
                f"tele/{name}/STATE": _tasmota_state,
            },
            # State 5 makes the pulse end in "on". It is undone with the cut, or the plug would boot off.
            off=(
                (f"{order}/PowerOnState", "5"),
                (f"{order}/PulseTime", f"{AUTO_ON_S + 100}"),
                (f"{order}/POWER", "OFF"),
            ),
            on=((f"{order}/POWER", "ON"), (f"{order}/PulseTime", "0"), (f"{order}/PowerOnState", "1")),
            has_timer=True,
            report_often=((f"{order}/TelePeriod", "10"),),
            ask_state=((f"{order}/STATE", ""),),
        )
    if kind == "shelly-gen1":
        relay = f"shellies/{name}/relay/0"
        readers = {
            relay: _state,
            f"{relay}/power": lambda payload: Report(_power(field(payload))),
            f"shellies/{name}/online": _availability,
        }
        return Dialect(readers, off=((f"{relay}/command", "off"),), on=((f"{relay}/command", "on"),))
    if kind == "shelly-gen2":
        return Dialect(
            {
                f"{name}/status/switch:0": _shelly_switch,
                f"{name}/events/rpc": lambda payload: _shelly_switch(payload, "params", "switch:0"),
                f"{name}/online": _availability,
            },
            off=((f"{name}/rpc", _switch_set(on=False, toggle_after=AUTO_ON_S)),),
            on=((f"{name}/rpc", _switch_set(on=True)),),
            ask_state=((f"{name}/command", "status_update"),),
            has_timer=True,
        )
    device = f"zigbee2mqtt/{name}"
    return Dialect(
        {
            device: lambda payload: Report(_power(field(payload, "power")), _flag(field(payload, "state"))),
            f"{device}/availability": _availability,
        },
        off=((f"{device}/set", '{"state":"OFF"}'),),
        on=((f"{device}/set", '{"state":"ON"}'),),
    )


def _power(value: object) -> float | None:
    # Cheap meters read a little below zero at rest.
    power_w = number(value[0] if isinstance(value, list) and value else value, "power", -10, _MOST_CREDIBLE_W)
    return None if power_w is None else max(0.0, power_w)


def _flag(value: object) -> bool | None:
    if value is None or isinstance(value, bool):
        return value
    word = value.strip().lower() if isinstance(value, str) else ""
    if word not in ("on", "online", "true", "off", "offline", "false", "overpower"):
        raise DroppedError("the state is not known")
    return word in ("on", "online", "true")


def _state(payload: bytes) -> Report:
    return Report(is_on=_flag(payload[:20].decode(errors="replace")))


def _tasmota_state(payload: bytes) -> Report:
    return Report(is_on=_flag(field(payload, "POWER") or field(payload, "POWER1")))


def _availability(payload: bytes) -> Report:
    return Report(
        online=_flag(field(payload, "state")) if payload.startswith(b"{") else _state(payload).is_on
    )


def _shelly_switch(payload: bytes, *path: str) -> Report:
    return Report(_power(field(payload, *path, "apower")), _flag(field(payload, *path, "output")))


def _switch_set(**params: object) -> str:
    return json.dumps(
        {"id": 1, "src": "energy-gateway", "method": "Switch.Set", "params": {"id": 0, **params}}
    )
