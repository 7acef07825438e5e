"""The real daemon with 50 emulated chargers: from a limit's publication to the last write, and idle CPU."""

import argparse
import asyncio
import os
import random
import signal
import statistics
import tempfile
import threading
import time
from contextlib import AsyncExitStack, contextmanager
from pathlib import Path

import psutil

from benchmarks.daemon import TOPIC
from dso_sim.house.models.alfen import AlfenEve
from dso_sim.house.server import serve
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from testkit.home import charger, daemon, write_config
from testkit.mosquitto import Mosquitto, limit_payload
from testkit.tools import until

_PERIOD_S = 0.02


def write_site(folder, broker, ports):
    """The feed is a little too small for all. Each car has a deadline of its own, under `cheapest`."""
    rng, count, now = random.Random(0), len(ports), time.time()
    loads = {}
    for number, port in enumerate(ports):
        by = time.strftime("%H:%M", time.gmtime(now + rng.uniform(10, 16) * 3600))
        usual = {"energy": f"{rng.randint(20, 50)} kWh", "by": by}
        loads[f"bay-{number}"] = charger(port, policy="cheapest", usual=usual)
    (folder / "prices.csv").write_text(price_rows(now))
    sections = [
        f"contract: {{max_power: {count * 10_902} W, max_reduction: 2h}}",
        f"feed: {{max_current: {count * 15.8:g} A}}",
        "prices: {file: prices.csv}",
    ]
    path = write_config(folder, broker.url, "\n".join(sections), **loads)
    path.write_text(path.read_text().replace("Europe/Berlin", "UTC"))
    return path


def price_rows(now):
    """Quarter hours for two days. They get dearer, so that all cars want to charge now."""
    rng, first = random.Random(1), now // 900 * 900
    starts = (time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(first + 900 * index)) for index in range(192))
    rows = (
        f"{start},{0.1 + 0.003 * index + (index > 8) * rng.uniform(0, 0.05):.4f}"
        for index, start in enumerate(starts)
    )
    return "\n".join(["start,price", *rows])


@contextmanager
def held_to(pid, share):
    """Stops the process for the rest of every 20 ms, so that it has at most that share of a core."""
    done = threading.Event()

    def throttle():
        while not done.is_set():
            os.kill(pid, signal.SIGCONT)
            time.sleep(share * _PERIOD_S)
            os.kill(pid, signal.SIGSTOP)
            time.sleep((1 - share) * _PERIOD_S)
        os.kill(pid, signal.SIGCONT)

    thread = threading.Thread(target=throttle)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


async def time_cuts(broker, boxes, count, rest_s):
    """Each cut stops every car. It comes at a random moment after a limit that has the site plan anew."""
    rng, times_ms, written = random.Random(0), [], []
    async with broker.client() as client:
        for _ in range(count):
            await client.publish(TOPIC, limit_payload(len(boxes) * 10_902), qos=1, retain=True)
            await until(lambda: all(box.offered_a for box in boxes), within_s=120)
            await asyncio.sleep(rng.uniform(0.2, rest_s))
            running = [box for box in boxes if box.offered_a]
            began = time.monotonic()
            await client.publish(TOPIC, limit_payload(0), qos=1, retain=True)
            await until(lambda: not any(box.offered_a for box in boxes))
            times_ms.append(1000 * (max(box.offers[-1][0] for box in running) - began))
            written.append(len(running))
    spread = f"median {statistics.median(times_ms):.0f} ms, longest {max(times_ms):.0f} ms"
    return f"{spread} (n = {count}, each to {min(written)} or more chargers)"


async def main(options):
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder))
        boxes = [Wallbox(Clock(), Car()) for _ in range(options.chargers)]
        ports = [(await stack.enter_async_context(serve(AlfenEve(box)))).port for box in boxes]
        gateway = await stack.enter_async_context(daemon(write_site(folder, broker, ports)))
        await gateway.status(lambda status: all(load["outlook"] for load in status["loads"].values()))
        process = psutil.Process(gateway.process.pid)
        # Until the cars have been measured, and planned with what that shows.
        await asyncio.sleep(options.settle)
        process.cpu_percent()
        await asyncio.sleep(options.idle)
        print(f"{len(boxes)} chargers, no news: {process.cpu_percent():.1f}% of a core over {options.idle} s")
        began = time.monotonic()
        status = await gateway.status()
        planned = sum(load["plan"]["ready_at"] is not None for load in status["loads"].values())
        print(f"status: {1000 * (time.monotonic() - began):.0f} ms, with {planned} expected times")
        print(f"limit to last write: {await time_cuts(broker, boxes, options.cuts, 3)}")
        with held_to(process.pid, 0.1):
            print(f"on a tenth of a core: {await time_cuts(broker, boxes, options.cuts // 2, 6)}")
        print(f"resident memory: {process.memory_info().rss / 1e6:.1f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chargers", type=int, default=50)
    parser.add_argument("--cuts", type=int, default=20)
    parser.add_argument("--settle", type=int, default=45, help="seconds")
    parser.add_argument("--idle", type=int, default=60, help="seconds")
    asyncio.run(main(parser.parse_args()))
