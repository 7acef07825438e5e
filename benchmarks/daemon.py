"""The real daemon with Mosquitto: time from a limit's publication to the Modbus write, memory, idle CPU."""

import argparse
import asyncio
import json
import random
import statistics
import tempfile
import time
from pathlib import Path

import psutil
from pymodbus.client import AsyncModbusTcpClient

from dso_sim.house.catalogue import METERS, Mains
from dso_sim.house.chargers import AlfenEve, Heidelberg, serve_tcp, sim_device
from dso_sim.house.server import serve
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from testkit.home import charger, daemon, write_config
from testkit.mosquitto import Mosquitto, limit_payload
from testkit.tools import until

OTHERS = {
    "boiler": {"kind": "water_heater", "power": "2 kW", "relay": {"pin": 17}, "program": "pdr"},
    "washer": {"kind": "washing_machine", "plug": {"type": "tasmota", "topic": "w"}, "program": "admission"},
    "dishes": {"kind": "dishwasher", "plug": {"type": "shelly-gen2", "topic": "d"}, "program": "ddls"},
}
# A contract that these limits cannot break, so that the whole plan is made at each of them.
CONTRACT = "contract: {max_power: 14 kW, max_reduction: 3h}"
TOPIC = "dso/v1/homes/home-1/limit"


async def time_limits(broker, box, limits_w, topic=TOPIC):
    """Each limit changes the set-point. They come at random moments of the poll."""
    rng, times_ms = random.Random(0), []
    async with broker.client() as client:
        for limit_w in limits_w:
            await asyncio.sleep(rng.uniform(0.02, 0.25))
            count, began = len(box.offers), time.monotonic()
            await client.publish(topic, limit_payload(limit_w), qos=1, retain=True)
            await until(lambda count=count: len(box.offers) > count)
            times_ms.append(1000 * (box.offers[count][0] - began))
    return times_ms


async def bare_forwarder(broker, port):
    """The floor: a message becomes a write, with no decision and no record."""
    async with broker.client() as client, AsyncModbusTcpClient("127.0.0.1", port=port) as modbus:
        await client.subscribe("bare", qos=1)
        amps = 6.0
        async for _ in client.messages:
            amps = 13 - amps
            await modbus.write_registers(1210, modbus.convert_to_registers(amps, modbus.DATATYPE.FLOAT32))


def summary(times_ms):
    p99 = statistics.quantiles(times_ms, n=100, method="inclusive")[98]
    return f"median {statistics.median(times_ms):.1f} ms, 99th percentile {p99:.1f} ms (n = {len(times_ms)})"


async def measure(folder, broker, profile, emulator, limits_w, idle_s):
    meter = METERS["eastron-sdm630"](Mains(lambda: [300 + emulator.box.power_w / 3] * 3))
    async with serve_tcp(sim_device(emulator)) as port, serve(meter) as metering:
        grid = {"profile": "eastron-sdm630", "host": "127.0.0.1", "port": metering.port, "fuse": "100 A"}
        sections = f"{CONTRACT}\nmeter: {json.dumps(grid)}"
        garage = charger(port, profile, policy="fastest", usual={"energy": "20 kWh", "by": "07:00"})
        await broker.publish(TOPIC, b"")
        async with daemon(write_config(folder, broker.url, sections, garage=garage, **OTHERS)) as gateway:
            await until(lambda: emulator.box.offered_a == 16)
            times_ms = await time_limits(broker, emulator.box, limits_w)
            print(f"{profile}, limit to write: {summary(times_ms)}")
            process = psutil.Process(gateway.process.pid)
            process.cpu_percent()
            await asyncio.sleep(idle_s)
            print(f"{profile}, charging with no news: {process.cpu_percent():.2f}% of a core over {idle_s} s")
            print(f"{profile}, resident memory: {process.memory_info().rss / 1e6:.1f} MB")
    return statistics.median(times_ms)


async def main(count, idle_s):
    with (
        tempfile.TemporaryDirectory() as one,
        tempfile.TemporaryDirectory() as other,
        Mosquitto(Path(one)) as broker,
    ):
        alfen = AlfenEve(Wallbox(Clock(), Car()))
        ours_ms = await measure(Path(one), broker, "alfen-eve", alfen, [0, 14_000] * (count // 2), idle_s)
        async with serve_tcp(sim_device(alfen)) as port:
            forwarder = asyncio.create_task(bare_forwarder(broker, port))
            await asyncio.sleep(0.5)
            bare_ms = await time_limits(broker, alfen.box, [0] * 100, "bare")
            forwarder.cancel()
            await asyncio.wait([forwarder])
        ratio = ours_ms / statistics.median(bare_ms)
        print(f"bare forwarder: {summary(bare_ms)}; the gateway's median is {ratio:.1f} times that")
        # Cuts only: this model holds a rise back for 20 s.
        cuts_w = [2000 + 69 * tenths for tenths in range(159, 79, -1)]
        await measure(Path(other), broker, "heidelberg", Heidelberg(Wallbox(Clock(), Car())), cuts_w, idle_s)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limits", type=int, default=500)
    parser.add_argument("--idle", type=int, default=60, help="seconds")
    options = parser.parse_args()
    asyncio.run(main(options.limits, options.idle))
