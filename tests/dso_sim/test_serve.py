"""The live programs, through Mosquitto: with the test as the homes, and with the real gateway."""

import asyncio
import json
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pytest

from dso_sim.house.chargers import AlfenEve, serve_tcp, sim_device
from dso_sim.house.plugs import Machine, SmartPlug
from dso_sim.house.wallbox import Car, Wallbox
from dso_sim.live.config import load_settings
from dso_sim.live.operator import run_operator
from gateway.base.clock import Clock
from gateway.base.errors import BadInputError
from gateway.base.tasks import running
from gateway.config.load import load_config
from gateway.mqtt.broker import broker_at
from gateway.runtime.daemon import run_gateway
from testkit.home import charger, write_config
from testkit.mosquitto import stamp
from testkit.overhear import overhearing
from testkit.tools import ROOT, until

MIDNIGHT = datetime(2030, 1, 15, tzinfo=UTC).timestamp()


class HandClock(Clock):
    """Stands still until it is set, so that no test races it."""

    def __init__(self):
        super().__init__(speed=100)
        self.hours = 0.01

    def now(self):
        return MIDNIGHT + 3600 * self.hours

    async def sleep(self, seconds):
        wakes_at = self.now() + seconds
        await until(lambda: self.now() >= wakes_at, within_s=120)


@asynccontextmanager
async def serving(folder, mosquitto, clock, programs):
    (folder / "o.yaml").write_text(
        f"broker: {{url: '{mosquitto.url}'}}\nstate_dir: operator\ncell: c\n{programs}"
    )
    async with run_operator(load_settings(folder / "o.yaml"), clock) as listening:
        await listening.wait()
        yield


class Homes:
    def __init__(self, mosquitto, heard, clock):
        self.mosquitto, self.heard, self.clock = mosquitto, heard, clock

    async def tell(self, home, kind):
        message = {"id": "r", "at": stamp(self.clock.now()), "power_w": 1500, "duration_s": 36000}
        await self.mosquitto.publish(
            f"dso/v1/homes/{home}/admission/{kind}", json.dumps(message), retain=False
        )

    async def ask(self, home):
        count = len(self.answers(home))
        await self.tell(home, "request")
        return (await until(lambda: self.answers(home)[count:]))[0]

    def answers(self, home):
        return [decision["admit"] for decision in self.heard.on(f"/{home}/admission/decision")]

    async def arrive(self, token, state="waiting", hours=0.01):
        arrival = {"token": token, "codebook": self.heard.on("codebook")[0]["id"], "queue": 0, "state": state}
        count = len(self.heard.on("arrival"))
        await self.mosquitto.publish(
            "dso/v1/cells/c/ddls/arrival", json.dumps(arrival | {"stamp": tick(hours)}), retain=False
        )
        await until(lambda: len(self.heard.on("arrival")) > count)


def tick(hours):
    return int((MIDNIGHT + 3600 * hours) // (900 / 16))


async def test_admission_is_first_come_first_served_across_a_restart(tmp_path, mosquitto):
    clock, program = HandClock(), "admission: {power_bound: 3 kW}"
    async with overhearing(mosquitto) as heard:
        homes = Homes(mosquitto, heard, clock)
        async with serving(tmp_path, mosquitto, clock, program):
            assert [await homes.ask(home) for home in "aabzyx"] == [True, True, True, False, False, False]
        await homes.tell("a", "done")
        await homes.tell("y", "done")
        async with serving(tmp_path, mosquitto, clock, program):
            await until(lambda: homes.answers("z")[-1])
            await homes.ask("a")
            assert await homes.ask("x") is False, "the late copy of a finished request took no place"
            clock.hours = 15.1
            await until(lambda: homes.answers("x")[-1])


@pytest.mark.parametrize(("release", "at_once"), [("", 3), (", ramp_per_minute: 1", 1)])
async def test_control_begins_a_cycle_early_and_is_released(tmp_path, mosquitto, release, at_once):
    clock, program = HandClock(), f"admission: {{power_bound: 1.5 kW, from: '02:00', to: '03:00'{release}}}"
    async with overhearing(mosquitto) as heard, serving(tmp_path, mosquitto, clock, program):
        homes = Homes(mosquitto, heard, clock)
        assert [await homes.ask(home) for home in "ab"] == [True, True]
        clock.hours = 0.51
        await homes.tell("b", "done")
        assert [await homes.ask(home) for home in "cde"] == [False] * 3
        clock.hours = 3 + 1.5 / 60
        await until(lambda: homes.answers("c")[-1])
        assert sum([await homes.ask(home) for home in "cde"]) == at_once


DDLS = (
    "ddls: {supply: {'00:00': 0 kW, '01:00': 22 kW}, "
    "queues: [{power: 1 kW, duration: 2h}, {power: 11 kW, duration: 1h}]}"
)


async def next_release(heard, clock, hours):
    await asyncio.sleep(0.1)
    count, clock.hours = len(heard.on("release")), hours
    return (await until(lambda: heard.on("release")[count:]))[0]["stamps"][0]


async def test_repeated_and_lost_arrivals_corrupt_no_count_for_long(tmp_path, mosquitto, log_file):
    clock = HandClock()

    def counted():
        return log_file.read_text().split('"ddls step" ')[-1].splitlines()[0]

    async with overhearing(mosquitto) as heard:
        homes = Homes(mosquitto, heard, clock)
        async with serving(tmp_path, mosquitto, clock, DDLS):
            await until(lambda: heard.on("release"))
            for token, state in [
                *[("a", "waiting")] * 3,
                ("vanishes", "waiting"),
                ("b", "left"),
                ("b", "waiting"),
            ]:
                await homes.arrive(token, state)
            assert await next_release(heard, clock, 0.25) < tick(0.01)
            assert counted() == "waiting=2 released=0"
            await homes.arrive("a")
        async with serving(tmp_path, mosquitto, clock, DDLS):
            await next_release(heard, clock, 0.5)
            await until(lambda: counted() == "waiting=1 released=0")


async def test_ddls_from_the_operator_to_a_plug_and_a_charger(tmp_path, mosquitto):
    clock = HandClock()
    box, plug = Wallbox(clock), SmartPlug("zigbee2mqtt", "d", Machine([(7200, 1000)]), Clock(), period_s=0.1)
    async with (
        overhearing(mosquitto) as heard,
        serving(tmp_path, mosquitto, clock, DDLS.replace("01:00", "00:30")),
        running(plug.serve(broker_at(mosquitto.url))),
        serve_tcp(sim_device(AlfenEve(box))) as port,
    ):
        dishes = {"kind": "dishwasher", "plug": {"type": "zigbee2mqtt", "topic": "d"}, "program": "ddls"}
        garage = charger(port, program="ddls", usual={"energy": "10 kWh", "by": "23:00"})
        await until(lambda: heard.on("release"))
        async with run_gateway(
            load_config(write_config(tmp_path, mosquitto.url, d=dishes, garage=garage)), clock
        ) as gateway:
            await until(lambda: gateway.status()["loads"]["d"]["power_w"] == 1)
            box.plug(Car())
            clock.hours, plug.machine.done_s = 0.02, 0.0
            await until(lambda: gateway.status()["loads"]["d"]["power_w"] == 1000)
            # A report from before the start may have come at that same time, and then the next one counts.
            while plug.on and clock.hours < 0.1:
                clock.hours += 0.005
                await asyncio.sleep(0.3)
            await until(lambda: not plug.on and len(heard.on("arrival")) >= 2)
            await next_release(heard, clock, 0.25)
            assert (plug.on, box.offered_a) == (False, 0)
            await until(lambda: len(heard.on("arrival")) >= 4)
            await next_release(heard, clock, 0.5)
            await until(lambda: plug.on and box.offered_a)
            assert {load["reason"].split(";")[0][-24:] for load in gateway.status()["loads"].values()} >= {
                "released by the operator"
            }
    assert {arrival["queue"] for arrival in heard.on("arrival")} == {0, 1}
    assert not any(b"home-1" in topic.encode() + payload for topic, payload in heard if "/ddls/" in topic)


PDR = (
    "pdr: {shortfall_price: 0.32, %s "
    "classes: {heat_pump: {scheme: br, loads: 1000, mean: 2 kW, sd: 1 kW, opt_out: {in_a_row: 1}}}}"
)


async def test_pdr_plans_hourly_signals_each_period_and_remembers_opt_outs(tmp_path, mosquitto, log_file):
    clock = HandClock()
    async with overhearing(mosquitto) as heard:
        for count, supply in enumerate(["supply: 1.8 MW,", "supply: 1.8 MW,", "", ""], start=1):
            async with serving(tmp_path, mosquitto, clock, PDR % supply):
                await asyncio.sleep(0.05)
                clock.hours = count / 12
                await until(lambda count=count: len(heard.on("pdr/heat_pump")) == count)
    first, second, *_ = signals = heard.on("pdr/heat_pump")
    assert first == {
        "issued": first["issued"],
        "start": stamp(MIDNIGHT + 300),
        "end": second["start"],
        "scheme": "br",
        "z": 0.107425,
    }
    assert second["z"] == pytest.approx(0.107425 / (1 - 0.107425), abs=0.003)
    assert signals[3]["z"] < 0.02
    assert log_file.read_text().count('"pdr plan" supply_kw=2026.6') == 1


async def test_pdr_from_the_operator_to_sg_ready_contacts_and_a_plug(tmp_path, mosquitto, pins):
    clock = Clock(time.time())
    plug = SmartPlug("shelly-gen1", "b", Machine([(3600, 2000)], done_s=0.0), clock)
    keys = {
        "program": "pdr",
        "class": "all",
        "min_pause": "0s",
        "min_run": "0s",
        "opt_out": {"in_a_row": 288},
    }
    loads = {
        "pump": {"kind": "heat_pump", "sg_ready": {"pins": [5, 6]}, **keys},
        "boiler": {"kind": "water_heater", "plug": {"type": "shelly-gen1", "topic": "b"}, **keys},
    }
    loads["boiler"]["temperature"] = {"topic": "tank", "key": "probe.c", "min": "45 °C"}
    program = (
        "pdr: {period: 0.5s, shortfall_price: 9, supply: 0 kW, "
        "classes: {all: {scheme: br, loads: 9, mean: 2 kW, sd: 1 kW}}}"
    )
    await mosquitto.publish("tank", '{"probe": {"c": 55}}')
    config = load_config(write_config(tmp_path, mosquitto.url, **loads))
    async with running(plug.serve(broker_at(mosquitto.url))), run_gateway(config, clock):
        async with serving(tmp_path, mosquitto, clock, program):
            await until(lambda: pins.pin(5).state and not plug.on)
            await mosquitto.publish("tank", "44.5")
            await until(lambda: plug.on and pins.pin(5).state)
        await until(lambda: not pins.pin(5).state)
        assert (pins.pin(6).function, any(change.state for change in pins.pin(6).states)) == ("output", False)


def test_the_example_runs_all_four_programs():
    settings = load_settings(ROOT / "config/operator.yaml")
    assert (settings.admission.cap, len(settings.ddls.terms.codes), list(settings.pdr.classes)) == (
        17,
        3,
        ["water_heater"],
    )


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ("", "add a program"),
        ("ddls: {supply: 1 kW, queues: []}", "add 'cell'"),
        ("cell: c\nddls: {supply: 1 kW, queues: [{power: 1 kW}]}", ":3: ddls.queues.0: give either"),
        ("cell: c\nddls: {supply: 1 kW, step: 1s, queues: [{power: 1 kW, duration: 9h}]}", "longer step"),
        ("cell: c\npdr: {shortfall_price: {noon: 1}, classes: {}}", "not a time of day"),
        ("admission: {power_bound: 1 kW, from: '07:00'}", "both 'from' and 'to'"),
    ],
)
def test_a_wrong_program_names_its_cause(tmp_path, program, cause):
    (tmp_path / "o.yaml").write_text(f"broker: {{url: 'mqtt://127.0.0.1'}}\n{program}")
    with pytest.raises(BadInputError, match=cause):
        load_settings(tmp_path / "o.yaml")
