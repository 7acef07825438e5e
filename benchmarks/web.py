"""The page: its first load, the daemon's memory, and the limit-to-write time with 20 pages open."""

import argparse
import asyncio
import json
import os
import sqlite3
import tempfile
import time
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil

from benchmarks.daemon import CONTRACT, OTHERS, summary, time_limits
from dso_sim.embedded_broker import free_port
from dso_sim.house.catalogue import METERS, Mains
from dso_sim.house.chargers import AlfenEve, serve_tcp, sim_device
from dso_sim.house.server import serve
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.base.tasks import running
from gateway.frontends import control_socket
from gateway.journal.schema import FILE_NAME
from testkit.home import charger, daemon, write_config
from testkit.mosquitto import Mosquitto
from testkit.tools import until
from testkit.web import PASSWORD, Site, chromium, web_section, write_password

PRICES = "prices: {default: 0.32 EUR/kWh, windows: [{from: '00:00', to: '06:00', price: 0.14 EUR/kWh}]}"
# The browsers stand for phones, so they must not take the daemon's processor.
BROWSER_NICENESS = 19
STATUSES_ASKED = "performance.getEntriesByType('resource').filter(one => one.name.endsWith('/status')).length"


def add_a_month(state_dir):
    """A charge a day and a limit an hour, which fills the page's history."""
    now = time.time()
    with closing(sqlite3.connect(state_dir / FILE_NAME)) as journal, journal:
        journal.executemany(
            "INSERT INTO limits (issued, starts, ends, limit_w, received, source)"
            " VALUES (?1, ?1, ?1 + 360, 0, ?1, 'message')",
            [(now - 3600 * hours,) for hours in range(26, 720)],
        )
        journal.executemany(
            "INSERT INTO charges (load, plugged_in, unplugged, wanted_wh, battery_wh, grid_wh)"
            " VALUES ('garage', ?1, ?1 + 36000, 20000, 20000, 22000)",
            [(now - 86400 * days,) for days in range(1, 31)],
        )


async def first_load(page, site):
    """Every byte received, headers too, from an empty cache until the chart and the history show."""
    finished = []
    page.on("requestfinished", lambda request: finished.append(request))
    await page.goto(site.url)
    await page.get_by_label("Password").fill(PASSWORD)
    await page.keyboard.press("Enter")
    await page.locator("#chart svg").wait_for()
    await page.get_by_role("table", name="Reductions").wait_for()
    sizes = [await request.sizes() for request in finished.copy()]
    total = sum(size["responseHeadersSize"] + size["responseBodySize"] for size in sizes)
    print(f"first load: {total / 1000:.0f} kB in {len(sizes)} requests")


async def measure(label, broker, box, process, count):
    process.cpu_percent()
    times_ms = await time_limits(broker, box, [0, 14_000] * (count // 2))
    load = f"{process.cpu_percent():.0f}% of a core, {process.memory_info().rss / 1e6:.1f} MB resident"
    print(f"{label}: limit to write {summary(times_ms)}; {load}")


async def with_pages(site, broker, box, process, count, pages):
    others = set(psutil.Process().children(recursive=True))
    async with chromium() as browser:
        context = await browser.new_context(viewport={"width": 360, "height": 740})
        await first_load(await context.new_page(), site)
        for wanted in (1, pages):
            while len(context.pages) < wanted:
                page = await context.new_page()
                await page.goto(site.url)
                await page.locator("#chart svg").wait_for()
            for child in set(psutil.Process().children(recursive=True)) - others:
                for thread in child.threads():
                    with suppress(ProcessLookupError):
                        os.setpriority(os.PRIO_PROCESS, thread.id, BROWSER_NICENESS)
            for page in context.pages:
                await page.evaluate(
                    "performance.clearResourceTimings(); performance.setResourceTimingBufferSize(1e5)"
                )
            began = time.monotonic()
            await measure(f"pages open: {wanted}", broker, box, process, count)
            asked = [await page.evaluate(STATUSES_ASKED) for page in context.pages]
            rate = min(asked) / (time.monotonic() - began)
            print(f"  each page fetched the status at least {rate:.2f} times a second")


async def with_scripts(site, broker, box, process, count, pages):
    """Each asks for all that a page can ask for, every second, however busy the machine."""

    async def ask(begin_s):
        await asyncio.sleep(begin_s)
        while True:
            began = time.monotonic()
            for path in ("status", "chart", "history"):
                answer = await site.ask(f"/api/v1/{path}", Authorization=bearer, Accept_Encoding="gzip")
                assert answer.status == 200
            await asyncio.sleep(began + 1 - time.monotonic())

    bearer = f"Bearer {PASSWORD}".encode()
    async with running(*(ask(number / pages) for number in range(pages))):
        await measure(f"scripts at a page's highest rate: {pages}", broker, box, process, count)


async def main(count, pages):
    site, box = Site(free_port()), Wallbox(Clock(), Car())
    meter = METERS["eastron-sdm630"](Mains(lambda: [300 + box.power_w / 3] * 3))
    with tempfile.TemporaryDirectory() as name, Mosquitto(folder := Path(name)) as broker:
        async with serve_tcp(sim_device(AlfenEve(box))) as port, serve(meter) as metering:
            grid = {"profile": "eastron-sdm630", "host": "127.0.0.1", "port": metering.port, "fuse": "100 A"}
            web = web_section(site, **write_password(folder))
            sections = "\n".join([CONTRACT, PRICES, f"meter: {json.dumps(grid)}", web])
            config = write_config(
                folder, broker.url, sections, garage=charger(port, policy="fastest"), **OTHERS
            )
            async with daemon(config) as gateway:
                await until(lambda: box.offered_a == 16 and site.is_up())
                add_a_month(folder / "state")
                by = (datetime.now(UTC) + timedelta(hours=12)).isoformat()
                wish = {"command": "charge", "name": "garage", "energy": "40 kWh", "by": by}
                await asyncio.to_thread(control_socket.ask, folder / "state", wish)
                process = psutil.Process(gateway.process.pid)
                await measure("pages open: 0", broker, box, process, count)
                await with_pages(site, broker, box, process, count, pages)
                await with_scripts(site, broker, box, process, count, pages)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limits", type=int, default=300)
    parser.add_argument("--pages", type=int, default=20)
    options = parser.parse_args()
    asyncio.run(main(options.limits, options.pages))
