"""A reload changes only what has changed, and control goes on throughout."""

import time

import pytest

from gateway.base.clock import Clock
from gateway.config.load import load_config
from gateway.core.limits.timeline import Limit
from gateway.ports.sources import HeldLimit
from gateway.runtime.service import run_service
from testkit.bench import HOUR
from testkit.home import CONTRACT, write_config
from testkit.own_kinds import toy, toy_charger
from testkit.tools import until

pytestmark = pytest.mark.usefixtures("toys")

SOURCES = "north: {name: north}\nsouth: {name: south}"

# With no time to spare, a car comes before a heater.
TOO_MUCH = {"energy": "500 kWh", "by": "07:00"}


def serve(folder, extra=SOURCES, **loads):
    path = write_config(folder, extra=extra, **loads)
    return run_service(path, load_config(path), Clock())


async def test_an_equal_spec_keeps_its_driver(tmp_path):
    async with serve(tmp_path, garage=toy_charger("a")) as service:
        await until(lambda: toy("a").offered_a == 16)
        write_config(tmp_path, extra=SOURCES, garage=toy_charger("a", max_current="10 A"))
        await service.reload()
        await until(lambda: toy("a").offered_a == 10)
        assert (toy("a").builds, toy("north").builds, toy("a").offers_a) == (1, 1, [0, 16, 10])


async def test_a_hung_charger_that_is_removed_delays_no_cut_and_lets_nothing_rise(tmp_path):
    async with serve(tmp_path, left=toy_charger("a"), right=toy_charger("b")) as service:
        await until(lambda: toy("a").offered_a == toy("b").offered_a == 16)
        toy("a").answers.clear()
        write_config(tmp_path, extra=SOURCES, right=toy_charger("b"))
        await service.reload()
        toy("north").sink.hold(HeldLimit(4200, "it says so"))
        await until(lambda: toy("b").offered_a == 6)
        toy("north").sink.hold(None)
        await until(lambda: service.gateway.status()["limit_w"] is None)
        assert (toy("a").offered_a, toy("b").offered_a) == (16, 6)
        toy("a").answers.set()
        await until(lambda: (toy("a").offered_a, toy("b").offered_a) == (0, 16))


async def test_a_source_that_is_removed_lets_go_of_its_held_limit(tmp_path):
    async with serve(tmp_path, garage=toy_charger("a")) as service:
        toy("north").sink.hold(HeldLimit(0, "it says so"))
        await until(lambda: service.gateway.status()["limit_w"] == 0)
        write_config(tmp_path, extra="", garage=toy_charger("a"))
        await service.reload()
        await until(lambda: toy("a").offered_a == 16)


async def test_a_new_contract_judges_the_limits_on_record(tmp_path):
    async with serve(tmp_path, garage=toy_charger("a")) as service:
        now, sink = time.time(), toy("north").sink
        sink.limit(Limit(now - HOUR, now - HOUR, now + 0.1, 0))
        await until(lambda: time.time() > now + 0.1)
        # With no contract, this one makes the daemon forget the first.
        sink.limit(Limit(now, now + HOUR, now + 2 * HOUR, 11040))
        await sink.stored()
        write_config(tmp_path, extra=f"{CONTRACT}\n{SOURCES}", garage=toy_charger("a"))
        await service.reload()
        assert service.gateway.status()["contract"]["used_kwh"] == pytest.approx(11.04, abs=0.01)


async def test_a_pin_can_pass_from_one_load_to_another(tmp_path, pins):
    def heater(**switch):
        return {"kind": "heat_pump", "power": "2 kW", **switch}

    async with serve(tmp_path, pump=heater(sg_ready={"pins": [17, 18]})) as service:
        toy("north").sink.hold(HeldLimit(0, "it says so"))
        await until(lambda: pins.pin(17).state)
        write_config(tmp_path, extra=SOURCES, pump=heater(relay={"pin": 18}))
        await service.reload()
        await until(lambda: pins.pin(18).state and pins.pin(17).function == "input")
        await until(lambda: service.gateway.status()["loads"]["pump"]["state"] == "shed")


async def test_a_heater_stays_off_while_a_removed_charger_still_draws(tmp_path, pins):
    boiler = {"kind": "water_heater", "power": "3 kW", "relay": {"pin": 17}}
    async with serve(tmp_path, garage=toy_charger("a", usual=TOO_MUCH), boiler=boiler) as service:
        toy("north").sink.hold(HeldLimit(4200, "it says so"))
        await until(lambda: toy("a").offered_a == 6 and pins.pin(17).state)
        toy("a").answers.clear()
        write_config(tmp_path, extra=SOURCES, boiler=boiler)
        await service.reload()
        assert (toy("a").offered_a, pins.pin(17).state) == (6, True)
        toy("a").answers.set()
        await until(lambda: not pins.pin(17).state)
