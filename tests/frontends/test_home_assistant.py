"""Home Assistant's side of a real broker, facing the real gateway and an emulated charger."""

import asyncio
import json
import re
import shutil
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dso_sim.house.models.alfen import AlfenEve
from dso_sim.house.server import serve
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base import supervisor
from gateway.base.clock import Clock
from gateway.base.supervisor import Faults
from gateway.base.tasks import running
from gateway.config.load import load_config
from gateway.frontends.home_assistant import announcer, link
from gateway.frontends.home_assistant.discovery import messages
from gateway.frontends.home_assistant.entities import Device, Entity
from gateway.frontends.home_assistant.memory import Counter
from gateway.frontends.home_assistant.topics import Topics, safe_id
from gateway.runtime.daemon import run_gateway
from testkit.home import CONTRACT, charger, daemon, write_config
from testkit.tools import until

ROOT = "energy-gateway/home-1"
BOILER = {"kind": "water_heater", "power": "2 kW", "plug": {"type": "tasmota", "topic": "boiler"}}
parsed = cache(json.loads)


class Assistant:
    """It knows only what discovery tells it, and finds an entity by its device's name and its own."""

    def __init__(self, client):
        self.client, self.latest, self.heard = client, {}, []

    async def listen(self):
        async for message in self.client.messages:
            topic, text = message.topic.value, message.payload.decode(errors="replace")
            self.heard.append((topic, text))
            self.latest[topic] = text

    @property
    def entities(self):
        configs = [parsed(text) for topic, text in self.latest.items() if topic.endswith("/config") and text]
        return {(one["device"]["name"], one["name"]): one for one in configs}

    def state(self, device, name):
        if (entity := self.entities.get((device, name))) is None:
            return "absent"
        if any(self.latest.get(one["topic"]) != "online" for one in entity["availability"]):
            return "unavailable"
        return self.latest.get(entity["state_topic"], "absent").replace("None", "unknown")

    async def sees(self, device, name, state):
        """Each entity has a topic of its own, so seeing one change says nothing yet about another."""
        await until(lambda: self.state(device, name) == state)

    async def sets(self, device, name, payload, retain=False):
        await self.client.publish(self.entities[device, name]["command_topic"], payload, qos=1, retain=retain)


@asynccontextmanager
async def assistant_on(mosquitto):
    async with mosquitto.client() as client:
        await client.subscribe([("homeassistant/#", 0), ("energy-gateway/#", 0)])
        assistant = Assistant(client)
        async with running(assistant.listen()):
            yield assistant


async def retained(mosquitto):
    async with assistant_on(mosquitto) as fresh:
        await fresh.client.publish("homeassistant/end", "end")
        await until(lambda: fresh.latest.pop("homeassistant/end", None))
        return fresh.latest


class House:
    def __init__(self, folder, mosquitto, served, box):
        self.folder, self.mosquitto, self.served, self.box = folder, mosquitto, served, box

    def file(self, on=True, extra=CONTRACT, **loads):
        loads = loads or {"garage": charger(self.served.port)}
        path = write_config(self.folder, self.mosquitto.url, extra, **loads)
        section = f"local_mqtt: {{home_assistant: {str(on).lower()}, "
        path.write_text(path.read_text().replace("local_mqtt: {", section))
        return path

    def run(self, **keys):
        return run_gateway(load_config(self.file(**keys)), self.box.clock)


@pytest.fixture
async def house(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(announcer, "PERIOD_S", 0.05)
    monkeypatch.setattr(announcer, "ENERGY_PERIOD_S", 0.05)
    # The fast clock has the charger polled ten times a second.
    box = Wallbox(Clock(start=Clock().now(), speed=10), Car())
    async with serve(AlfenEve(box)) as served:
        yield House(tmp_path, mosquitto, served, box)


@pytest.fixture
async def ha(mosquitto):
    async with mosquitto.client() as client:
        await client.subscribe([("homeassistant/#", 0), ("energy-gateway/#", 0)])
        assistant = Assistant(client)
        listening = asyncio.create_task(assistant.listen())
        yield assistant
        listening.cancel()


async def test_what_it_shows_of_a_charge_a_limit_and_an_outage(house, ha, mosquitto):
    prices = "prices: {default: 0.25, currency: EUR}"
    async with house.run(extra=f"{CONTRACT}\n{prices}") as gateway:
        await ha.sees("garage", "Power", "11040")
        for name, kind, series, unit in (
            ("Power", "power", "measurement", "W"),
            ("Energy", "energy", "total_increasing", "kWh"),
        ):
            entity = ha.entities["garage", name]
            assert [entity[key] for key in ("device_class", "state_class", "unit_of_measurement")] == [
                kind,
                series,
                unit,
            ]
        for name, state in (("Limited", "OFF"), ("Limit", "unknown"), ("Budget", "33.12")):
            await ha.sees("home-1", name, state)
        await gateway.command("charge", "garage", {"energy": "10 kWh", "by": in_hours(house, 20)})
        await until(lambda: ha.state("garage", "Guaranteed by")[:2] == "20")
        await ha.sees("garage", "At risk", "OFF")

        await mosquitto.limit(0, now=house.box.clock.now())
        await ha.sees("home-1", "Limit", "0")
        await ha.sees("garage", "Power", "0")
        await ha.sees("garage", "State", "paused")
        await until(lambda: float(ha.state("home-1", "Budget used")) > 0)
        await ha.sees("home-1", "Limited", "ON")
        await until(lambda: "limit" in ha.state("garage", "Reason"))

        house.served.emulators[0].units = (9,)
        await ha.sees("garage", "At risk", "ON")
        await ha.sees("garage", "State", "offline")
        await ha.sees("garage", "Power", "unavailable")
        await ha.sees("garage", "Energy", "unavailable")
        assert ha.entities["garage", "At risk"]["device_class"] == "problem"
        house.served.emulators[0].units = (1,)
    await ha.sees("home-1", "Limit", "unavailable")
    limits = [text for topic, text in ha.heard if topic == f"{ROOT}/limit"]
    assert limits == ["None", "0"], "only changes are published"


def in_hours(house, hours):
    return datetime.fromtimestamp(house.box.clock.now() + hours * 3600, UTC).isoformat()


async def test_each_control_reaches_the_house_and_shows_at_once(house, ha, monkeypatch):
    monkeypatch.setattr(announcer, "PERIOD_S", 3600)
    # With these losses a car that has time charges slowly.
    lossy = charger(house.served.port, efficiency={"eta": "90%", "loss": "30%"})
    async with house.run(garage=lossy, boiler=BOILER) as gateway:

        def load(name="garage"):
            return gateway.status()["loads"][name]

        await ha.sees("garage", "Target", "unknown")
        await until(lambda: load()["state"] == "charging")
        await ha.sets("garage", "Target", "12.5")
        await ha.sees("garage", "Target", "12.5")
        assert load()["wanted_kwh"] is None, "it waits for a deadline"
        await ha.sets("garage", "Deadline", in_hours(house, 20))
        await until(lambda: ha.state("garage", "Due") == load()["deadline"])
        assert load()["wanted_kwh"] == 12.5
        await ha.sees("garage", "Deadline", load()["deadline"][11:16])
        await until(lambda: house.box.offered_a < 12)

        later = in_hours(house, 12)[11:16]
        for device, name, payload, key, value in (
            ("garage", "Charge now", "ON", "run_now", True),
            ("garage", "Charge now", "OFF", "run_now", False),
            ("garage", "Deadline", later, "wanted_kwh", 12.5),
            ("garage", "Target", "20.0", "wanted_kwh", 20),
            ("garage", "Policy", "fastest", "policy", "fastest"),
        ):
            await ha.sets(device, name, payload)
            await ha.sees(device, name, payload)
            assert load()[key] == value
        await until(lambda: house.box.offered_a > 12)

        for name, payload, state in (
            ("Opt out for today", "ON", "ON"),
            ("Opt out for today", "OFF", "OFF"),
            ("Run now", "PRESS", "ON"),
        ):
            await ha.sets("boiler", name, payload)
            await ha.sees("boiler", "Opt out for today", state)
            assert bool(load("boiler")["opted_out_until"]) == (state == "ON")
        # Its plug has measured nothing.
        await ha.sees("boiler", "Power", "unavailable")


async def test_bad_commands_are_dropped_and_logged(house, ha, log_file):
    usual = {"energy": "5 kWh", "by": "07:00"}
    async with house.run(garage=charger(house.served.port, usual=usual)) as gateway:
        await ha.sees("garage", "Target", "5.0")
        before = gateway.status()["loads"]["garage"]
        for name, payload, words in (
            ("Target", "nan", "from 0 to 500"),
            ("Target", "9" * 60, "from 0 to 500"),
            ("Target", "1" * 100_000, "64 bytes at most"),
            ("Deadline", b"\xff{{ 7 }}", "is not a time"),
            ("Charge now", "maybe", "expected ON or OFF"),
            ("Policy", "slowest", "is not a policy"),
        ):
            await ha.sets("garage", name, payload)
            await until(lambda words=words: words in log_file.read_text())
        await ha.client.publish(f"{ROOT}/loads/garage/power/set", "1")
        await until(lambda: "no such control" in log_file.read_text())
        await until(lambda: "'slowest' is not a policy" in ha.state("garage", "Refused command"))
        after = gateway.status()["loads"]["garage"]
        assert all(before[key] == after[key] for key in ("wanted_kwh", "deadline", "policy", "run_now"))

        await ha.sets("garage", "Policy", "fastest")
        await ha.sees("garage", "Refused command", "none")
        await asyncio.gather(*(ha.sets("garage", "Charge now", "maybe") for _ in range(200)))
        await until(lambda: "too many commands" in log_file.read_text())


async def test_no_command_is_replayed(house, ha, mosquitto, log_file):
    async with house.run():
        await ha.sees("garage", "Policy", "threshold")
    await ha.sees("garage", "Policy", "unavailable")
    await ha.sets("garage", "Policy", "fastest", retain=True)
    await ha.sets("garage", "Policy", "fastest")
    async with house.run() as gateway:
        await ha.sees("garage", "State", "charging")
        await ha.sets("garage", "Charge now", "ON")
        await ha.sees("garage", "Charge now", "ON")
        assert gateway.status()["loads"]["garage"]["policy"] == "threshold"
    assert "a retained command is not replayed" in log_file.read_text()
    assert not any(topic.endswith("/set") for topic in await retained(mosquitto))


async def test_it_announces_again_after_a_restart_of_either_and_a_late_will(house, mosquitto):
    async with house.run():
        async with assistant_on(mosquitto) as ha:
            await ha.sees("garage", "Policy", "threshold")
            entities = ha.entities
            for topic, payload in (("homeassistant/status", "online"), (f"{ROOT}/status", "offline")):
                ha.latest.clear()
                await ha.client.publish(topic, payload)
                await ha.sees("garage", "Policy", "threshold")
                await until(lambda: ha.entities == entities)
        mosquitto.stop()
        mosquitto.start()
        async with assistant_on(mosquitto) as ha:
            await ha.sees("garage", "Policy", "threshold")
            await until(lambda: ha.entities == entities)


async def test_a_killed_daemon_is_unavailable(house, ha):
    async with daemon(house.file()):
        await ha.sees("garage", "Policy", "threshold")
    await ha.sees("garage", "Policy", "unavailable")


async def test_what_left_the_config_is_removed_and_nothing_else(house, ha, mosquitto):
    others = messages(Topics("home-10"), [Device(None, "Gateway", True, (Entity("sensor", "a", "A", 1),))])
    neighbour = Device("boiler", "Heater", True, (Entity("sensor", "state", "Other", "on"),))
    others |= messages(Topics("home-1-b"), [neighbour])
    for topic, payload in others.items():
        await ha.client.publish(topic, payload, qos=1, retain=True)
    odd = "{{ 1 }}/#+ Küche"
    async with house.run(**{odd: charger(house.served.port), "boiler": BOILER}):
        await ha.sees(odd, "Policy", "threshold")
        await ha.sets(odd, "Policy", "fastest")
        await ha.sees(odd, "Policy", "fastest")
    shutil.rmtree(house.folder / "state")
    async with house.run(boiler=BOILER):
        await ha.sees(odd, "Policy", "absent")
        await ha.sees("boiler", "Opt out for today", "OFF")
    assert not any(safe_id(odd) in topic for topic in await retained(mosquitto))

    async with house.run(on=False, boiler=BOILER):
        await until(lambda: not (house.folder / "state" / link.MEMORY_FILE).exists())
    assert await retained(mosquitto) == others


async def test_switched_off_it_does_nothing(house):
    config = load_config(house.file(on=False))
    house.mosquitto.stop()
    await asyncio.wait_for(link.serve_home_assistant(config, None), 30)
    assert not config.state_dir.exists()


class Recorded:
    """A household whose status the test sets."""

    def __init__(self, status):
        self.recorded, self.faults = status, 0

    def status(self):
        if self.faults:
            self.faults -= 1
            raise ZeroDivisionError
        return self.recorded


async def test_energy_never_falls_and_a_fault_ends_nothing(house, ha, mosquitto, monkeypatch, log_file):
    monkeypatch.setattr(supervisor, "_FIRST_RETRY_S", 0)
    async with house.run(on=False) as gateway:
        await until(lambda: gateway.status()["loads"]["garage"]["power_w"])
        household = Recorded(gateway.status())
    config, load = load_config(house.file()), household.recorded["loads"]["garage"]
    topic, household.faults = f"{ROOT}/loads/garage/energy", 1

    async def lifetime(*steps):
        load["energy_kwh"] = steps[0][0]
        async with running(
            Faults().supervise("Home Assistant", lambda: link.serve_home_assistant(config, household))
        ):
            for load["energy_kwh"], shown in steps:
                await ha.sees("garage", "Energy", shown)
        await ha.sees("garage", "Energy", "unavailable")

    await lifetime((100.0, "100.0"))
    assert "ZeroDivisionError" in log_file.read_text()
    # The broker's memory is lost, and the last seconds of the journal.
    await ha.client.publish(topic, b"", qos=1, retain=True)
    await lifetime((99.9, "100.0"), (100.5, "100.5"))
    # Then the journal is lost, and later the whole folder's content.
    await lifetime((0.0, "100.5"), (2.0, "102.5"))
    stale = (config.state_dir / link.MEMORY_FILE).read_text()
    await lifetime((3.0, "103.5"))
    # After a crash the file is older than what was published.
    (config.state_dir / link.MEMORY_FILE).write_text(stale)
    await lifetime((2.8, "103.5"))
    (config.state_dir / link.MEMORY_FILE).write_text("garbage")
    await lifetime((0.0, "103.5"), (1.0, "104.5"))
    totals = [float(text) for heard, text in ha.heard if heard == topic and text]
    assert totals == sorted(totals)


@given(st.lists(st.floats(0, 1e5), max_size=10))
@settings(max_examples=40)
def test_a_counter_never_falls(totals_kwh):
    counter = Counter()
    for total_kwh in totals_kwh:
        before, counter = counter, counter.at(total_kwh)
        assert counter.shown_kwh >= max(before.shown_kwh, round(total_kwh, 2))


def test_ids_are_safe_stable_and_distinct():
    names = [
        "garage",
        "Garage",
        "gar age",
        "gar_age",
        "gar/age",
        "gar+age",
        "#",
        "洗衣机",
        "烘干机",
        "é",
        "e",
    ]
    names += [safe_id("gar age"), "a-state", "a", "{{ x }}", "x" * 63 + " ", "x" * 63 + "."]
    entities = (Entity("sensor", "state", "State", "é" * 300),)
    found = messages(Topics("home.1"), [Device(name, "M", True, entities) for name in (None, *names)])
    configs = {topic: json.loads(text) for topic, text in found.items() if topic.endswith("/config")}
    assert len({one["unique_id"] for one in configs.values()}) == len(names) + 1
    assert all(re.fullmatch(r"[\w/-]+", topic, re.ASCII) for topic in found)
    assert {len(found[one["state_topic"]]) for one in configs.values()} == {255}
    assert (safe_id("garage"), safe_id("Küche 2")) == ("garage", "Kuche_2--a0770762e9f1dce8")
