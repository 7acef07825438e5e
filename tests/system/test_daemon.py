"""The daemon as a process, with Mosquitto and a Modbus socket, driven by its own commands."""

import asyncio
import csv
import json
import signal
import sqlite3
import time
from contextlib import closing

import pytest

from dso_sim.house.chargers import AlfenEve, serve_tcp, sim_device
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from testkit.home import charger, daemon, write_config
from testkit.mosquitto import limit_payload, stamp
from testkit.tools import run, run_json, until


@pytest.fixture
def box():
    return Wallbox(Clock(), Car())


@pytest.fixture
async def config(tmp_path, mosquitto, box):
    async with serve_tcp(sim_device(AlfenEve(box))) as port:
        yield write_config(tmp_path, mosquitto.url, garage=charger(port, efficiency="100%", battery="60 kWh"))


async def cli(config, *arguments, runner=run_json):
    return await asyncio.to_thread(runner, "energy-gateway", *arguments, "--config", config)


def on_disk(config, query):
    with closing(sqlite3.connect(config.parent / "state/journal.sqlite3")) as journal:
        return journal.execute(query).fetchone()[0]


async def test_from_a_target_and_a_limit_to_the_register_and_the_history(config, mosquitto, box):
    async with daemon(config) as gateway:
        await until(lambda: box.offered_a == 16)
        answer = await cli(
            config, "charge", "garage", "--energy", "80%", "--from", "30%", "--by", stamp(time.time() + 86000)
        )
        assert (answer["wanted_kwh"], answer["outlook"]) == (pytest.approx(30, abs=0.1), "guaranteed")
        await until(lambda: box.offered_a == 6)

        send = ("send", "--broker", mosquitto.url, "--home", "home-1", "--limit", "0 kW", "--for", "4h")
        await asyncio.to_thread(run_json, "dso-sim", *send)
        await gateway.status(lambda status: status["loads"]["garage"]["power_w"] == 0)
        status = await cli(config, "status")
        assert (status["limit_w"], status["loads"]["garage"]["state"]) == (0, "paused")
        assert (status["contract"]["budget_kwh"], status["contract"]["breaches"]) == (33.12, 1)
        assert 0 < status["contract"]["used_kwh"] < 0.5
        assert "0 kW until" in (await cli(config, "status", runner=run)).stdout

        await mosquitto.limit(11040, lasts_s=5 * 3600)
        await until(lambda: box.offered_a == 6)
        gateway.process.send_signal(signal.SIGTERM)
        assert await asyncio.to_thread(gateway.process.wait) == 0
        assert box.offered_a == 0
    assert "state=paused reason=\"the operator's limit of 0 kW leaves no room" in gateway.log
    history = await cli(config, "history")
    assert ([row["limit_w"] for row in history["limits"]], history["breaches"]) == ([0, 11040], [])
    (row,) = csv.DictReader(
        (await cli(config, "history", "--csv", "charges", runner=run)).stdout.splitlines()
    )
    assert float(row["delivered_kwh"]) > 0


async def test_after_kill_9_it_resumes_with_its_limit_and_its_charge_even_with_no_broker(
    config, mosquitto, box
):
    async with daemon(config) as gateway:
        await mosquitto.limit(5520, now=time.time() - 1800)
        await until(lambda: on_disk(config, "SELECT count(*) FROM limits"))
        before = await cli(config, "charge", "garage", "--energy", "200 kWh", "--by", "07:00")
        await until(lambda: box.offered_a == 8)
    mosquitto.stop()
    box.counter_wh += 150
    offers = len(box.offers)
    async with daemon(config) as gateway:
        status = await gateway.status(lambda status: status["loads"]["garage"]["power_w"])
        garage = status["loads"]["garage"]
        assert (status["limit_w"], status["operator"]["connected"]) == (5520, False)
        assert status["contract"]["used_kwh"] == pytest.approx(2.76, abs=0.1)
        assert (garage["wanted_kwh"], garage["deadline"]) == (200, before["deadline"])
        assert garage["delivered_kwh"] >= 0.15
        assert box.offers[offers:] == [], "the car noticed nothing"

        mosquitto.start()
        await mosquitto.limit(4140)
        await until(lambda: box.offered_a == 6)


async def test_a_retained_limit_is_obeyed_from_the_first_set_point_and_ends_by_itself(config, mosquitto, box):
    await mosquitto.limit(4830)
    async with daemon(config):
        await until(lambda: box.offers)
        assert box.offers[0][1] == 7
        await mosquitto.limit(0, lasts_s=2)
        await until(lambda: len(box.offers) == 3)
        assert [amps for _, amps in box.offers] == [7, 0, 7]


async def test_bad_messages_are_counted_and_change_nothing(config, mosquitto, box):
    bad = [
        b"\xff",
        "[" * 5000,
        limit_payload(-1),
        limit_payload(0, now=1e9),
        " " * 100_000 + limit_payload(0),
    ]
    async with daemon(config) as gateway:
        await gateway.status(lambda status: status["operator"]["connected"])
        await mosquitto.limit(0, home="home-2")
        for payload in bad:
            await mosquitto.publish("dso/v1/homes/home-1/limit", payload)
        status = await gateway.status(lambda status: status["operator"]["dropped"] == len(bad))
        assert status["limit_w"] is None
        await until(lambda: box.offered_a == 16)


async def test_it_tells_the_operator_when_a_car_waits(config, mosquitto, box):
    await mosquitto.limit(0)
    async with mosquitto.client() as operator, asyncio.timeout(30):
        await operator.subscribe("dso/v1/homes/+/status")
        async with daemon(config):
            first = json.loads((await anext(operator.messages)).payload)
            assert (first["power_w"], first["waiting"]) == (0, True)
            box.plug(None)
            assert json.loads((await anext(operator.messages)).payload)["waiting"] is False


async def test_commands_that_cannot_be_carried_out_say_why(config):
    async def refusal(*arguments):
        result = await cli(config, *arguments, runner=run)
        return result.returncode, result.stderr

    assert await refusal("status") == (
        1,
        f"the gateway is not running on {config.parent}/state: start it with `energy-gateway run`\n",
    )
    async with daemon(config) as gateway:
        for arguments, code, words in [
            (("run",), 1, "already running"),
            (("charge", "garaje", "--by", "07:00"), 2, "did you mean 'garage'?"),
            (("charge", "garage", "--energy", "30", "--by", "07:00"), 2, "has no unit"),
            (("charge", "garage", "--energy", "3 kWh", "--by", "2020-01-01T07:00Z"), 2, "in the future"),
        ]:
            returncode, stderr = await refusal(*arguments)
            assert returncode == code
            assert words in stderr
        assert (await gateway.status())["loads"]["garage"]["wanted_kwh"] is None


async def test_a_wrong_config_touches_no_device(config, box):
    config.write_text(config.read_text() + "\ncharger: {}\n")
    result = await cli(config, "run", runner=run)
    assert (result.returncode, box.offers) == (2, [])
    assert result.stderr == f"{config}:6: charger: unknown key: did you mean 'loads'?\n"
    assert not (config.parent / "state").exists()
