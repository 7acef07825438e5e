"""What particular models and firmware do, by their sources, that a plain driver gets wrong."""

import asyncio

import pytest

from dso_sim.house.models.webasto import VestelEvc04
from dso_sim.house.wallbox import Car
from gateway.base.tasks import running
from gateway.core.model.readings import Offline
from gateway.devices.modbus.profile import Profile, built_in, read_profile
from testkit.charger_rig import SLOWEST_S, bus_to, rig_for, virtual
from testkit.virtual_time import within


@pytest.mark.parametrize("mishap", ["a stop of the gateway", "a reboot"])
@virtual
async def test_a_paused_mennekes_is_brought_out_of_its_error_state(mishap):
    """The core offers nothing to a charger that shows a fault, so a pause must be enough to clear it."""
    rig = rig_for("mennekes-amtron-compact")
    async with bus_to("rtu", rig.emulator) as (bus, _):
        if mishap == "a stop of the gateway":
            await asyncio.sleep(11)
        async with running(rig.drive(bus)):
            await asyncio.sleep(3)
            if mishap == "a reboot":
                rig.emulator.reboot()
            await asyncio.sleep(4)
            assert rig.shows(plug="connected")
            assert rig.box.offers == []
            await rig.offers(16)
    assert rig.emulator.misuse == []


@virtual
async def test_a_mennekes_with_a_real_fault_is_not_flooded_with_writes():
    rig = rig_for("mennekes-amtron-compact")
    rig.emulator.fault = True
    async with bus_to("tcp", rig.emulator) as (bus, served), running(rig.drive(bus)):
        await asyncio.sleep(60)
    assert rig.shows(plug="fault", warning=None)
    assert sum(function == 16 for _, _, function, _ in served.requests) <= 8


@virtual
async def test_an_abb_with_old_firmware_gets_its_time_out_and_says_what_it_lacks():
    rig = rig_for("abb-old-firmware")
    rig.emulator.holding[0x4106] = 600
    async with bus_to("tcp", rig.emulator) as (bus, _), running(rig.drive(bus)):
        await rig.offers(10)
        await asyncio.sleep(12)
        assert rig.shows(plug="charging", warning="the charger refuses the setting 'failsafe'")
        assert rig.emulator.holding[0x4106] == 60
        rig.emulator.reboot()
        await within(2, lambda: rig.box.offered_a == 10)


def vestel(**quirks):
    rig = rig_for("vestel-evc04")
    rig.emulator = VestelEvc04(rig.box, **quirks)
    return rig


@virtual
async def test_a_vestel_whose_session_stays_on_three_phases_gets_only_the_lowest_current():
    rig = vestel(session_keeps_phases=True)
    async with bus_to("tcp", rig.emulator) as (bus, _), running(rig.drive(bus, phase_switch=True)):
        await within(SLOWEST_S, lambda: rig.shows(power_w=0, phases=3))
        rig.box.offers.clear()
        rig.command(16, phases=1)
        await asyncio.sleep(90)
        (began, first_a), (ended, then_a) = rig.box.offers
        assert (first_a, then_a) == (6, 0)
        assert ended - began <= 1.1
        assert "showed one phase while it charged on more" in rig.readings[-1].warning


@virtual
async def test_each_car_must_show_that_a_vestel_is_on_one_phase():
    rig = vestel()
    rig.box.phases = 1
    async with bus_to("tcp", rig.emulator) as (bus, _), running(rig.drive(bus, phase_switch=True)):
        for _ in range(2):
            await within(SLOWEST_S, lambda: rig.shows(power_w=0, phases=1))
            rig.box.offers.clear()
            rig.command(16, phases=1)
            await within(10, lambda: rig.box.offered_a == 16)
            assert [current_a for _, current_a in rig.box.offers] == [6, 16]
            rig.box.plug(None)
            await rig.offers(0)
            await within(2, lambda: rig.shows(plug="no_car"))
            rig.box.plug(Car())


@virtual
async def test_a_current_that_does_not_fit_its_rescaled_register_pauses_the_charger(tmp_path):
    path = tmp_path / "own.yaml"
    path.write_text(built_in(Profile)["simple-evse"].read_text().replace("scale: 0.01", "scale: 0.0002"))
    rig = rig_for("simple-evse-bit-7")
    rig.profile = read_profile(path, Profile)
    async with bus_to("tcp", rig.emulator) as (bus, _):
        job = rig.drive(bus)
        rig.command(16)
        async with running(job):
            await asyncio.sleep(5)
            assert rig.box.offered_a == 0
            rig.readings.clear()
            rig.command(0)
            await asyncio.sleep(10)
    assert {type(reading) for reading in rig.readings} == {Offline}
    assert "16 does not fit" in rig.readings[-1].cause
    assert "'rescale' of 'setpoint'" in rig.readings[-1].cause
