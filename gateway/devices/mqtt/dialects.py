"""What each kind of MQTT plug says, and how it is switched. Only a plug's first channel is used."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from gateway.devices.mqtt.payloads import check_size, field, number
from gateway.protocol.messages import DroppedError

PlugType = Literal["tasmota", "shelly-gen1", "shelly-gen2", "zigbee2mqtt"]

# A plug with a timer switches itself on this long after it was last told to be off.
AUTO_ON_S = 900
ZIGBEE_BASE_TOPIC = "zigbee2mqtt"
_MOST_CREDIBLE_W = 50_000


@dataclass(frozen=True)
class Report:
    power_w: float | None = None
    is_on: bool | None = None
    online: bool | None = None
    # Of Zigbee2MQTT, through which the plug is reached.
    bridge_online: bool | None = None


Messages = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Dialect:
    # Each reader raises DroppedError for a garbled payload.
    readers: Mapping[str, Callable[[bytes], Report]]
    off: Messages
    on: Messages
    # Makes it report its state and its power.
    ask: Messages
    has_timer: bool = False
    # Sent to a plug that has to notice starts.
    report_often: Messages = ()
    # Each of its messages carries the last known power, whether or not that was measured again.
    repeats_power: bool = False


def dialect(kind: PlugType, name: str, base_topic: str = ZIGBEE_BASE_TOPIC) -> Dialect:
    if kind == "tasmota":
        return _tasmota(name)
    if kind == "shelly-gen1":
        return _shelly_gen1(name)
    if kind == "shelly-gen2":
        return _shelly_gen2(name)
    return _zigbee2mqtt(name, base_topic)


def _tasmota(name: str) -> Dialect:
    order = f"cmnd/{name}"
    return Dialect(
        readers={
            f"tele/{name}/SENSOR": _tasmota_power,
            f"stat/{name}/STATUS10": lambda payload: _tasmota_power(payload, "StatusSNS"),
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
        ask=((f"{order}/STATE", ""), (f"{order}/STATUS", "10")),
        has_timer=True,
        report_often=((f"{order}/TelePeriod", "10"),),
    )


def _shelly_gen1(name: str) -> Dialect:
    relay = f"shellies/{name}/relay/0"
    return Dialect(
        readers={
            relay: _state,
            f"{relay}/power": lambda payload: Report(_power(field(payload))),
            f"shellies/{name}/online": _availability,
        },
        off=((f"{relay}/command", "off"),),
        on=((f"{relay}/command", "on"),),
        ask=((f"shellies/{name}/command", "update"),),
    )


def _shelly_gen2(name: str) -> Dialect:
    return Dialect(
        readers={
            f"{name}/status/switch:0": _shelly_switch,
            f"{name}/events/rpc": lambda payload: _shelly_switch(payload, "params", "switch:0"),
            f"{name}/online": _availability,
        },
        off=((f"{name}/rpc", _switch_set(on=False, toggle_after=AUTO_ON_S)),),
        on=((f"{name}/rpc", _switch_set(on=True)),),
        ask=((f"{name}/command", "status_update"),),
        has_timer=True,
    )


def _zigbee2mqtt(name: str, base_topic: str) -> Dialect:
    device = f"{base_topic}/{name}"
    return Dialect(
        readers={
            device: lambda payload: Report(_power(field(payload, "power")), _flag(field(payload, "state"))),
            f"{device}/availability": _availability,
            f"{base_topic}/bridge/state": lambda payload: Report(bridge_online=_is_online(payload)),
        },
        off=((f"{device}/set", '{"state":"OFF"}'),),
        on=((f"{device}/set", '{"state":"ON"}'),),
        ask=((f"{device}/get", '{"state":"","power":""}'),),
        repeats_power=True,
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
    check_size(payload)
    return Report(is_on=_flag(payload[:20].decode(errors="replace")))


def _tasmota_state(payload: bytes) -> Report:
    return Report(is_on=_flag(field(payload, "POWER") or field(payload, "POWER1")))


def _tasmota_power(payload: bytes, *path: str) -> Report:
    return Report(_power(field(payload, *path, "ENERGY", "Power")))


def _availability(payload: bytes) -> Report:
    return Report(online=_is_online(payload))


def _is_online(payload: bytes) -> bool:
    """Reads a bare word, or one under `state` in a JSON object."""
    is_online = _flag(field(payload, "state")) if payload.startswith(b"{") else _state(payload).is_on
    if is_online is None:
        raise DroppedError("the state is not known")
    return is_online


def _shelly_switch(payload: bytes, *path: str) -> Report:
    return Report(_power(field(payload, *path, "apower")), _flag(field(payload, *path, "output")))


def _switch_set(**params: object) -> str:
    return json.dumps(
        {"id": 1, "src": "energy-gateway", "method": "Switch.Set", "params": {"id": 0, **params}}
    )
