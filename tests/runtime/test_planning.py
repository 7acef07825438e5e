"""The site's planner beside the real control loop."""

import itertools
import time

import pytest

from gateway.base.clock import Clock
from gateway.config.load import load_config
from gateway.core import planner
from gateway.core.model.readings import ChargerReading, Offline
from gateway.ports.sources import HeldLimit
from gateway.runtime.crowd import decide_within_s
from gateway.runtime.daemon import run_gateway
from testkit.home import write_config
from testkit.own_kinds import toy, toy_charger
from testkit.tools import until

pytestmark = pytest.mark.usefixtures("toys")

SITE = "contract: {max_power: 22 kW, max_reduction: 1h}\nfeed: {max_current: 16 A}\nnorth: {name: north}"


@pytest.fixture
def config(tmp_path):
    return load_config(write_config(tmp_path, extra=SITE, **{name: toy_charger(name) for name in "abc"}))


def loads(gateway):
    return gateway.status()["loads"]


def in_hours(hours):
    return time.strftime("%Y-%m-%dT%H:%M:00Z", time.gmtime(time.time() + hours * 3600))


async def test_a_command_is_answered_with_the_new_plan_and_a_guarantee_outlasts_a_restart(
    config, monkeypatch
):
    # Nothing here measures speed.
    monkeypatch.setattr("gateway.runtime.household._PLAN_WITHIN_S", 30)
    async with run_gateway(config, Clock()) as gateway:
        first = await gateway.command("charge", "a", {"energy": "30 kWh", "by": in_hours(8)})
        assert (first["outlook"], bool(first["plan"]["ready_at"])) == ("guaranteed", True)
        second = await gateway.command("charge", "b", {"energy": "55 kWh", "by": in_hours(7.9)})
        assert (second["outlook"], second["outlook_cause"]["code"]) == ("at_risk", "other_cars_take_the_rest")
    async with run_gateway(config, Clock()) as gateway:
        await until(lambda: loads(gateway)["a"]["plan"]["ready_at"])
        assert [loads(gateway)[name]["guaranteed_by"] for name in "ab"] == [first["guaranteed_by"], None]


@pytest.mark.parametrize("trouble", ["never ends", "fails"])
async def test_a_cut_does_not_wait_for_a_planner_that(config, monkeypatch, trouble):
    def review_site(sharing):
        yield from itertools.repeat(None) if trouble == "never ends" else [1 / 0]

    monkeypatch.setattr(planner, "review_site", review_site)
    monkeypatch.setattr("gateway.runtime.household._PLAN_WITHIN_S", 0.1)
    async with run_gateway(config, Clock()) as gateway:
        answer = await gateway.command("charge", "a", {"energy": "30 kWh", "by": in_hours(8)})
        assert (answer["outlook"], answer["outlook_cause"]["code"]) == ("unknown", "being_planned")
        await until(lambda: loads(gateway)["a"]["power_w"])
        toy("north").sink.hold(HeldLimit(0, "it says so"))
        await until(lambda: not any(load["power_w"] for load in loads(gateway).values()))
        if trouble == "fails":
            await until(lambda: [fault["part"] for fault in gateway.status()["faults"]] == ["planner"])


def test_among_many_chargers_only_a_reading_with_news_calls_for_a_decision():
    steady, silent = ChargerReading(1, "charging", 11_000, 16), Offline("no answer")
    later, lower = ChargerReading(2, "charging", 11_050, 16), ChargerReading(2, "charging", 9000, 16)
    pairs = (steady, later), (silent, silent), (steady, lower), (steady, silent), (silent, steady)
    assert [decide_within_s(50, *pair) for pair in pairs] == [None, None, 0.5, 0.5, 0.5]
    assert {decide_within_s(2, *pair) for pair in pairs} == {0}
