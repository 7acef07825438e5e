"""A load is known by its device's address, at a reload and at a start."""

import time

import pytest

from gateway.base.clock import Clock
from gateway.config.load import load_config
from gateway.journal.history import read_history
from gateway.ports.sources import HeldLimit
from gateway.runtime.daemon import run_gateway
from testkit.bench import BERLIN
from testkit.home import CONTRACT, write_config
from testkit.own_kinds import toy, toy_charger
from testkit.tools import until

pytestmark = pytest.mark.usefixtures("toys", "pins")

WASHER = {"kind": "washing_machine", "relay": {"pin": 17}, "button": {"pin": 4}}
WISHES = ("wanted_kwh", "deadline", "policy", "usual")


@pytest.fixture
def house(tmp_path):
    return lambda **loads: load_config(
        write_config(tmp_path, extra=f"{CONTRACT}\nnorth: {{name: north}}", **loads)
    )


def shown(gateway, name):
    return gateway.status()["loads"][name]


def wishes(gateway, name):
    return [shown(gateway, name)[key] for key in WISHES]


async def make_wishes(gateway, name, energy="45 kWh"):
    await gateway.command("charge", name, {"energy": energy, "by": "23:40"})
    await gateway.command("policy", name, {"policy": "fastest"})
    await gateway.command("usual", name, {"days": "mon", "energy": "9 kWh", "by": "06:00"})
    await until(lambda: shown(gateway, name)["energy_kwh"] > 0.005)
    return wishes(gateway, name)


def assert_nothing_is_counted_twice(gateway, name):
    assert 0.005 < shown(gateway, name)["energy_kwh"] < 1.3 * shown(gateway, name)["delivered_kwh"]


async def test_a_renamed_charger_and_washer_go_on_as_they_were(house, pins):
    config = house(garage=toy_charger("a"), washer=WASHER)
    async with run_gateway(config, Clock(time.time(), 20)) as gateway:
        before = await make_wishes(gateway, "garage")
        toy("north").sink.hold(HeldLimit(1000, "it says so"))
        since = (await gateway.command("request", "washer", {}))["since"]
        await until(lambda: pins.pin(17).state)
        switchings = len(pins.pin(17).states)

        await gateway.reconfigure(house(carport=toy_charger("a"), laundry=WASHER))
        assert wishes(gateway, "carport") == before
        assert_nothing_is_counted_twice(gateway, "carport")
        assert (shown(gateway, "laundry")["state"], shown(gateway, "laundry")["since"]) == ("waiting", since)
        assert (len(pins.pin(17).states), toy("a").builds) == (switchings, 1)
        assert any(gateway.chart()["powers_w"]["carport"])
    charges = read_history(config.state_dir, 0, BERLIN)[0]["charges"]
    assert [(one["load"], one["unplugged"]) for one in charges] == [("carport", None)]


async def test_two_chargers_swap_their_names_while_the_daemon_is_stopped(house):
    clock = Clock(time.time(), 20)
    async with run_gateway(
        house(left=toy_charger("a", max_current="8 A"), right=toy_charger("b", max_current="8 A")), clock
    ) as gateway:
        before = [await make_wishes(gateway, "left", "10 kWh"), await make_wishes(gateway, "right", "11 kWh")]
    config = house(left=toy_charger("b", max_current="8 A"), right=toy_charger("a", max_current="8 A"))
    async with run_gateway(config, clock) as gateway:
        assert [wishes(gateway, "right"), wishes(gateway, "left")] == before
    charges = read_history(config.state_dir, 0, BERLIN)[0]["charges"]
    assert sorted((one["load"], one["wanted_kwh"]) for one in charges) == [("left", 11), ("right", 10)]


@pytest.mark.parametrize(("name", "serial_number"), [("garage", "a"), ("carport", "a"), ("garage", "moved")])
async def test_a_load_that_was_left_out_for_a_run_finds_its_settings_again(house, name, serial_number):
    clock = Clock(time.time(), 20)
    async with run_gateway(house(garage=toy_charger("a")), clock) as gateway:
        before = await make_wishes(gateway, "garage")
    async with run_gateway(house(other=toy_charger("b")), clock) as gateway:
        assert (shown(gateway, "other")["wanted_kwh"], shown(gateway, "other")["policy"]) == (
            None,
            "threshold",
        )
    async with run_gateway(house(**{name: toy_charger(serial_number)}), clock) as gateway:
        assert wishes(gateway, name) == before
        assert_nothing_is_counted_twice(gateway, name)


async def test_a_load_that_moves_to_a_parked_loads_address_keeps_its_own_settings(house):
    async with run_gateway(house(garage=toy_charger("a"), old=toy_charger("b")), Clock()) as gateway:
        await gateway.command("policy", "garage", {"policy": "fastest"})
        await gateway.reconfigure(house(garage=toy_charger("a")))
        await gateway.reconfigure(house(garage=toy_charger("b")))
        assert shown(gateway, "garage")["policy"] == "fastest"
