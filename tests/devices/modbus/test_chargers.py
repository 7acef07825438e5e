"""The driver and the profiles, against emulated chargers over a socket and a serial line."""

import asyncio
import time
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import pairwise

import pytest

from dso_sim.embedded_broker import free_port
from dso_sim.house.chargers import AlfenEve, Heidelberg, serve_tcp, sim_device
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.config.load import load_config
from gateway.runtime.daemon import run_gateway
from testkit.home import charger, write_config
from testkit.serial_line import serve_rtu
from testkit.tools import until

MODELS = {"alfen-eve": AlfenEve, "heidelberg": Heidelberg}


def fast_clock(speed=20):
    return Clock(time.time(), speed)


def garage(gateway):
    return gateway.status()["loads"]["garage"]


@asynccontextmanager
async def driven(folder, emulator, serial=False, **keys):
    profile = next(name for name, model in MODELS.items() if isinstance(emulator, model))
    async with AsyncExitStack() as stack:
        if serial:
            emulator.line = await stack.enter_async_context(serve_rtu(sim_device(emulator)))
            keys["serial"] = emulator.line.path
        else:
            keys["port"] = await stack.enter_async_context(serve_tcp(sim_device(emulator)))
        config = load_config(write_config(folder, garage=charger(profile=profile, **keys)))
        yield await stack.enter_async_context(run_gateway(config, emulator.box.clock))


@pytest.mark.parametrize("serial", [False, True], ids=["tcp", "rtu"])
@pytest.mark.parametrize("model", MODELS)
async def test_a_whole_charge(tmp_path, model, serial):
    box = Wallbox(fast_clock(50))
    async with driven(
        tmp_path, MODELS[model](box), serial, efficiency="100%", min_current="7.3 A"
    ) as gateway:
        await until(lambda: garage(gateway)["state"] == "no_car")
        await gateway.command("charge", "garage", {"energy": "500 kWh", "by": _in_days(20)})
        box.plug(Car())
        await until(lambda: garage(gateway)["power_w"] == 7.3 * 690)
        await until(lambda: garage(gateway)["delivered_kwh"] > 0.05)
        await gateway.command("charge", "garage", {"energy": "0.05 kWh"})
        await until(lambda: garage(gateway)["power_w"] == 0)
        await until(lambda: abs(garage(gateway)["delivered_kwh"] * 1000 - box.car.battery_wh) < 2)
        assert garage(gateway)["state"] == "done"
    assert [amps for _, amps in box.offers] == [7.3, 0]


def _in_days(days):
    return time.strftime("%Y-%m-%dT%H:%MZ", time.gmtime(time.time() + days * 86400))


@pytest.mark.parametrize("model", MODELS)
async def test_a_single_phase_car_is_detected(tmp_path, model):
    async with driven(tmp_path, MODELS[model](Wallbox(fast_clock(), Car(phases=1)))) as gateway:
        await until(lambda: garage(gateway)["phases"] == 1)
        assert garage(gateway)["power_w"] == 3680


async def test_the_alfen_set_point_is_repeated_while_paused(tmp_path):
    """Otherwise its safe current would start the car."""
    alfen = AlfenEve(Wallbox(fast_clock(), Car()), validity_s=6, safe_current_a=6)
    async with driven(tmp_path, alfen) as gateway:
        await gateway.command("charge", "garage", {"energy": "0 kWh", "by": "07:00"})
        await until(lambda: alfen.box.offered_a == 0)
        writes, offers = len(alfen.writes), len(alfen.box.offers)
        await until(lambda: len(alfen.writes) > writes + 3)
        assert len(alfen.box.offers) == offers
        assert min(later - at for at, later in pairwise(alfen.writes[writes:])) <= alfen.validity_s / 3
        assert "own safe current is 6 A" in garage(gateway)["warning"]


async def test_heidelberg_is_set_up_and_again_after_a_reboot(tmp_path):
    heidelberg = Heidelberg(Wallbox(fast_clock(), Car()))
    heidelberg.holding[257] = 0
    async with driven(tmp_path, heidelberg, serial=True, failsafe_current="6 A"):
        expected = {257: 15000, 258: 4, 259: 1, 261: 160, 262: 60}
        await until(lambda: heidelberg.holding == expected)
        assert heidelberg.writes[0] == (258, 4)
        heidelberg.reboot()
        await until(lambda: heidelberg.holding == expected)
        assert heidelberg.writes.count((257, 15000)) == 1, "a setting that is right is not written again"
    assert heidelberg.box.offered_a == 6, "on stop it is left at the fail-safe current"
    assert min(later - at for at, later in pairwise(heidelberg.requests)) >= 0.1


async def test_a_charger_that_reboots_to_32_amps_is_brought_back(tmp_path, log_file):
    alfen = AlfenEve(Wallbox(fast_clock(), Car()))
    async with driven(tmp_path, alfen):
        await until(lambda: alfen.box.offered_a == 16)
        await asyncio.sleep(0.2)
        alfen.setpoint_a = 32
        alfen.box.offer(32)
        await until(lambda: alfen.box.offered_a == 16)
        await until(lambda: "lost its set-point" in log_file.read_text())


async def test_a_pause_that_is_acknowledged_but_ignored_is_written_until_it_holds(tmp_path):
    alfen = AlfenEve(Wallbox(fast_clock(), Car()))
    async with driven(tmp_path, alfen) as gateway:
        await until(lambda: garage(gateway)["power_w"])
        alfen.deaf = True
        await gateway.command("charge", "garage", {"energy": "0 kWh", "by": "07:00"})
        await until(lambda: "ignores its set-point" in garage(gateway)["reason"])
        alfen.deaf = False
        await until(lambda: alfen.box.power_w == 0, within_s=10)


async def test_a_dead_charger_holds_up_no_other_and_is_taken_up_when_it_returns(tmp_path, log_file):
    clock, dead_port = fast_clock(), free_port()
    live, dead = (AlfenEve(Wallbox(clock, Car(phases=1))) for _ in range(2))
    async with serve_tcp(sim_device(live)) as port:
        config = write_config(tmp_path, extra="", garage=charger(dead_port), street=charger(port))
        async with run_gateway(load_config(config), clock) as gateway:
            await until(lambda: live.box.offered_a == 16)
            assert garage(gateway)["reason"] == f"cannot connect to 127.0.0.1:{dead_port}"
            assert garage(gateway)["power_w"] is None
            await asyncio.sleep(1.2)
            async with serve_tcp(sim_device(dead), port=dead_port):
                await until(lambda: dead.box.offered_a == 16)
                assert log_file.read_text().count("charger failed") == 1


async def test_the_wrong_profile_is_named_as_the_likely_cause(tmp_path):
    async with serve_tcp(sim_device(Heidelberg(Wallbox(Clock())))) as port:
        config = load_config(write_config(tmp_path, garage=charger(port)))
        async with run_gateway(config, Clock()) as gateway:
            await until(lambda: "check the profile" in garage(gateway)["reason"])
