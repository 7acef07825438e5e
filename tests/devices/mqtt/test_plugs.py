"""Appliances on emulated plugs, through Mosquitto, with the test as the operator."""

import asyncio
import json
import signal
import time
from contextlib import asynccontextmanager

import pytest

from dso_sim.house.plugs import Machine, SmartPlug
from gateway.base.clock import Clock
from gateway.base.tasks import running
from gateway.config.load import load_config
from gateway.core.model.readings import SwitchCommand
from gateway.core.model.reasons import Reason
from gateway.devices.mqtt.dialects import dialect
from gateway.devices.mqtt.plug import Plug
from gateway.mqtt.broker import broker_at
from gateway.ports.devices import DeviceContext
from gateway.protocol.messages import DroppedError
from gateway.runtime.daemon import run_gateway
from testkit.home import daemon, write_config
from testkit.mosquitto import stamp
from testkit.overhear import overhearing
from testkit.tools import run_json, until

KINDS = ["tasmota", "shelly-gen1", "shelly-gen2", "zigbee2mqtt"]


@asynccontextmanager
async def laundry(folder, mosquitto, kind, clock, **keys):
    plug = SmartPlug(kind, "w", Machine([(3600, 2000)]), clock, period_s=0.2 * clock.speed)
    washer = {"kind": "washing_machine", "plug": {"type": kind, "topic": "w"}, "program": "admission", **keys}
    async with overhearing(mosquitto) as heard, running(plug.serve(broker_at(mosquitto.url))):
        yield write_config(folder, mosquitto.url, washer=washer), plug, heard


async def decide(mosquitto, request, admit):
    payload = json.dumps({"id": request["id"], "admit": admit})
    await mosquitto.publish("dso/v1/homes/home-1/admission/decision", payload, retain=False)


async def held_back(mosquitto, plug, heard):
    plug.machine.done_s = 0.0
    request = (await until(lambda: heard.on("admission/request")))[0]
    assert plug.on
    await decide(mosquitto, request, False)
    await until(lambda: not plug.on)
    return request


def washer(status):
    return status["loads"]["washer"]


@pytest.mark.parametrize("kind", KINDS)
async def test_a_start_is_held_once_admitted_and_reported_done(tmp_path, mosquitto, kind):
    clock = Clock(time.time(), 20)
    async with (
        laundry(tmp_path, mosquitto, kind, clock, detect={"rest": "10s"}, answer_within="15min") as (
            config,
            plug,
            heard,
        ),
        run_gateway(load_config(config), clock) as gateway,
    ):
        await until(lambda: washer(gateway.status())["power_w"] == 1)
        request = await held_back(mosquitto, plug, heard)
        assert request.keys() == {"id", "at", "power_w", "duration_s"}
        await until(lambda: heard.on("home-1/status")[-1]["waiting"])
        await decide(mosquitto, request, True)
        await until(lambda: washer(gateway.status())["power_w"] == 2000)
        await decide(mosquitto, request, False)
        plug.machine.done_s = 3600
        assert (await until(lambda: heard.on("admission/done")))[0]["id"] == request["id"]
        assert (len(plug.cuts), plug.on, plug.toggles_at) == (1, True, float("inf"))


@pytest.mark.parametrize("kind", ["tasmota", "shelly-gen2"])
async def test_a_plugs_timer_is_set_and_the_request_survives_kill_9(tmp_path, mosquitto, kind):
    async with laundry(tmp_path, mosquitto, kind, Clock()) as (config, plug, heard):
        async with daemon(config) as gateway:
            await gateway.status(lambda status: washer(status)["power_w"] == 1)
            request = await held_back(mosquitto, plug, heard)
            await asyncio.to_thread(run_json, "energy-gateway", "request", "washer", "--config", config)
        assert plug.toggles_at - plug.cuts[0] == pytest.approx(900, abs=30)
        async with daemon(config) as gateway:
            await until(lambda: len(heard.on("admission/request")) >= 2)
            assert heard.on("admission/request")[-1] == request
            assert (washer(await gateway.status())["state"], plug.on) == ("waiting", False)
            gateway.process.send_signal(signal.SIGTERM)
            await until(lambda: plug.on)
        assert len(plug.cuts) == 1


@pytest.mark.parametrize("kind", ["shelly-gen1", "zigbee2mqtt"])
async def test_a_plug_with_no_timer_comes_on_when_the_gateway_dies_and_stays_on(tmp_path, mosquitto, kind):
    async with laundry(tmp_path, mosquitto, kind, Clock()) as (config, plug, heard):
        async with daemon(config) as gateway:
            await gateway.status(lambda status: washer(status)["power_w"] == 1)
            await held_back(mosquitto, plug, heard)
            await asyncio.to_thread(run_json, "energy-gateway", "request", "washer", "--config", config)
        await until(lambda: plug.on)
        async with daemon(config) as gateway:
            await gateway.status(lambda status: washer(status)["state"] == "running")
        assert len(plug.cuts) == 1


async def test_the_timer_is_renewed_through_a_long_wait(tmp_path, mosquitto):
    clock = Clock(time.time(), 200)
    async with (
        laundry(tmp_path, mosquitto, "shelly-gen2", clock, answer_within="15min") as (config, plug, heard),
        run_gateway(load_config(config), clock) as gateway,
    ):
        await until(lambda: washer(gateway.status())["power_w"] == 1)
        await held_back(mosquitto, plug, heard)
        first = plug.toggles_at
        await until(lambda: first < plug.toggles_at < float("inf"))
        await until(lambda: len(heard.on("admission/request")) >= 3)


@pytest.mark.parametrize("how", ["command", "plug's button"])
async def test_the_owner_can_say_run_now(tmp_path, mosquitto, how):
    async with (
        laundry(tmp_path, mosquitto, "tasmota", Clock()) as (config, plug, heard),
        run_gateway(load_config(config), Clock()) as gateway,
    ):
        await until(lambda: washer(gateway.status())["power_w"] == 1)
        await held_back(mosquitto, plug, heard)
        await until(lambda: washer(gateway.status())["power_w"] == 0)
        if how == "command":
            await asyncio.to_thread(run_json, "energy-gateway", "run-now", "washer", "--config", config)
            await until(lambda: heard.on("admission/done"))
        else:
            plug.switch(True)
        await until(lambda: washer(gateway.status())["state"] == "running")
        await until(lambda: plug.on and plug.settings["PowerOnState"] == 1)
        assert (plug.settings["PulseTime"], plug.settings["TelePeriod"], len(plug.cuts)) == (0, 10, 1)


async def test_a_button_asks_for_a_machine_on_a_relay(tmp_path, mosquitto, pins):
    machine = {
        "kind": "dryer",
        "relay": {"pin": 17},
        "button": {"pin": 27},
        "program": "admission",
        "duration": "1s",
    }
    config = load_config(write_config(tmp_path, mosquitto.url, washer=machine))
    async with overhearing(mosquitto) as heard, run_gateway(config, Clock()):
        pins.pin(27).drive_low()
        pins.pin(27).drive_high()
        (request,) = await until(lambda: heard.on("admission/request"))
        await decide(mosquitto, request, False)
        await until(lambda: pins.pin(17).state)
        await decide(mosquitto, request, True)
        await until(lambda: not pins.pin(17).state)
        await until(lambda: heard.on("admission/done"))


async def test_bad_input_is_dropped_logged_once_and_switches_nothing(tmp_path, mosquitto, pins, log_file):
    now = time.time()
    span = {"issued": stamp(now), "start": stamp(now), "end": stamp(now + 300)}
    pdr = [
        {"scheme": "xx", "z": 1},
        {"scheme": "br", "z": 1.5},
        {"scheme": "du", "z": 5, "q": 4},
        {"scheme": "cu", "z": -1},
    ]
    bad = [
        *(("dso/v1/cells/c/pdr/water_heater", json.dumps(span | fields)) for fields in pdr),
        ("dso/v1/homes/home-1/admission/decision", '{"id": "nobody", "admit": false}'),
        ("dso/v1/cells/c/ddls/codebook", '{"id": "c", "step_s": 900, "codes": []}'),
        ("tele/w/SENSOR", '{"ENERGY": {"Power": "a lot"}}'),
        ("tele/w/SENSOR", "\x00{"),
    ]
    loads = {
        "boiler": {"kind": "water_heater", "relay": {"pin": 17}, "program": "pdr", "stagger": "0s"},
        "washer": {
            "kind": "washing_machine",
            "plug": {"type": "tasmota", "topic": "w"},
            "program": "admission",
        },
        "dryer": {"kind": "dryer", "relay": {"pin": 18}, "program": "ddls"},
    }
    config = load_config(write_config(tmp_path, mosquitto.url, **loads))
    async with overhearing(mosquitto) as heard, run_gateway(config, Clock()) as gateway:
        await until(lambda: gateway.status()["operator"]["connected"] and ("cmnd/w/STATE", b"") in heard)
        for topic, payload in bad * 3:
            await mosquitto.publish(topic, payload, retain=False)
        await until(
            lambda: (gateway.status()["operator"]["dropped"], gateway.status()["readings_dropped"]) == (18, 6)
        )
        assert not any(change.state for pin in (17, 18) for change in pins.pin(pin).states)
    assert log_file.read_text().count("message dropped") == len(bad)
    assert ("cmnd/w/POWER", b"OFF") not in heard


@pytest.mark.parametrize(
    ("kind", "topic", "payload", "expected"),
    [
        ("tasmota", "tele/w/SENSOR", '{"ENERGY":{"Total":41.7,"Power":1980}}', (1980, None, None)),
        ("tasmota", "tele/w/SENSOR", '{"DS18B20":{"Temperature":21}}', (None, None, None)),
        ("tasmota", "stat/w/RESULT", '{"POWER1":"OFF"}', (None, False, None)),
        ("tasmota", "tele/w/LWT", "Offline", (None, None, False)),
        ("shelly-gen1", "shellies/w/relay/0/power", "1975.4", (1975.4, None, None)),
        ("shelly-gen1", "shellies/w/online", "true", (None, None, True)),
        ("shelly-gen2", "w/events/rpc", '{"params":{"switch:0":{"id":0,"apower":-0.3}}}', (0, None, None)),
        ("zigbee2mqtt", "zigbee2mqtt/w", '{"state":"ON","power":null}', (None, True, None)),
        ("zigbee2mqtt", "zigbee2mqtt/w/availability", '{"state":"offline"}', (None, None, False)),
    ],
)
def test_what_plugs_say(kind, topic, payload, expected):
    report = dialect(kind, "w").readers[topic](payload.encode())
    assert (report.power_w, report.is_on, report.online) == expected


@pytest.mark.parametrize(
    "payload",
    ["NaN", "1e999", "9" * 400, "-500", "true", '"12"', "[" * 5000, "1,5", ""],
    ids=lambda text: text[:8],
)
def test_a_garbled_power_is_dropped(payload):
    with pytest.raises(DroppedError):
        dialect("shelly-gen1", "w").readers["shellies/w/relay/0/power"](payload.encode())


async def test_a_cut_is_not_renewed_after_a_restart_until_the_plug_says_that_it_is_off(mosquitto):
    clock = Clock(time.time(), 2000)
    driver = Plug(broker_at(mosquitto.url), "tasmota", "w", 2200, is_appliance=True).build(
        DeviceContext(clock)
    )
    driver.command(SwitchCommand("waiting", Reason("told_to_wait"), off=True))
    async with overhearing(mosquitto) as heard, running(driver.run(lambda reading: None)):
        await until(lambda: ("cmnd/w/STATE", b"") in heard)
        await clock.sleep(600)
        assert ("cmnd/w/POWER", b"OFF") not in heard
        await mosquitto.publish("tele/w/STATE", '{"POWER":"OFF"}', retain=False)
        await until(lambda: ("cmnd/w/POWER", b"OFF") in heard)


async def test_a_heater_whose_plug_does_not_answer_counts_as_on(tmp_path, mosquitto, pins):
    clock, heater = Clock(time.time(), 200), {"kind": "water_heater", "power": "2 kW"}
    loads = {"a": heater | {"relay": {"pin": 17}}, "b": heater | {"plug": {"type": "tasmota", "topic": "b"}}}
    async with run_gateway(load_config(write_config(tmp_path, mosquitto.url, **loads)), clock) as gateway:
        await mosquitto.limit(2500, 10**6, clock.now())
        await until(lambda: gateway.status()["loads"]["a"]["state"] == "shed")
        assert (gateway.status()["loads"]["b"]["state"], pins.pin(17).state) == ("offline", True)
        await mosquitto.publish("tele/b/SENSOR", '{"ENERGY":{"Power":23000}}', retain=False)
        await until(lambda: gateway.status()["readings_dropped"] == 1)
