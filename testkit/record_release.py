"""Records all that a release keeps on disk: `python -m testkit.record_release BIN OUT`.

BIN is the folder with that release's two programs. Only their commands, messages and routes are used, so
this records any release. Both programs are killed at the end, as a power cut would leave their files.
"""

import asyncio
import http.client
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

from dso_sim.embedded_broker import free_port
from dso_sim.house.catalogue import CHARGERS
from dso_sim.house.plugs import Machine, SmartPlug
from dso_sim.house.server import serve
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.base.tasks import running
from gateway.mqtt.broker import broker_at
from testkit.home import CONTRACT, charger
from testkit.mosquitto import Mosquitto, stamp
from testkit.tools import until

PASSWORD = "a fixture's password"
_OPERATOR = """
broker: {url: '%s'}
state_dir: operator
timezone: Europe/Berlin
cell: c
qbap: {quota: 0, step: 20min}
contract: {max_power: 11.04 kW, min_power: 5.52 kW, max_reduction: 3h}
admission: {power_bound: 1 kW, epsilon: 5%%, mean: 1.5 kW, sd: 0.5 kW}
"""


def write_house(folder, broker_url, charger_port, page_port):
    """A charger, a washer that has to ask, a dryer whose plug is never heard, and a boiler."""
    loads = {
        "garage": charger(charger_port, battery="60 kWh"),
        "washer": {
            "kind": "washing_machine",
            "plug": {"type": "tasmota", "topic": "washer"},
            "program": "admission",
        },
        "dryer": {"kind": "dryer", "plug": {"type": "tasmota", "topic": "dryer"}},
        "boiler": {"kind": "water_heater", "power": "2 kW", "relay": {"pin": 17}},
    }
    lines = [
        "home: {id: home-1, timezone: Europe/Berlin, state_dir: state}",
        f"operator: {{url: '{broker_url}', cell: c}}",
        f"local_mqtt: {{url: '{broker_url}', home_assistant: true}}",
        CONTRACT,
        f"web: {{listen: '127.0.0.1:{page_port}', password_file: password}}",
        "prices: {topic: prices}",
        f"loads: {json.dumps(loads)}",
    ]
    (folder / "home.yaml").write_text("\n".join(lines))
    return folder / "home.yaml"


@contextmanager
def _until_killed(*command):
    process = subprocess.Popen(command, env=os.environ | {"GPIOZERO_PIN_FACTORY": "mock"})
    try:
        yield
    finally:
        process.kill()
        process.wait()


def _log_in(port):
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as page:
        body, headers = json.dumps({"password": PASSWORD}), {"Content-Type": "application/json"}
        page.request("POST", "/api/v1/session", body, headers)
        return page.getresponse().headers["Set-Cookie"].partition(";")[0].partition("=")[2]


def _dump(database, out):
    with closing(sqlite3.connect(database)) as connection:
        pragmas = [
            f"PRAGMA {name} = {connection.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("page_size", "user_version")
        ]
        out.write_text(
            "\n".join(["-- Recorded from a release. Never edit it.", *pragmas, *connection.iterdump(), ""])
        )


async def _use_the_house(ask, broker, machine):
    async def status_once(condition):
        while not ((status := await ask("status")) and condition(status["loads"])):
            await asyncio.sleep(0.2)

    hour = time.time() // 3600 * 3600
    prices = [{"start": stamp(hour + 3600 * ahead), "price": 0.2 + ahead / 100} for ahead in range(24)]
    await broker.publish("prices", json.dumps(prices))
    await status_once(lambda loads: loads["garage"]["power_w"])
    await ask("charge", "garage", "--energy", "80%", "--from", "30%", "--by", stamp(hour + 14 * 3600))
    await ask("policy", "garage", "fastest")
    await ask("usual", "garage", "--days", "mon-fri", "--energy", "9 kWh", "--by", "06:30")
    await ask("usual", "garage", "--days", "sun", "--energy", "none")
    await ask("opt-out", "boiler")
    machine.done_s = 0.0
    await status_once(lambda loads: loads["washer"]["state"] == "waiting")
    # Home Assistant is told a new total once a minute.
    await asyncio.sleep(65)
    # A command puts the charge's progress on disk.
    await ask("policy", "garage", "fastest")


async def record(programs, folder, broker, out):
    clock, page_port = Clock(), free_port()
    machine = Machine([(600, 2000), (600, 200)])

    async def ask(*arguments):
        command = [programs / "energy-gateway", *arguments, "--config", config, "--json"]
        result = await asyncio.to_thread(subprocess.run, command, capture_output=True)
        return result.returncode == 0 and json.loads(result.stdout)

    await broker.publish("tele/dryer/LWT", "Offline")
    (folder / "operator.yaml").write_text(_OPERATOR % broker.url)
    async with (
        serve(CHARGERS["alfen-eve"](Wallbox(clock, Car()))) as garage,
        running(SmartPlug("tasmota", "washer", machine, clock, period_s=5).serve(broker_at(broker.url))),
    ):
        config = write_house(folder, broker.url, garage.port, page_port)
        subprocess.run([programs / "energy-gateway", "password", "--config", config], input=PASSWORD.encode())
        with (
            _until_killed(programs / "dso-sim", "serve", folder / "operator.yaml"),
            _until_killed(programs / "energy-gateway", "run", "--config", config),
        ):
            await _use_the_house(ask, broker, machine)
            token = await asyncio.to_thread(_log_in, page_port)
            await until((folder / "state/home-assistant.json").exists)
            shown = {"status": await ask("status"), "history": await ask("history"), "login": token}
            # Home Assistant's totals are saved at a reload or a stop, and otherwise once an hour.
            _dump(folder / "state/journal.sqlite3", out / "journal.sql")
        with subprocess.Popen(
            [programs / "energy-gateway", "run", "--config", config],
            env=os.environ | {"GPIOZERO_PIN_FACTORY": "mock"},
        ) as again:
            await asyncio.sleep(5)
            again.terminate()
            await asyncio.to_thread(again.wait)
    _dump(folder / "operator/operator.sqlite3", out / "operator.sql")
    for file in (*folder.glob("state/*.json"), folder / "password"):
        shutil.copy(file, out)
    (out / "shown.json").write_text(json.dumps(shown, indent=1) + "\n")


if __name__ == "__main__":
    target = Path(sys.argv[2])
    target.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as temporary, Mosquitto(Path(temporary)) as mosquitto:
        asyncio.run(record(Path(sys.argv[1]), Path(temporary), mosquitto, target))
