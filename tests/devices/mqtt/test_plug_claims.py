"""What the gateway claims about a plug that is silent, dead or slow to measure, through Mosquitto."""

import asyncio
import time
from contextlib import asynccontextmanager

import pytest

from dso_sim.house.plugs import Machine, SmartPlug
from gateway.base.clock import Clock
from gateway.base.tasks import running
from gateway.config.load import load_config
from gateway.core.model.readings import Offline, SwitchCommand, SwitchReading
from gateway.core.model.reasons import Reason
from gateway.devices.mqtt.plug import Plug
from gateway.mqtt.broker import broker_at
from gateway.ports.devices import DeviceContext
from gateway.runtime.daemon import run_gateway
from testkit.home import daemon, write_config
from testkit.overhear import overhearing
from testkit.tools import run_json, until

KINDS = ["tasmota", "shelly-gen1", "shelly-gen2", "zigbee2mqtt"]
OFF = SwitchCommand("shed", Reason("heater_curtailed"), off=True)
ON = SwitchCommand("on", Reason("has_room"))


class SteppedClock(Clock):
    """Stands still until the test moves it."""

    def __init__(self):
        super().__init__()
        self.__dict__["moments"] = [time.time()]

    def now(self):
        return self.moments[-1]

    def step(self, seconds):
        self.moments.append(self.now() + seconds)

    async def wait(self, event, seconds):
        await super().wait(event, 0.005)


def boiler_plug(kind, **traits):
    return SmartPlug(kind, "b", Machine([(10**9, 2000)], done_s=0.0), Clock(), period_s=300, **traits)


@asynccontextmanager
async def serving(mosquitto, plug):
    """The plug's first report is over by the time this is entered."""
    async with overhearing(mosquitto) as heard, running(plug.serve(broker_at(mosquitto.url))):
        await until(lambda: any(b"2000" in payload for _, payload in heard))
        yield heard


@asynccontextmanager
async def driving(mosquitto, kind, clock):
    driver = Plug(broker_at(mosquitto.url), kind, "b", 2000, is_appliance=False).build(DeviceContext(clock))
    readings = []
    async with running(driver.run(readings.append)):
        await until(lambda: readings)
        yield driver, readings


def boiler_home(folder, mosquitto, kind, **plug_keys):
    boiler = {"kind": "water_heater", "power": "2 kW", "plug": {"type": kind, "topic": "b", **plug_keys}}
    return load_config(write_config(folder, mosquitto.url, boiler=boiler))


def power_w(readings):
    return getattr(readings[-1], "power_w", None)


async def test_a_mistyped_topic_is_never_heard_counts_no_energy_and_is_still_cut(tmp_path, mosquitto):
    clock = Clock(time.time(), 100)
    await mosquitto.publish("tele/b/LWT", "Online")
    await mosquitto.publish("tele/b/SENSOR", '{"ENERGY": {"Power": 2000}}')
    async with (
        overhearing(mosquitto) as heard,
        run_gateway(boiler_home(tmp_path, mosquitto, "tasmota"), clock) as gateway,
    ):
        await mosquitto.limit(0, 10**6, clock.now())
        await until(lambda: ("cmnd/b/POWER", b"OFF") in heard)
        boiler = gateway.status()["loads"]["boiler"]
    assert (boiler["state"], boiler["power_w"], boiler["energy_kwh"]) == ("offline", None, 0)
    assert "never been heard" in boiler["reason"]


@pytest.mark.parametrize("payload", ["offline", '{"state": "offline"}'])
async def test_a_plug_is_offline_when_zigbee2mqtt_is(tmp_path, mosquitto, payload):
    config = boiler_home(tmp_path, mosquitto, "zigbee2mqtt", base_topic="attic/z2m")
    async with (
        serving(mosquitto, boiler_plug("zigbee2mqtt", base_topic="attic/z2m")),
        run_gateway(config, Clock()) as gateway,
    ):
        await until(lambda: gateway.status()["loads"]["boiler"]["measured"])
        await mosquitto.publish("attic/z2m/bridge/state", payload)
        await until(lambda: gateway.status()["loads"]["boiler"]["reason"] == "Zigbee2MQTT is offline")
        assert gateway.status()["loads"]["boiler"]["power_w"] is None


@pytest.mark.parametrize("kind", KINDS)
async def test_a_quiet_plug_is_asked_and_stays_online_until_it_dies(mosquitto, kind):
    clock, plug = SteppedClock(), boiler_plug(kind, reports_changes=False)
    async with serving(mosquitto, plug), driving(mosquitto, kind, clock) as (_, readings):
        await until(lambda: power_w(readings) == 2000, 5)
        readings[:-1] = []
        for _ in range(5):
            clock.step(61)
            await until(lambda: readings[-1].power_at == clock.now(), 5)
        assert all(isinstance(reading, SwitchReading) for reading in readings)
        plug.is_dead = True
        await until(lambda: clock.step(5) or isinstance(readings[-1], Offline))
        assert readings[-1].cause == "the plug has stopped answering"
        plug.is_dead = False
        await until(lambda: clock.step(5) or power_w(readings) == 2000)


async def test_a_plug_that_died_is_not_online_after_the_broker_has_forgotten_it(mosquitto):
    async with driving(mosquitto, "tasmota", Clock()) as (_, readings):
        await mosquitto.publish("tele/b/SENSOR", '{"ENERGY": {"Power": 2000}}', retain=False)
        await until(lambda: power_w(readings) == 2000)
        await mosquitto.publish("tele/b/LWT", "Offline")
        await until(lambda: isinstance(readings[-1], Offline))
        readings.clear()
        mosquitto.stop()
        await asyncio.to_thread(mosquitto.start)
        await until(lambda: readings and "not been heard" in getattr(readings[-1], "cause", "not been heard"))
    assert all(isinstance(reading, Offline) for reading in readings)


@pytest.mark.parametrize("kind", KINDS)
async def test_a_confirmed_off_is_0_w_and_a_confirmed_on_is_not_yet_measured(mosquitto, kind):
    clock, plug = SteppedClock(), boiler_plug(kind, reports_changes=False)
    async with serving(mosquitto, plug), driving(mosquitto, kind, clock) as (driver, readings):
        await until(lambda: power_w(readings) == 2000, 5)
        driver.command(OFF)
        await until(lambda: power_w(readings) == 0, 5)
        clock.step(61)
        await until(lambda: readings[-1].power_at == clock.now())
        assert (power_w(readings), readings[-1].overridden) == (0, False)
        readings.clear()
        driver.command(ON)
        await until(lambda: any(reading.is_on for reading in readings))
        assert all(reading.power_w != 0 for reading in readings if reading.is_on)
        await until(lambda: clock.step(1) or power_w(readings) == 2000)


async def test_a_heater_that_obeys_a_cut_shows_0_w_though_tasmota_has_not_measured(tmp_path, mosquitto):
    async with (
        serving(mosquitto, boiler_plug("tasmota", reports_changes=False)),
        run_gateway(boiler_home(tmp_path, mosquitto, "tasmota"), Clock()) as gateway,
    ):
        await mosquitto.publish("tele/b/SENSOR", '{"ENERGY": {"Power": 2000}}', retain=False)
        await until(lambda: gateway.status()["loads"]["boiler"]["measured"])
        await mosquitto.limit(0)
        await until(lambda: gateway.status()["loads"]["boiler"]["power_w"] == 0, 10)
        boiler = gateway.status()["loads"]["boiler"]
    assert (boiler["state"], boiler["measured"], boiler["warning"]) == ("shed", True, None)


@pytest.mark.parametrize(("last_word", "cause"), [("offline", "is offline"), ("online", "never been heard")])
async def test_what_zigbee2mqtt_remembers_at_its_start_is_no_sign_of_life(mosquitto, last_word, cause):
    await mosquitto.publish("zigbee2mqtt/bridge/state", last_word)
    async with driving(mosquitto, "zigbee2mqtt", SteppedClock()) as (_, readings):
        await until(lambda: cause in readings[-1].cause)
        await mosquitto.publish("zigbee2mqtt/bridge/state", "online")
        await mosquitto.publish("zigbee2mqtt/b", '{"state": "ON", "power": 2000}', retain=False)
        await mosquitto.publish("zigbee2mqtt/b/availability", "offline")
        await until(lambda: readings[-1] == Offline("the plug is offline"))
    assert all(isinstance(reading, Offline) for reading in readings)


async def test_a_power_that_is_not_renewed_is_forgotten_though_the_plug_answers(mosquitto):
    clock = SteppedClock()
    async with driving(mosquitto, "tasmota", clock) as (_, readings):
        await mosquitto.publish("tele/b/SENSOR", '{"ENERGY": {"Power": 2000}}', retain=False)
        await until(lambda: power_w(readings) == 2000)
        while power_w(readings):
            clock.step(15)
            await mosquitto.publish("stat/b/POWER", "ON", retain=False)
        await mosquitto.publish("stat/b/POWER", "ON", retain=False)
        await until(lambda: isinstance(readings[-1], SwitchReading))
    assert readings[-1].power_w is None


async def test_a_current_that_flows_on_after_a_confirmed_off_is_shown(mosquitto):
    clock = SteppedClock()
    async with overhearing(mosquitto) as heard, driving(mosquitto, "tasmota", clock) as (driver, readings):
        driver.command(OFF)
        await until(lambda: ("cmnd/b/POWER", b"OFF") in heard)
        await mosquitto.publish("stat/b/POWER", "OFF", retain=False)
        await until(lambda: power_w(readings) == 0)
        clock.step(20)
        await mosquitto.publish("tele/b/SENSOR", '{"ENERGY": {"Power": 2000}}', retain=False)
        await until(lambda: power_w(readings) == 2000)
    assert readings[-1].overridden


@pytest.mark.parametrize("is_heard", [True, False])
async def test_a_limit_holds_a_washer_across_a_restart(tmp_path, mosquitto, is_heard):
    plug = SmartPlug("tasmota", "w", Machine([(3600, 2000)]), Clock(), period_s=300)
    washer = {"kind": "washing_machine", "plug": {"type": "tasmota", "topic": "w"}}
    config = write_config(tmp_path, mosquitto.url, washer=washer)
    await mosquitto.limit(0)
    async with overhearing(mosquitto) as heard, running(plug.serve(broker_at(mosquitto.url))):
        async with daemon(config) as gateway:
            await gateway.status(lambda status: status["limit_w"] == 0)
            await asyncio.to_thread(run_json, "energy-gateway", "request", "washer", "--config", config)
            await until(lambda: not plug.on)
        plug.is_dead = not is_heard
        heard.clear()
        async with daemon(config) as gateway:
            await gateway.status()
            plug.is_dead = False
            await mosquitto.publish("tele/w/LWT", "Online")
            await until(lambda: ("cmnd/w/POWER", b"OFF") in heard)
            await gateway.status(lambda status: status["loads"]["washer"]["state"] == "waiting")
        assert ("cmnd/w/POWER", b"ON") not in heard


async def test_a_new_url_of_the_broker_does_not_switch_a_shed_load_on(tmp_path, mosquitto):
    config = boiler_home(tmp_path, mosquitto, "tasmota")
    async with serving(mosquitto, boiler_plug("tasmota")) as heard, run_gateway(config, Clock()) as gateway:
        await mosquitto.limit(0)
        await until(lambda: gateway.status()["loads"]["boiler"]["power_w"] == 0, 10)
        heard.clear()
        path = next(tmp_path.glob("*.yaml"))
        path.write_text(path.read_text().replace("127.0.0.1", "localhost"))
        await gateway.reconfigure(load_config(path))
        await until(lambda: any(topic.startswith("cmnd/") for topic, _ in heard), 10)
        await until(lambda: gateway.status()["loads"]["boiler"]["measured"], 10)
        await asyncio.sleep(0.5)
        assert [payload for topic, payload in heard if topic.startswith("cmnd/") and b"ON" in payload] == []
