"""Real processes under `kill -9` at random moments, and under a flood of messages."""

import argparse
import asyncio
import random
import sys
import tempfile
import time
from itertools import count
from math import inf
from pathlib import Path

import psutil

from dso_sim.house.chargers import AlfenEve, serve_tcp, sim_device
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.base.tasks import running
from testkit import flood
from testkit.crashes import kill_the_gateway, kill_the_operator
from testkit.home import daemon
from testkit.mosquitto import Mosquitto, limit_payload
from testkit.tools import until

RATE = 1000


async def kills(folder, broker, part, times, seed):
    rng = random.Random(seed)
    kinds = ["running"] * 3 + ["start-up"] + ["migration"] * (part == "gateway")
    kill = kill_the_gateway if part == "gateway" else kill_the_operator
    outcome = await kill(folder, broker, rng.choices(kinds, k=times), rng)
    print(
        f"{part}, {times} kills: {dict(outcome.counts)}; faults: {len(outcome.faults)}",
        *outcome.faults[:5],
        sep="\n  ",
    )
    return not outcome.faults


class Flood:
    def __init__(self, client, kind):
        self.client, self.kind, self.sent = client, kind, 0

    async def run(self):
        # paho's own publish does not wait for each acknowledgement.
        paho, began = self.client._client, time.time()
        for self.sent in count():
            paho.publish(*self.kind(self.sent, began), qos=1)
            if self.sent % 10 == 0:
                await asyncio.sleep(began + self.sent / RATE - time.time())


async def real_limits(client, box, seconds):
    """How long each cut to 0 kW took to reach the charger."""
    times_s, ends = [], time.monotonic() + seconds
    while time.monotonic() < ends:
        await client.publish(flood.LIMITS, limit_payload(14_000, lasts_s=0.2), qos=1)
        await until(lambda: box.offered_a)
        await asyncio.sleep(random.uniform(1.5, 2.5))
        began = time.monotonic()
        await client.publish(flood.LIMITS, limit_payload(0, lasts_s=2), qos=1)
        await until(lambda began=began: box.offered_a == 0 or time.monotonic() > began + 3)
        times_s.append(inf if box.offered_a else box.offers[-1][0] - began)
        await asyncio.sleep(2)
    return times_s


async def flooded(folder, broker, kind, seconds):
    box = Wallbox(Clock(), Car())
    async with (
        serve_tcp(sim_device(AlfenEve(box))) as port,
        daemon(flood.flooded_house(folder, broker.url, port)) as gateway,
        broker.client() as client,
        broker.client() as operator,
    ):
        process, sender, times_s, sizes = psutil.Process(gateway.process.pid), Flood(client, kind), [], []
        await gateway.status(lambda status: status["operator"]["connected"])
        process.cpu_percent()
        began = time.monotonic()
        async with running(sender.run()):
            for _ in range(3):
                times_s += await real_limits(operator, box, seconds / 3)
                stored = sum(path.stat().st_size for path in folder.glob("state/*"))
                sizes.append((process.memory_info().rss / 1e6, stored / 1e6, gateway.log.count("\n")))
        rate, busy = sender.sent / (time.monotonic() - began), process.cpu_percent()
    memory, journal, lines = zip(*sizes, strict=True)
    print(f"{kind.__name__}, {rate:.0f} a second, {busy:.0f}% of a core")
    print(f"  slowest of {len(times_s)} real limits: {1000 * max(times_s):.0f} ms")
    thirds = [" / ".join(f"{size:.1f}" for size in one) for one in (memory, journal)]
    print(
        f"  after each third: memory {thirds[0]} MB, journal with its WAL {thirds[1]} MB, log lines {lines}"
    )
    return max(times_s) < 1 and memory[2] - memory[1] < 1


def in_a_new_house(job, *arguments):
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        return asyncio.run(job(Path(folder), broker, *arguments))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["gateway", "operator", "flood"])
    parser.add_argument("--kind", choices=[kind.__name__ for kind in flood.KINDS], help="of flood")
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seconds", type=int, default=60, help="of each kind of flood")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    jobs = [(part, (kills, part, options.kills, options.seed)) for part in ("gateway", "operator")]
    kinds = [kind for kind in flood.KINDS if options.kind in (None, kind.__name__)]
    jobs += [("flood", (flooded, kind, options.seconds)) for kind in kinds]
    held = [in_a_new_house(*job) for part, job in jobs if options.only in (None, part)]
    sys.exit(not all(held))
