"""The policy `cheapest`: what it saves on real charges and prices, and what planning costs the daemon."""

import argparse
import asyncio
import json
import random
import tempfile
import time
from collections import Counter
from math import pi, sin
from pathlib import Path

import psutil

from benchmarks.daemon import CONTRACT, TOPIC, summary, time_limits
from dso_sim.house.chargers import AlfenEve, serve_tcp, sim_device
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from testkit.home import charger, daemon, write_config
from testkit.mosquitto import Mosquitto, stamp
from testkit.priced_charges import (
    MARKETS,
    OPERATORS,
    compared,
    moved_into,
    real_charges,
    real_prices,
    share_of_best,
)
from testkit.tools import run_json, until


def savings(every):
    """The charges are dealt out to the markets in turn."""
    charges, overall = real_charges()[::every], Counter()
    for index, market in enumerate(MARKETS):
        prices, total = real_prices(market), Counter()
        for charge in charges[index :: len(MARKETS)]:
            moved = moved_into(prices, charge)
            total.update((compared(prices, moved) or {"cannot be filled": 1}) if moved else {"too long": 1})
        report(market, total)
        overall.update(total)
    report("All three", overall)


def report(title, total):
    print(f"{title}: {total['charges']} charges cost {total['at once']:.0f} EUR at once")
    print(f"  left out: {total['too long']} too long, {total['cannot be filled']} that flat out cannot fill")
    for planner in ("ours", "best", "best with margin", "plain"):
        saved, share = 1 - total[planner] / total["at once"], share_of_best(total, planner)
        print(f"  {planner}: saves {saved:.1%}, which is {share:.1%} of the best plan's saving")
    print(f"  ours against the best with margin: {share_of_best(total, best='best with margin'):.1%}")
    for planner in ("ours", "plain"):
        shorts = ", ".join(f"{operator} {total[f'{planner} short, {operator}']}" for operator in OPERATORS)
        print(f"  {planner}, short where flat out is not: {shorts}")
    print(f"  ours, short with no limit: {total['ours short']}; limits exceeded: {total['limits exceeded']}")
    counts = ", ".join(f"{total[key]} with {key}" for key in sorted(total) if key.endswith(" pauses"))
    print(f"  {total['pauses'] / total['charges']:.2f} pauses a charge: {counts}", flush=True)


def quarter_hours():
    """Three jagged days. The first two hours are the cheapest, so that every limit changes the set-point."""
    rng, first = random.Random(0), time.time() // 900 * 900
    return [
        (stamp(first + 900 * n), round(0.3 + 0.1 * sin(n * pi / 24) + rng.uniform(-0.05, 0.05), 4) * (n >= 8))
        for n in range(3 * 96)
    ]


async def planning(folder, source, count):
    box, rows = Wallbox(Clock(), Car()), quarter_hours()
    with Mosquitto(folder) as broker:
        if source == "file":
            (folder / "p").write_text("start,price\n" + "".join(f"{at},{price}\n" for at, price in rows))
        else:
            await broker.publish("p", json.dumps([{"start": at, "price": price} for at, price in rows]))
        async with serve_tcp(sim_device(AlfenEve(box))) as port:
            garage = charger(port, policy="cheapest", min_run="0s")
            config = write_config(folder, broker.url, f"{CONTRACT}\nprices: {{{source}: p}}", garage=garage)
            async with daemon(config) as gateway:
                target = ("--energy", "70 kWh", "--by", stamp(time.time() + 48 * 3600))
                await asyncio.to_thread(
                    run_json, "energy-gateway", "charge", "garage", *target, "--config", config
                )
                await gateway.status(is_planning)
                await until(lambda: box.offered_a == 16)
                times_ms = await time_limits(broker, box, [0, 14_000] * (count // 2), TOPIC)
                await gateway.status(is_planning)
                process = psutil.Process(gateway.process.pid)
                has_numpy = any("numpy" in part.path for part in process.memory_maps())
                print(f"prices from a {source}, limit to write: {summary(times_ms)}")
                print(
                    f"  resident memory {process.memory_info().rss / 1e6:.1f} MB; numpy loaded: {has_numpy}"
                )


def is_planning(status):
    return "cheapest hours" in status["loads"]["garage"]["reason"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["savings", "daemon"])
    parser.add_argument("--every", type=int, default=1, help="take only every Nth charge")
    parser.add_argument("--limits", type=int, default=500)
    options = parser.parse_args()
    if options.only != "daemon":
        savings(options.every)
    for source in ("file", "topic") * (options.only != "savings"):
        with tempfile.TemporaryDirectory() as folder:
            asyncio.run(planning(Path(folder), source, options.limits))
