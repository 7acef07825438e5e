"""Devices as retained messages: one discovery message and one plain state for each entity."""

import json
from collections.abc import Iterable

from gateway.frontends.home_assistant.entities import Device, Entity
from gateway.frontends.home_assistant.topics import OFFLINE, ONLINE, Topics

_LONGEST_STATE = 255


def messages(topics: Topics, devices: Iterable[Device]) -> dict[str, str]:
    """Returns each retained topic's payload, in an order that never shows a stale value as available."""
    availability = {}
    states = {}
    configs = {}
    for device in devices:
        base = topics.device(device.load)
        if any(entity.is_reading for entity in device.entities):
            availability[f"{base}/reading"] = ONLINE if device.has_reading else OFFLINE
        for entity in device.entities:
            config_topic = topics.config(entity.component, device.load, entity.key)
            configs[config_topic] = _discovery_payload(topics, device, entity)
            if entity.component != "button":
                states[f"{base}/{entity.key}"] = _state_payload(entity.value)
    unavailable = {topic: word for topic, word in availability.items() if word == OFFLINE}
    return unavailable | states | configs | availability | {topics.status: ONLINE}


def _discovery_payload(topics: Topics, device: Device, entity: Entity) -> str:
    """Returns an entity's discovery message. It holds no template, and the owner's words only as a name."""
    base = topics.device(device.load)
    topic = f"{base}/{entity.key}"
    device_info = {"identifiers": [base], "name": device.load or topics.home_id, "model": device.model}
    needed = [topics.status, f"{base}/reading"] if entity.is_reading else [topics.status]
    config = {
        "name": entity.name,
        "unique_id": topic,
        "device": device_info | ({"via_device": topics.root} if device.load else {}),
        "origin": {"name": "home-energy-gateway"},
        "availability": [{"topic": availability_topic} for availability_topic in needed],
        "availability_mode": "all",
        **entity.options,
    }
    if entity.component != "button":
        config["state_topic"] = topic
    if entity.is_control:
        config["command_topic"] = f"{topic}/set"
    return json.dumps(config)


def _state_payload(value: object) -> str:
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    # Home Assistant reads "None" as unknown.
    text = str(value)
    return text if len(text) <= _LONGEST_STATE else f"{text[: _LONGEST_STATE - 1]}…"
