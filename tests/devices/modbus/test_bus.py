"""Several units on one line, silent ones among them, and lines that misbehave."""

import asyncio
import errno
import termios
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from dso_sim.house.catalogue import METERS, Mains
from gateway.base.tasks import running
from gateway.core.model.readings import GridReading, Offline
from gateway.devices.modbus.charger_spec import ModbusCharger
from gateway.devices.modbus.interpret import Installation
from gateway.devices.modbus.meter import ModbusMeter
from gateway.devices.modbus.port import Unit
from gateway.devices.modbus.profile import MeterProfile, find_profile
from testkit.charger_rig import bus_to, context_on, rig_for, virtual
from testkit.virtual_time import expect_silence, within

TIMEOUTS_S = {"tcp": 2.0, "rtu": 1.0, "rtu-over-tcp": 2.0}


def is_always_online(readings):
    return bool(readings) and not any(isinstance(reading, Offline) for reading in readings)


def meter_on(bus, model, unit):
    return ModbusMeter(find_profile(model, Path(), MeterProfile), Unit(bus.port, unit))


@asynccontextmanager
async def four_chargers(transport):
    """All charge at 16 A. The last is the one that will stay alive."""
    rigs = [rig_for("heidelberg") for _ in range(4)]
    for unit, rig in enumerate(rigs, start=1):
        rig.emulator.units = (unit,)
    async with (
        bus_to(transport, *(rig.emulator for rig in rigs)) as (bus, served),
        running(*(rig.drive(bus, unit) for unit, rig in enumerate(rigs, start=1))),
    ):
        for rig in rigs:
            await rig.offers(16)
        await asyncio.sleep(2)
        yield rigs, served


def silence(rigs):
    expect_silence()
    for rig in rigs:
        rig.emulator.listening = lambda: False


@pytest.mark.parametrize("transport", TIMEOUTS_S)
@pytest.mark.parametrize("silent_for_s", [0, 0.6, 1.3, 4.5, 21])
@pytest.mark.parametrize("all_are_cut", [False, True])
@virtual
async def test_three_silent_units_delay_a_cut_by_one_time_out_at_most(transport, silent_for_s, all_are_cut):
    async with four_chargers(transport) as ((*dead, live), _):
        silence(dead)
        await asyncio.sleep(silent_for_s)
        for rig in dead if all_are_cut else ():
            rig.command(0)
        await live.offers(6, within_s=TIMEOUTS_S[transport])
    assert is_always_online(live.readings)
    assert live.emulator.misuse == []


@pytest.mark.parametrize(("transport", "converter_timeout_s"), [("tcp", None), ("tcp", 1.5), ("rtu", None)])
@virtual
async def test_silent_units_back_off_and_are_found_again(transport, converter_timeout_s):
    async with four_chargers(transport) as ((*dead, live), served):
        served.reports_silence_after_s = converter_timeout_s
        silence(dead)
        await asyncio.sleep(40)
        served.requests.clear()
        live.readings.clear()
        await asyncio.sleep(60)
        unanswered = [unit for _, unit, _, _ in served.requests if unit != 4]
        assert set(unanswered) == {1, 2, 3}
        assert len(unanswered) * TIMEOUTS_S[transport] <= 60 / 4
        assert len(live.readings) >= 45
        del dead[0].emulator.listening
        await within(20 * TIMEOUTS_S[transport], lambda: dead[0].shows(plug="charging"))
    assert [current_a for _, current_a in live.box.offers] == [16], "its watchdog never fired"


@pytest.mark.parametrize("transport", TIMEOUTS_S)
@virtual
async def test_a_unit_whose_slow_reply_gives_way_to_a_cut_stays_online_and_is_cut_too(transport):
    async with four_chargers(transport) as (rigs, served):
        expect_silence()
        served.delay_s = 0.8 * TIMEOUTS_S[transport]
        for rig in rigs:
            rig.command(6)
        await within(TIMEOUTS_S[transport], lambda: all(rig.box.offered_a == 6 for rig in rigs))
        await asyncio.sleep(10)
        assert all(is_always_online(rig.readings) and rig.shows(power_w=4140) for rig in rigs)


@pytest.mark.parametrize("transport", ["rtu", "rtu-over-tcp"])
@virtual
async def test_the_line_is_silent_between_frames_and_longer_before_an_eastron_is_asked(transport):
    rig = rig_for("mennekes-amtron-compact")
    meter = METERS["eastron-sdm630"](Mains(lambda: [1000] * 3))
    readings = []
    expect_silence()
    async with bus_to(transport, rig.emulator, meter) as (bus, _):
        metering = meter_on(bus, "eastron-sdm630", 1).build(context_on(bus))
        async with running(rig.drive(bus), metering.run(readings.append)):
            rig.command(16)
            await asyncio.sleep(10)
    assert (rig.emulator.misuse, meter.misuse) == ([], [])
    assert rig.shows(plug="charging")
    assert is_always_online(readings)


@pytest.mark.parametrize("transport", ["tcp", "rtu-over-tcp"])
@virtual
async def test_a_charger_that_closes_the_connection_after_each_reply(transport):
    rig = rig_for("alfen-eve")
    rig.emulator.hangs_up = True
    expect_silence()
    async with bus_to(transport, rig.emulator) as (bus, _), running(rig.drive(bus)):
        await rig.offers(16, within_s=2)
        await within(2, lambda: rig.shows(power_w=11040))
        await rig.offers(0, within_s=0.2)
    assert is_always_online(rig.readings)


@virtual
async def test_a_block_that_is_refused_is_read_value_by_value():
    meter = METERS["eastron-sdm72-v2"](Mains(lambda: [1000] * 3))
    async with bus_to("tcp", meter) as (bus, _):
        driver = meter_on(bus, "eastron-sdm630", 1).build(context_on(bus))
        readings = [await driver.read(), await driver.read()]
    assert all(isinstance(reading, GridReading) and reading.power_w == 3000 for reading in readings)
    assert len(meter.misuse) == 1, "the long read is not tried again"


@virtual
async def test_a_serial_port_that_refuses_its_settings_is_named_with_a_hint(monkeypatch):
    def refuse(*_):
        raise termios.error(errno.EINVAL, "Invalid argument")

    rig = rig_for("heidelberg")
    async with bus_to("rtu", rig.emulator) as (bus, _):
        charger = ModbusCharger(rig.profile, Unit(bus.port, 1), Installation())
        with monkeypatch.context() as patch:
            patch.setattr(termios, "tcsetattr", refuse)
            for device in (charger, meter_on(bus, "eastron-sdm630", 2)):
                finding = await device.probe(context_on(bus), 0)
                assert "refuses the settings 9600 baud" in finding.problem
                assert "mini UART" in finding.problem
                assert not any("dialout" in hint for hint in finding.hints)
            async with running(rig.drive(bus)):
                await asyncio.sleep(3)
                assert all("mini UART" in reading.cause for reading in rig.readings)
                patch.undo()
                await rig.offers(16)
