"""Every built-in profile against its emulator, which was written separately, over each transport."""

import asyncio
from pathlib import Path

import pytest

from dso_sim.house.catalogue import CHARGERS, METERS, VARIANTS, Mains
from dso_sim.house.wallbox import Car
from gateway.base.tasks import running
from gateway.core.model.readings import GridReading, Offline
from gateway.devices.modbus.meter import ModbusMeter
from gateway.devices.modbus.port import Unit
from gateway.devices.modbus.profile import MeterProfile, Profile, built_in, find_profile
from gateway.devices.modbus.registers import Read
from testkit.charger_rig import SLOWEST_S, Rig, bus_to, context_on, rig_for, virtual
from testkit.virtual_time import expect_silence, within

TRANSPORTS = ["tcp", "rtu", "rtu-over-tcp"]
CASES = [(name, transport) for name in CHARGERS for transport in TRANSPORTS] + [
    (name, "tcp") for name in VARIANTS
]


def test_each_profile_has_an_emulator_and_set_up_notes():
    for model, emulators in ((Profile, CHARGERS), (MeterProfile, METERS)):
        assert built_in(model).keys() == emulators.keys()
        for name, path in built_in(model).items():
            assert path.read_text().startswith("# Not yet tried on hardware.")
            assert find_profile(name, Path(), model).notes


@pytest.mark.parametrize(("model", "transport"), CASES)
@virtual
async def test_a_chargers_day(model, transport):
    rig = rig_for(model)
    emulator, box, profile = rig.emulator, rig.box, rig.profile
    async with bus_to(transport, emulator) as (bus, served):
        async with running(rig.drive(bus)):
            await within(SLOWEST_S, lambda: rig.shows(plug="connected", power_w=0) and not box.offered_a)
            current_a = 13 + 3 * profile.current_step * (profile.current_step < 1)
            await rig.offers(current_a)
            await within(
                SLOWEST_S,
                lambda: rig.shows(plug="charging", power_w=pytest.approx(690 * current_a, rel=0.03)),
            )
            reading, offers = rig.readings[-1], len(box.offers)
            assert all(amps == pytest.approx(current_a, abs=0.5) for amps in reading.currents_a)
            assert reading.voltage_v in (None, 230)
            if emulator.has_counter:
                assert reading.counter_wh == pytest.approx(box.counter_wh, abs=150)

            await asyncio.sleep(65)
            assert len(box.offers) == offers, "no watchdog fires, and no review disturbs the charge"
            spacing_s = max(profile.write_gap, profile.request_gap) + 0.1
            await rig.offers(7, within_s=spacing_s)
            await rig.offers(0, within_s=spacing_s)
            await asyncio.sleep(SLOWEST_S)
            assert box.offers[-1][1] == 0
            assert len(box.offers) == offers + 2, "a pause holds"

            await rig.offers(10)
            emulator.reboot()
            await within(65 + SLOWEST_S, lambda: box.offered_a == 10)
            emulator.fault = True
            await within(SLOWEST_S, lambda: rig.shows(plug="fault"))
            emulator.fault = False
            await rig.offers(0)
            box.plug(None)
            await within(SLOWEST_S, lambda: rig.shows(plug="no_car"))
        assert not any(isinstance(reading, Offline) for reading in rig.readings)
        assert (emulator.misuse, served.connections) == ([], int(transport != "rtu"))


@pytest.mark.parametrize("model", CHARGERS)
@virtual
async def test_what_a_charger_does_when_the_gateway_dies_or_stops(model):
    rig = rig_for(model)
    async with bus_to("tcp", rig.emulator) as (bus, _):
        async with running(rig.drive(bus)):
            await rig.offers(16)
            await asyncio.sleep(SLOWEST_S)
        assert bool(rig.profile.watchdog) == rig.emulator.has_watchdog
        await asyncio.sleep((rig.profile.watchdog or 0) + 1)
        rig.emulator.check_watchdog()
        if rig.profile.watchdog and rig.box.offered_a:
            assert rig.box.offered_a == rig.readings[-1].failsafe_a == 6
            assert "own safe current is 6 A" in rig.readings[-1].warning
        async with running(rig.drive(bus)):
            await rig.offers(12)
        await rig.driver.leave_safe()
        assert (rig.box.offered_a, rig.emulator.misuse) == (0, [])


@virtual
async def test_a_heidelberg_in_standby_is_woken_by_the_first_car_and_then_stays_awake():
    rig = rig_for("heidelberg", car=False)
    expect_silence()
    async with bus_to("rtu", rig.emulator) as (bus, _), running(rig.drive(bus)):
        await within(10, lambda: rig.readings)
        assert isinstance(rig.readings[-1], Offline)
        rig.box.plug(Car())
        expect_silence(False)
        await within(10, lambda: rig.shows(plug="connected"))
        rig.box.plug(None)
        await asyncio.sleep(30)
        assert rig.shows(plug="no_car")


@virtual
async def test_a_wallbe_that_counts_whole_amps_is_not_sent_ten_times_the_current():
    rig = Rig(rig_for("wallbe-1a").emulator, find_profile("wallbe", Path(), Profile))
    async with bus_to("tcp", rig.emulator) as (bus, _), running(rig.drive(bus)):
        await within(10, lambda: rig.shows(plug="fault"))
        assert "wallbe-1a" in rig.readings[-1].warning


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.parametrize("model", METERS)
@virtual
async def test_a_meter(model, transport):
    powers_w = (2300, -1150, 4600) if model != "eastron-sdm120" else (-1150, 0, 0)
    mains, profile, readings = Mains(lambda: powers_w), find_profile(model, Path(), MeterProfile), []
    emulator = METERS[model](mains)
    async with bus_to(transport, emulator) as (bus, _):
        driver = ModbusMeter(profile, Unit(bus.port, profile.unit)).build(context_on(bus))
        async with running(driver.run(readings.append)):
            await within(2, lambda: readings)
            currents_a = {"eastron-sdm120": (-5,), "eastron-sdm72-v1": ()}.get(model, (10, -5, 20))
            assert (readings[0].power_w, *readings[0].currents_a) == pytest.approx(
                (sum(powers_w), *currents_a)
            )
            assert driver.diagnose(readings[0]).values["energy"] == pytest.approx(mains.import_wh)
            emulator.no_reading = True
            await within(2, lambda: isinstance(readings[-1], Offline))
    assert emulator.misuse == []


@pytest.mark.parametrize("transport", ["rtu", "rtu-over-tcp"])
@pytest.mark.parametrize("late_s", [2.1, 2.6, 3.2, 3.9])
@virtual
async def test_a_late_reply_is_never_taken_for_the_next_answer(transport, late_s):
    state, power = (Read("input", address, 1, ()) for address in (5, 14))
    async with bus_to(transport, rig_for("heidelberg").emulator) as (bus, served):
        expect_silence()
        served.delay_s, answers = late_s, []
        for read in (state, power, state, power, state):
            (answer,) = await asyncio.gather(bus.read(1, read), return_exceptions=True)
            answers += [(read, answer)] * isinstance(answer, list)
            expect_silence(False)
            await asyncio.sleep(0.1)
        assert len(answers) >= 3
        assert all(answer == [4 if read is state else 0] for read, answer in answers)


@virtual
async def test_devices_share_a_bus_and_a_dead_one_delays_a_cut_by_one_time_out_at_most():
    one, dead, readings = rig_for("heidelberg"), rig_for("simple-evse"), []
    meter, profile = (
        METERS["eastron-sdm630"](Mains(lambda: [one.box.power_w / 3] * 3)),
        find_profile("eastron-sdm630", Path(), MeterProfile),
    )
    meter.units = (2,)
    async with bus_to("rtu", one.emulator, meter) as (bus, _):
        metering = ModbusMeter(profile, Unit(bus.port, 2)).build(context_on(bus))
        async with running(one.drive(bus), metering.run(readings.append)):
            await one.offers(16)
            await within(3, lambda: readings and readings[-1].power_w == 11040)
            assert all(isinstance(reading, GridReading) for reading in readings)
            expect_silence()
            async with running(dead.drive(bus, unit=9)):
                for current_a in range(15, 10, -1):
                    await asyncio.sleep(0.7)
                    await one.offers(current_a, within_s=1.2)
    assert one.emulator.misuse == []


@virtual
async def test_a_refused_keep_alive_holds_up_no_cut():
    rig = rig_for("keba-p30")
    # Out of the emulator's range.
    keepalive = rig.profile.keepalive[0].model_copy(update={"value": 3.0})
    rig.profile = rig.profile.model_copy(update={"keepalive": (keepalive,)})
    async with bus_to("tcp", rig.emulator) as (bus, _), running(rig.drive(bus)):
        await within(SLOWEST_S, lambda: rig.shows(power_w=0))
        assert "refuses the setting 'timeout'" in rig.readings[-1].warning


@virtual
async def test_a_lost_reply_on_stop_is_tried_again():
    rig = rig_for("phoenix-ev-eth")
    async with bus_to("tcp", rig.emulator) as (bus, served):
        async with running(rig.drive(bus)):
            await rig.offers(16)
            await asyncio.sleep(5)
        served.silent = True
        expect_silence()
        loop = asyncio.get_running_loop()
        loop.call_later(1, setattr, served, "silent", False)
        loop.call_later(2.2, expect_silence, False)
        await rig.driver.leave_safe()
    assert rig.box.offered_a == 0
