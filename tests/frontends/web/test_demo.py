"""The demo, steered through its page's API."""

import asyncio
import json
import socket
import subprocess
import sys
import time
from datetime import date, datetime, timedelta

import pytest

from dso_sim.demo import night
from dso_sim.demo.clock import PatientClock
from dso_sim.embedded_broker import free_port
from gateway.base.errors import BadInputError
from gateway.base.tasks import running
from testkit.tools import until
from testkit.web import Site

# Its first hour. tests/system/test_install.py plays the whole night.
SHORT_NIGHT = "from dso_sim import cli; from dso_sim.demo import night; night.NIGHT_S = 3600; cli.main()"


async def test_the_demo_prints_its_page_and_sums_up_a_changed_night():
    site = Site(free_port())
    arguments = [
        sys.executable,
        "-c",
        SHORT_NIGHT,
        "demo",
        "--seconds",
        "10",
        "--port",
        str(site.port),
        "--json",
    ]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        await until(site.is_up, 60)
        by = datetime.fromisoformat((await site.status())["at"]) + timedelta(days=3)
        assert (await site.command("charge", energy="400 kWh", by=by.isoformat())).status == 200
        out, err = await asyncio.to_thread(demo.communicate)
    assert (demo.returncode, site.url in err, "make demo-slow" in err) == (0, True, True)
    summary = json.loads(out)
    assert (summary["wanted_kwh"], summary["steered"], summary["met"], summary["still_due"]) == (
        400,
        True,
        False,
        True,
    )
    assert summary["flat_out"]["grid_kwh"] < 2 * summary["delivered_kwh"]


@pytest.mark.parametrize(
    ("day", "played"),
    [("2030-01-15", "2030-01-15"), ("2030-03-30", "2030-03-31"), ("2030-10-26", "2030-10-27")],
)
def test_the_demo_passes_over_a_night_in_which_the_clocks_change(day, played):
    start = datetime.fromtimestamp(night.evening_from(date.fromisoformat(day)), night.ZONE)
    assert f"{start:%F %H:%M}" == f"{played} 17:30"


async def test_the_demos_clock_stands_still_while_the_machine_does(mosquitto):
    clock = PatientClock(0.0, 1000.0)
    async with mosquitto.client() as client, running(clock.run(client, "clock")):
        sleeper = asyncio.create_task(clock.sleep(300))
        await asyncio.sleep(0)
        before = clock.now()
        time.sleep(0.3)
        assert clock.now() - before <= 90.001
        await sleeper
        assert clock.now() >= 300


def test_a_taken_port_is_avoided_unless_it_was_asked_for(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(night, "_PAGE_PORT", port)
        assert night.page_port(None) != port
        with pytest.raises(BadInputError, match="--port"):
            night.page_port(port)
