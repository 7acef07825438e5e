"""Records a night of the real daemon as a fixture: `python testkit/record_journal.py OUT`.

It writes OUT.sql, and OUT.json with what `history` makes of it. It records the release on PYTHONPATH,
so it uses only what the first one has. The journal is copied from under the daemon, as a power cut leaves it.
"""

import asyncio
import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from gpiozero import Device
from gpiozero.pins.mock import MockFactory

from dso_sim.house.catalogue import CHARGERS
from dso_sim.house.plugs import Machine, SmartPlug
from dso_sim.house.server import serve
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.base.tasks import running
from gateway.config.load import load_config
from gateway.journal.history import read_history
from gateway.mqtt.broker import broker_at
from gateway.runtime.daemon import run_gateway
from testkit.bench import BERLIN, EVENING, HOUR
from testkit.home import CONTRACT, charger, write_config
from testkit.mosquitto import Mosquitto, limit_payload, stamp
from testkit.tools import until

_SPEED = 200
_PRICES = "prices: {windows: [{from: '22:00', to: '06:00', price: 18 ct/kWh}], default: 32 ct/kWh}"


def house(folder, broker_url, ports, extra=""):
    return write_config(
        folder,
        broker_url,
        f"{CONTRACT}\ncontact: {{pin: 5, limit: 4.2 kW}}\n{extra}",
        garage=charger(ports[0]),
        street=charger(ports[1]),
        washer={
            "kind": "washing_machine",
            "plug": {"type": "tasmota", "topic": "w"},
            "program": "admission",
        },
        boiler={"kind": "water_heater", "power": "2 kW", "relay": {"pin": 17}, "program": "pdr"},
    )


async def _answer(client, admits):
    await client.subscribe("dso/v1/homes/home-1/admission/request", qos=1)
    async for message in client.messages:
        decision = {"id": json.loads(message.payload)["id"], "admit": admits[0]}
        await client.publish("dso/v1/homes/home-1/admission/decision", json.dumps(decision), qos=1)


async def _night(gateway, clock, broker, box, machine, admits):
    async def limit(limit_w, lasts_s, ahead_s=0):
        message = json.loads(limit_payload(limit_w, lasts_s, clock.now() + ahead_s))
        message["issued"] = stamp(clock.now())
        await broker.publish("dso/v1/homes/home-1/limit", json.dumps(message))

    def load(name):
        return gateway.status()["loads"][name]

    await gateway.command("charge", "garage", {"energy": "3 kWh", "by": "21:00"})
    box.plug(Car())
    machine.done_s = 0.0
    await clock.sleep(HOUR / 6)
    await limit(7000, HOUR / 4)
    await clock.sleep(HOUR)
    box.plug(None)
    await until(lambda: load("garage")["state"] == "no_car" and load("washer")["state"] == "idle", 120)
    await clock.sleep(60)
    box.plug(Car(phases=1))
    await until(lambda: load("garage")["state"] != "no_car")
    await gateway.command(
        "charge", "garage", {"energy": "80%", "by": "07:00", "level": "50%", "battery": "60 kWh"}
    )
    await gateway.command("charge", "street", {"energy": "5 kWh", "by": "16:00"})
    if hasattr(gateway, "command"):
        await gateway.command("policy", "street", {"policy": "cheapest"})
        await gateway.command("usual", "street", {"days": "mon-fri", "energy": "9 kWh", "by": "06:30"})
        await gateway.command("usual", "street", {"days": "sun", "energy": "none"})
    Device.pin_factory.pin(5).drive_low()
    await until(lambda: gateway.status()["limit_w"] == 4200)
    await clock.sleep(HOUR / 6)
    Device.pin_factory.pin(5).drive_high()
    span = {"issued": stamp(clock.now()), "start": stamp(clock.now()), "end": stamp(clock.now() + 2 * HOUR)}
    await broker.publish("dso/v1/cells/c/pdr/water_heater", json.dumps(span | {"scheme": "br", "z": 0.5}))
    await clock.sleep(HOUR / 3)
    admits[0], machine.done_s = False, 0.0
    await until(lambda: load("washer")["state"] == "waiting")
    await limit(0, 4 * HOUR)
    await limit(5000, HOUR, ahead_s=6 * HOUR)
    await clock.sleep(HOUR / 4)


async def record(folder, broker, out):
    clock, admits = Clock(EVENING, _SPEED), [True]
    box, machine = Wallbox(clock, None), Machine([(600, 2000), (600, 200)])
    async with (
        serve(CHARGERS["alfen-eve"](box)) as garage,
        serve(CHARGERS["alfen-eve"](Wallbox(clock, None))) as street,
        broker.client() as client,
        running(
            SmartPlug("tasmota", "w", machine, clock).serve(broker_at(broker.url)), _answer(client, admits)
        ),
    ):
        config = load_config(house(folder, broker.url, (garage.port, street.port), _PRICES))
        async with run_gateway(config, clock) as gateway:
            await clock.sleep(HOUR / 6)
            await _night(gateway, clock, broker, box, machine, admits)
            with (
                closing(sqlite3.connect(config.state_dir / "journal.sqlite3")) as live,
                closing(sqlite3.connect(folder / "journal.sqlite3")) as copy,
            ):
                live.backup(copy)
                version, size = (
                    copy.execute(f"PRAGMA {it}").fetchone()[0] for it in ("user_version", "page_size")
                )
                head = "-- Written by the daemon: see testkit/record_journal.py. Never edit it."
                lines = [
                    head,
                    f"PRAGMA page_size = {size};",
                    f"PRAGMA user_version = {version};",
                    *copy.iterdump(),
                ]
    Path(f"{out}.sql").write_text("\n".join(lines) + "\n")
    tables, _ = read_history(folder, 0, BERLIN)
    Path(f"{out}.json").write_text(json.dumps(tables).replace("}, {", "},\n{") + "\n")


if __name__ == "__main__":
    Device.pin_factory = MockFactory()
    with tempfile.TemporaryDirectory() as temporary, Mosquitto(Path(temporary)) as mosquitto:
        asyncio.run(record(Path(temporary), mosquitto, sys.argv[1]))
