"""The journal's targets: bytes written in a day, size under retention, and speed with two years of it."""

import argparse
import asyncio
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

from dso_sim.house.chargers import AlfenEve, serve_tcp, sim_device
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.frontends import control_socket
from gateway.journal.schema import DAY_S, FILE_NAME
from testkit.aged import age
from testkit.home import charger, daemon, write_config
from testkit.mosquitto import Mosquitto
from testkit.tools import run
from testkit.wear import own_disk, wear

MOST_MB_A_DAY = 20
KEEP_DAYS = 732


def written(folder, days):
    held = True
    for restless in (False, True):
        (place := folder / f"wear-{restless}").mkdir()
        with own_disk(place) as (mounted, counters):
            found = wear(mounted, days, restless=restless, counters=counters)
        files_mb, log_mb = found.file_bytes / days / 1e6, found.log_bytes / days / 1e6
        device = f"{found.device_bytes / days / 1e6:.1f} MB" if counters else "not measured (it needs root)"
        print(f"a busy house, {'a limit every 6 minutes' if restless else 'a few limits a day'}; each day:")
        print(f"  {found.commits / days:.0f} commits, {files_mb:.1f} MB to files, {log_mb:.2f} MB of log")
        print(f"  at the device, with ext4's own journal and tables: {device}")
        if not files_mb:
            print("  nothing was counted: set TMPDIR to a folder on a disk")
        held &= 0 < files_mb + log_mb <= MOST_MB_A_DAY
    return held


async def aged(state_dir):
    """It ends now, with a day more than is kept, and then as much again as is kept."""
    start, sizes_mb = time.time() - 2 * (KEEP_DAYS + 1) * DAY_S, []
    for half in range(2):
        await age(state_dir, start + half * (KEEP_DAYS + 1) * DAY_S, KEEP_DAYS + 1, KEEP_DAYS)
        sizes_mb.append((state_dir / FILE_NAME).stat().st_size / 1e6)
    print(f"the journal after two years: {sizes_mb[0]:.1f} MB; after four: {sizes_mb[1]:.1f} MB")
    return sizes_mb[1] < 1.05 * sizes_mb[0]


async def timed(config):
    """Seconds to the first answer, for the `status` command, and for the daemon's part of that."""
    began = time.monotonic()
    async with daemon(config):
        start_up_s = time.monotonic() - began
        began = time.monotonic()
        result = await asyncio.to_thread(run, "energy-gateway", "status", "--config", config)
        command_s, answers_s = time.monotonic() - began, []
        assert result.returncode == 0, result.stderr
        for _ in range(20):
            began = time.monotonic()
            await asyncio.to_thread(control_socket.ask, config.parent / "state", {"command": "status"})
            answers_s.append(time.monotonic() - began)
    return start_up_s, command_s, statistics.median(answers_s)


async def speed(folder, rounds):
    held, times = await aged(folder / "two years"), {"none": [], "one day": [], "two years": []}
    # The last day's limits are in memory and count in every decision, however old the journal is.
    await age(folder / "one day", time.time() - DAY_S, 1, KEEP_DAYS)
    with Mosquitto(folder) as broker:
        async with serve_tcp(sim_device(AlfenEve(Wallbox(Clock(), Car())))) as port:
            garage = charger(port, usual={"energy": "20 kWh", "by": "07:00"})
            config = write_config(folder, broker.url, garage=garage)
            for _ in range(rounds):
                for kind, found in times.items():
                    shutil.rmtree(folder / "state", ignore_errors=True)
                    if kind != "none":
                        shutil.copytree(folder / kind, folder / "state")
                    found.append(await timed(config))
    none, day, years = (list(map(statistics.median, zip(*found, strict=True))) for found in times.values())
    print("with no journal / one day of it / two years of it:")
    for what, *seconds in zip(("start-up", "status", "the daemon's answer"), none, day, years, strict=True):
        print(f"  {what}: {' / '.join(f'{1000 * one:.1f}' for one in seconds)} ms")
    return held and years[0] <= 2 * none[0] and years[1] <= 2 * none[1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["written", "speed"])
    parser.add_argument("--days", type=int, default=2, help="of each house whose writes are counted")
    parser.add_argument("--rounds", type=int, default=5, help="of starts, with and without a journal")
    options, met = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as temporary:
        if options.only != "speed":
            met.append(written(Path(temporary), options.days))
        if options.only != "written":
            met.append(asyncio.run(speed(Path(temporary), options.rounds)))
    sys.exit(not all(met))
