"""Each source has its own timeline of limits, the lowest holds, and a limit can be withdrawn."""

import time

import pytest

from gateway.base.clock import Clock
from gateway.config.load import load_config
from gateway.core.limits.timeline import Limit
from gateway.journal.history import read_history
from gateway.runtime.daemon import run_gateway
from testkit.bench import BERLIN, HOUR
from testkit.home import CONTRACT, write_config
from testkit.own_kinds import toy, toy_charger
from testkit.tools import until

pytestmark = pytest.mark.usefixtures("toys")

SOURCES = "north: {name: north}\nsouth: {name: south}"


@pytest.fixture
def config(tmp_path):
    return load_config(write_config(tmp_path, extra=f"{CONTRACT}\n{SOURCES}", garage=toy_charger("a")))


def send(source, limit_w, start_s=0, end_s=HOUR, now=None):
    now = now or time.time()
    toy(source).sink.limit(Limit(now, now + start_s, now + end_s, limit_w))


async def shows(gateway, limit_w, source):
    await until(lambda: [gateway.status()[key] for key in ("limit_w", "limit_source")] == [limit_w, source])


async def test_no_source_lifts_anothers_limit_not_even_across_a_restart(config):
    async with run_gateway(config, Clock()) as gateway:
        send("north", 4200)
        send("south", 7000)
        await shows(gateway, 4200, "north")
        send("south", 0)
        await shows(gateway, 0, "south")
        send("south", 11040)
        await shows(gateway, 4200, "north")
    async with run_gateway(config, Clock()) as gateway:
        await shows(gateway, 4200, "north")
        toy("south").sink.withdraw()
        await shows(gateway, 4200, "north")
        toy("north").sink.withdraw()
        await shows(gateway, None, None)
        await until(lambda: toy("a").offered_a == 16)
    async with run_gateway(config, Clock()) as gateway:
        assert gateway.status()["limit_w"] is None


async def test_the_same_limit_from_two_sources_is_kept_for_each(config):
    now = time.time()
    async with run_gateway(config, Clock()):
        send("north", 4200, now=now)
        send("south", 4200, now=now)
    async with run_gateway(config, Clock()) as gateway:
        toy("north").sink.withdraw()
        await shows(gateway, 4200, "south")


async def test_a_withdrawal_keeps_the_past_and_averts_a_breach_ahead(config):
    clock = Clock(1_894_734_000.0)
    now = round(clock.now())

    def hours():
        limits = read_history(config.state_dir, 0, BERLIN)[0]["limits"]
        return [(one["start"][11:16], one["end"][11:16]) for one in limits]

    async with run_gateway(config, clock) as gateway:
        send("north", 0, -HOUR, 5 * HOUR, now)
        await until(lambda: gateway.status()["contract"]["breaches"] == 1)
        toy("north").sink.withdraw(now - 9 * HOUR, now + 4 * HOUR)
        await shows(gateway, None, None)
        assert gateway.status()["contract"]["breaches"] == 0
        before = gateway.chart()["limits"]
    assert hours() == [("19:00", "20:00"), ("00:00", "01:00")]
    async with run_gateway(config, clock) as gateway:
        assert gateway.chart()["limits"] == before
