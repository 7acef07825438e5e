"""Devices as retained messages: one discovery message and one plain state for each entity."""

import json
from collections.abc import Iterable

from gateway.frontends.home_assistant.entities import Device, Entity
from gateway.frontends.home_assistant.topics import OFFLINE, ONLINE, Topics

_LONGEST_STATE = 255


def messages(topics: Topics, devices: Iterable[Device]) -> dict[str, str]:
    """In an order in which no stale value is ever shown as available."""
    readings, states, configs = {}, {}, {}
    for device in devices:
        base = topics.device(device.load)
        if any(entity.is_reading for entity in device.entities):
            readings[f"{base}/reading"] = ONLINE if device.has_reading else OFFLINE
        for entity in device.entities:
            configs[topics.config(entity.component, device.load, entity.key)] = _config(
                topics, device, entity
            )
            if entity.component != "button":
                states[f"{base}/{entity.key}"] = _state(entity.value)
    going = {topic: word for topic, word in readings.items() if word == OFFLINE}
    return going | states | configs | readings | {topics.status: ONLINE}


def _config(topics: Topics, device: Device, entity: Entity) -> str:
    """It holds no template, and the owner's words only as a name."""
    base = topics.device(device.load)
    topic = f"{base}/{entity.key}"
    described = {"identifiers": [base], "name": device.load or topics.home_id, "model": device.model}
    needed = [topics.status, f"{base}/reading"] if entity.is_reading else [topics.status]
    config = {
        "name": entity.name,
        "unique_id": topic,
        "device": described | ({"via_device": topics.root} if device.load else {}),
        "origin": {"name": "home-energy-gateway"},
        "availability": [{"topic": one} for one in needed],
        "availability_mode": "all",
        **entity.options,
    }
    if entity.component != "button":
        config["state_topic"] = topic
    if entity.is_control:
        config["command_topic"] = f"{topic}/set"
    return json.dumps(config)


def _state(value: object) -> str:
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    # Home Assistant reads "None" as unknown.
    text = str(value)
    return text if len(text) <= _LONGEST_STATE else f"{text[: _LONGEST_STATE - 1]}…"
