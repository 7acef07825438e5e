"""A house that listens to every kind of topic, and messages to flood it with."""

import json
import time

from testkit.home import charger, write_config
from testkit.mosquitto import limit_payload, stamp

LIMITS = "dso/v1/homes/home-1/limit"
_SECTIONS = """
contract: {max_power: 14 kW, min_power: 12 kW, max_reduction: 3h}
meter: {topic: grid, stale_after: 10min}
prices: {topic: prices}"""
_OTHERS = {
    "boiler": {
        "kind": "water_heater",
        "power": "0.1 kW",
        "relay": {"pin": 17},
        "program": "pdr",
        "temperature": {"topic": "tank", "min": "45 °C"},
    },
    "washer": {"kind": "washing_machine", "plug": {"type": "tasmota", "topic": "w"}, "program": "admission"},
}


def flooded_house(folder, broker_url, port):
    garage = charger(port, policy="fastest", usual={"energy": "20 kWh", "by": "07:00"})
    path = write_config(folder, broker_url, _SECTIONS, garage=garage, **_OTHERS)
    path.write_text(path.read_text().replace("local_mqtt: {", "local_mqtt: {home_assistant: true, "))
    return path


def _span(issued, start, end, **fields):
    return json.dumps({"issued": stamp(issued), "start": stamp(start), "end": stamp(end), **fields})


def garbage(number, began):
    return LIMITS, [b"\xff" * 200, "[" * 5000, limit_payload(-number), f'{{"issued": {number}}}'][number % 4]


def duplicates(number, began):
    return LIMITS, limit_payload(13_000, now=began)


def distinct_limits(number, began):
    """Each outranks the one before and breaks the contract. One issued now outranks them."""
    now = time.time()
    return LIMITS, _span(began - 3600 + number / 1000, now, now + 3600, limit_w=7000 + number % 4001)


def announcements(number, began):
    start = began + 7200 + 2 * number
    return LIMITS, _span(began, start, start + 1, limit_w=number % 11_000)


def other_topics(number, began):
    now, turn = time.time(), number // 6
    return [
        ("grid", str(turn % 900)),
        ("tank", str(40 + turn % 11)),
        ("tele/w/LWT", ("Online", "Offline")[turn % 2]),
        ("tele/w/SENSOR", json.dumps({"ENERGY": {"Power": turn % 3}})),
        ("dso/v1/cells/c/pdr/water_heater", _span(now, now, now + 300, scheme="br", z=turn % 100 / 100)),
        ("dso/v1/homes/home-1/admission/decision", json.dumps({"id": str(number), "admit": True})),
    ][number % 6]


def prices_and_commands(number, began):
    turn = number // 4
    hours = [{"start": stamp(began + 3600 * hour), "price": (turn + hour) % 50 / 100} for hour in range(24)]
    return [
        ("prices", json.dumps(hours)),
        ("energy-gateway/home-1/loads/garage/target/set", str(20 + turn % 20)),
        ("energy-gateway/home-1/loads/boiler/opt_out/set", ("ON", "OFF", "?")[turn % 3]),
        ("homeassistant/status", "online"),
    ][number % 4]


KINDS = (garbage, duplicates, distinct_limits, announcements, other_topics, prices_and_commands)
