"""An exception in a driver, a source or a front end costs only that part."""

import asyncio

import pytest

from gateway.base.clock import Clock
from gateway.base.errors import BadInputError
from gateway.config.load import load_config
from gateway.frontends import control_socket
from gateway.ports.sources import HeldLimit
from gateway.runtime.daemon import run_gateway
from testkit.home import write_config
from testkit.own_kinds import toy, toy_charger
from testkit.tools import until

pytestmark = pytest.mark.usefixtures("toys")

SOURCES = "north: {name: north}\nsouth: {name: south}"


def faults(gateway):
    return {one["part"]: one["problem"] for one in gateway.status()["faults"]}


@pytest.mark.parametrize("method", ["run", "command"])
async def test_a_failing_driver_is_shown_left_safe_and_tried_again(tmp_path, method):
    config = load_config(write_config(tmp_path, extra=SOURCES, left=toy_charger("a"), right=toy_charger("b")))
    async with run_gateway(config, Clock()) as gateway:
        await until(lambda: toy("a").offered_a == toy("b").offered_a == 16)
        toy("a").failing.add(method)
        await until(lambda: faults(gateway) == {"charger left": f"ZeroDivisionError: in {method}"})
        await until(lambda: gateway.status()["loads"]["left"]["state"] == "offline")
        assert 0 in toy("a").offers_a[2:]

        toy("north").sink.hold(HeldLimit(0, "it says so"))
        await until(lambda: toy("b").offered_a == 0)
        toy("north").sink.hold(None)
        toy("a").failing.clear()
        await until(lambda: toy("a").offered_a == 16 and not faults(gateway))
    assert toy("b").builds == 1


async def test_a_driver_that_cannot_be_built_holds_up_nothing(tmp_path):
    toy("a").failing.add("build")
    config = load_config(write_config(tmp_path, extra="", left=toy_charger("a"), right=toy_charger("b")))
    async with run_gateway(config, Clock()) as gateway:
        await until(lambda: toy("b").offered_a == 16)
        assert gateway.status()["loads"]["left"]["reason"] == "its driver failed: ZeroDivisionError: in build"
        found = await asyncio.to_thread(control_socket.ask, config.state_dir, {"command": "probe"})
    assert [(one["name"], one["ok"]) for one in found["devices"]] == [("left", False), ("right", True)]


@pytest.mark.parametrize("method", ["run", "report", "health"])
async def test_the_limit_of_a_failing_source_stands(tmp_path, method):
    config = load_config(write_config(tmp_path, extra=SOURCES, garage=toy_charger("a")))
    async with run_gateway(config, Clock()) as gateway:
        toy("north").sink.hold(HeldLimit(4200, "it says so"))
        await until(lambda: toy("a").offered_a == 6)
        toy("north").failing.add(method)
        await gateway.reconfigure(config)
        await until(lambda: faults(gateway) == {"north": f"ZeroDivisionError: in {method}"})
        assert (gateway.status()["limit_w"], toy("a").offered_a) == (4200, 6)
        toy("north").failing.clear()
        await until(lambda: toy("north").builds > 1 and not faults(gateway))


async def test_status_commands_no_device(tmp_path):
    config = load_config(write_config(tmp_path, extra="", garage=toy_charger("a")))
    async with run_gateway(config, Clock()) as gateway:
        await until(lambda: toy("a").offered_a == 16)
        toy("a").offer(7)
        assert gateway.status()["loads"]["garage"]["current_a"] == 16
        assert toy("a").offered_a == 7


def test_a_key_of_another_kind_is_refused(tmp_path):
    with pytest.raises(BadInputError, match=r"garage\.host: this goes with 'profile': remove it"):
        load_config(write_config(tmp_path, garage=toy_charger("a", host="box")))


async def test_a_cancellation_from_within_a_driver_or_a_source_is_a_fault(tmp_path):
    config = load_config(write_config(tmp_path, extra=SOURCES, garage=toy_charger("a")))
    async with run_gateway(config, Clock()) as gateway:
        for name in ("a", "north"):
            toy(name).error = asyncio.CancelledError
            toy(name).failing.add("run")
        await until(lambda: faults(gateway).keys() == {"charger garage", "north"})


async def test_a_driver_that_cannot_be_built_again_leaves_its_charger_safe(tmp_path):
    config = load_config(write_config(tmp_path, extra="", garage=toy_charger("a")))
    async with run_gateway(config, Clock()):
        await until(lambda: toy("a").offered_a == 16)
        toy("a").failing |= {"run", "build"}
        await until(lambda: toy("a").offered_a == 0)
        offers = len(toy("a").offers_a)
        await asyncio.sleep(0.3)
        assert len(toy("a").offers_a) == offers


async def test_a_reload_that_cures_a_fault_clears_it(tmp_path):
    def house(name):
        return load_config(write_config(tmp_path, extra=f"north: {{name: {name}}}"))

    toy("broken").failing.add("run")
    async with run_gateway(house("broken"), Clock()) as gateway:
        await until(lambda: faults(gateway))
        await gateway.reconfigure(house("sound"))
        assert (faults(gateway), gateway.status()["sources"]["north"]["connected"]) == ({}, True)
