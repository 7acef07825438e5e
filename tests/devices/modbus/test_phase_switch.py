"""Switching between one and three phases: the driver against each model's emulator, on virtual time."""

import asyncio
from contextlib import asynccontextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path

import pytest

from dso_sim.house.device import ILLEGAL_VALUE, RefusedError
from dso_sim.house.models.alfen import AlfenEve
from dso_sim.house.models.heidelberg import ConnectSolar, Heidelberg
from dso_sim.house.models.keba import KebaP30, KebaP40
from dso_sim.house.models.mennekes import AmtronCompact
from dso_sim.house.models.webasto import VestelEvc04
from dso_sim.house.server import serve
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.base.errors import BadInputError
from gateway.base.tasks import running
from gateway.config.load import load_config
from gateway.core.model.readings import Offline
from gateway.core.settings import PhaseSwitch
from gateway.devices.modbus.profile import Profile, built_in, find_profile, read_profile
from gateway.runtime.daemon import run_gateway
from testkit.charger_rig import SLOWEST_S, Rig, bus_to, virtual
from testkit.emulator_steps import BEAT, RELEASE, Time, f32, play
from testkit.home import charger, write_config
from testkit.mosquitto import stamp
from testkit.tools import ROOT, until
from testkit.virtual_time import LoopClock, expect_silence, within

ABLE = {
    "alfen-eve": AlfenEve,
    "heidelberg": ConnectSolar,
    "keba-p30": partial(KebaP30, switch_source=3),
    "keba-p40": partial(KebaP40, switch_source=3),
    "mennekes-amtron-compact": AmtronCompact,
    "vestel-evc04": VestelEvc04,
}
UNABLE = {
    "heidelberg": Heidelberg,
    "keba-p30": KebaP30,
    "mennekes-amtron-compact": partial(AmtronCompact, can_switch=False),
    "vestel-evc04": partial(VestelEvc04, can_switch=False),
}
SWITCHING = {"phase_switch": PhaseSwitch()}


def rig_of(name, make=None, *, on=3, brisk=False, **quirks):
    box = Wallbox(LoopClock(), Car(), monotonic=asyncio.get_running_loop().time)
    profile = find_profile(name, Path(), Profile)
    # Fewer polls in the minutes that a switch takes.
    changes = {"poll": min(5.0, profile.watchdog / 4)}
    if brisk:
        changes = {"phases": profile.phases.model_copy(update={"pause": 10.0, "spacing": 40.0})}
    rig = Rig((make or ABLE[name])(box, **quirks), profile.model_copy(update=changes))
    box.phases = on
    return rig


@asynccontextmanager
async def driven(rig, **settings):
    async with bus_to("tcp", rig.emulator) as (bus, served), running(rig.drive(bus, **SWITCHING | settings)):
        await within(SLOWEST_S, lambda: rig.shows(power_w=0))
        yield served


async def charges(rig, current_a, phases, within_s=SLOWEST_S):
    rig.command(current_a, False, phases)
    power_w = 230 * current_a * (phases or rig.box.phases)
    await within(within_s, lambda: rig.box.power_w == power_w and rig.shows(power_w=power_w))


def offers_since(rig, count):
    return [current_a for _, current_a in rig.box.offers[count:]]


def test_the_profiles_that_switch():
    found = {name: find_profile(name, Path(), Profile) for name in built_in(Profile)}
    assert {name for name, profile in found.items() if profile.phases} == ABLE.keys()


@pytest.mark.parametrize("name", ABLE)
@virtual
async def test_from_three_phases_to_one_and_back(name):
    # These have times of their own to keep.
    rig = rig_of(name, brisk=name not in ("heidelberg", "keba-p30", "mennekes-amtron-compact"))
    switch, box, emulator = rig.profile.phases, rig.box, rig.emulator
    async with driven(rig, failsafe_a=6.0 * name.startswith("keba")):
        assert rig.shows(phases=3)
        await charges(rig, 8, 3)
        count = len(box.offers)
        rig.command(16, False, 1)
        await within(max(rig.profile.write_gap, rig.profile.request_gap) + 0.1, lambda: not box.offered_a)
        await charges(rig, 16, 1, switch.pause + SLOWEST_S + 10)
        assert rig.shows(phases=1, warning=None)
        await charges(rig, 7, 3, switch.spacing + switch.pause + SLOWEST_S)
        assert rig.shows(phases=3, warning=None)
    on_one = [6, 16] if switch.shows_request else [16]
    assert offers_since(rig, count) == [0, *on_one, 0, 7], "no watchdog fired meanwhile"
    (first, one), (second, three) = emulator.switches
    assert (one, three, emulator.misuse) == (1, 3, [])
    assert second - first >= switch.spacing
    epoch = LoopClock().now() - box.monotonic()
    assert min(box.offers[count + 1][0] - first, box.offers[-1][0] - second) + epoch >= switch.pause - 0.001


@pytest.mark.parametrize("name", UNABLE)
@virtual
async def test_a_unit_without_the_feature_works_as_before_and_gets_no_current_for_one_phase(name):
    rig = rig_of(name, UNABLE[name])
    async with driven(rig):
        await charges(rig, 10, None)
        assert rig.shows(phases=None, warning=None)
        rig.command(16, False, 1)
        await asyncio.sleep(SLOWEST_S)
        assert offers_since(rig, -2) == [10, 0]
    assert (rig.emulator.switches, rig.emulator.misuse) == ([], [])
    assert not any(isinstance(reading, Offline) for reading in rig.readings)


@virtual
async def test_a_unit_that_keeps_silent_about_phases_stays_online():
    class Silent(Heidelberg):
        def listening(self):
            expect_silence(is_asked := served.requests[-1][3] == 5001)
            return not is_asked

    rig = rig_of("heidelberg", Silent)
    async with bus_to("tcp", rig.emulator) as (bus, served), running(rig.drive(bus, **SWITCHING)):
        await charges(rig, 10, None)
        await asyncio.sleep(70)
    assert [address for *_, address in served.requests].count(5001) == 1
    assert not any(isinstance(reading, Offline) for reading in rig.readings)


@pytest.mark.parametrize(("settings", "most"), [({"phase_switch": None}, 0), ({}, 4)])
@virtual
async def test_a_keba_on_three_phases_is_seldom_asked_about_them(settings, most):
    rig = rig_of("keba-p40")
    async with driven(rig, **settings) as served:
        await charges(rig, 10, 3 if most else None)
        await asyncio.sleep(70)
    assert sum(address in (1550, 1552) for *_, address in served.requests) == most


@virtual
async def test_no_switch_while_current_still_flows():
    rig = rig_of("alfen-eve", brisk=True)
    async with driven(rig):
        await charges(rig, 8, 3)
        rig.emulator.deaf = True
        rig.command(16, False, 1)
        await asyncio.sleep(SLOWEST_S)
        assert (rig.box.offered_a, rig.emulator.switches) == (8, [])
        rig.emulator.deaf = False
        await charges(rig, 16, 1, 2 * SLOWEST_S)
    assert rig.emulator.misuse == []


class Refusing(AlfenEve):
    def switch_phases(self, phases):
        self.switches.append((self.box.clock.now(), phases))
        raise RefusedError(ILLEGAL_VALUE)


@pytest.mark.parametrize(
    ("make", "words"), [(partial(AlfenEve, ignores_switches=True), "has not made"), (Refusing, "refuses")]
)
@virtual
async def test_a_failed_switch_gives_no_current_until_the_phases_are_left_alone(make, words):
    rig = rig_of("alfen-eve", make, brisk=True)
    async with driven(rig):
        rig.command(16, False, 1)
        await asyncio.sleep(100)
        assert rig.box.offers == []
        assert rig.shows(phases=3, warning=f"the charger {words} the switch to one phase")
        await charges(rig, 6, None, 5)
        await asyncio.sleep(45)
        assert rig.shows(warning=None)
    gaps_s = [later - earlier for (earlier, _), (later, _) in pairwise(rig.emulator.switches)]
    assert gaps_s == pytest.approx([40.5, 40.5], abs=0.6)
    assert not any(isinstance(reading, Offline) for reading in rig.readings)


@virtual
async def test_a_p30_that_reads_0_on_one_phase():
    rig = rig_of("keba-p30", on=1, phase_codes=(0, 3))
    async with driven(rig):
        await charges(rig, 16, 1)
    assert rig.emulator.switches == []


@virtual
async def test_a_charger_that_shows_one_phase_and_uses_three_is_stopped_and_not_believed_again():
    rig = rig_of("keba-p30", phase_codes=(0, 1))
    rig.emulator.holding[5014] = 0
    async with driven(rig):
        assert rig.shows(phases=1)
        rig.command(6, False, 1)
        await asyncio.sleep(100)
        (began, _), (ended, current_a) = rig.box.offers[-2:]
        assert (current_a, ended - began <= 11, rig.shows(phases=None)) == (0, True, True)
        assert "showed one phase while it charged on more" in rig.readings[-1].warning
        await charges(rig, 6, None)


@pytest.mark.parametrize("name", ["alfen-eve", "heidelberg", "mennekes-amtron-compact"])
@pytest.mark.parametrize("then_a", [10, 16])
@virtual
async def test_after_a_reboot_the_current_for_one_phase_is_not_offered_on_three(name, then_a):
    rig = rig_of(name, on=1, brisk=True)
    async with driven(rig):
        await charges(rig, 10, 1)
        await asyncio.sleep(rig.profile.hold + 0.3)
        rig.emulator.reboot()
        count = len(rig.box.offers)
        rig.command(then_a, False, 1)
        await within(SLOWEST_S, lambda: rig.emulator.switches)
        assert offers_since(rig, count) == []
        await charges(rig, then_a, 1, 2 * SLOWEST_S)


@pytest.mark.parametrize("reboots", [False, True])
@virtual
async def test_a_lost_reply_stops_no_car_but_a_reboot_behind_it_is_seen(reboots):
    rig = rig_of("alfen-eve", on=1, brisk=True)
    async with driven(rig) as served:
        await charges(rig, 16, 1)
        served.silent = True
        expect_silence()
        await within(10, lambda: isinstance(rig.readings[-1], Offline))
        served.silent = False
        expect_silence(False)
        if reboots:
            rig.emulator.reboot()
        await within(5, lambda: rig.shows(phases=3 if reboots else 1))
        await asyncio.sleep(5)
    assert offers_since(rig, 0) == [16, 0][: 1 + reboots]


@virtual
async def test_at_start_up_nothing_is_offered_before_the_phases_are_read():
    rig = rig_of("vestel-evc04", brisk=True)
    async with bus_to("tcp", rig.emulator) as (bus, _):
        job = rig.drive(bus)
        rig.command(16, False, 1)
        async with running(job):
            await within(SLOWEST_S, lambda: rig.emulator.switches)
            assert offers_since(rig, 0) == [32, 0]
            await charges(rig, 16, 1)


@virtual
async def test_a_cut_on_one_phase_waits_for_no_read():
    rig = rig_of("keba-p40", on=1)
    async with driven(rig) as served:
        await charges(rig, 16, 1)
        for current_a in (14, 12, 10, 8):
            await asyncio.sleep(5.3)
            count = len(served.requests)
            rig.command(current_a, False, 1)
            await within(5.1, lambda current_a=current_a: rig.box.offered_a == current_a)
            written_at = max(at for at, _, function, _ in served.requests[:count] if function == 6)
            assert rig.box.offers[-1][0] <= max(written_at + 5, served.requests[count][0]) + 0.001
    assert rig.emulator.misuse == []


@pytest.mark.parametrize(("event", "left_a"), [("nothing", 6), ("reboot", 0), ("switch", 0)])
@virtual
async def test_the_fail_safe_current_is_left_only_on_the_phases_it_was_decided_for(event, left_a):
    rig = rig_of("alfen-eve", on=1)
    async with bus_to("tcp", rig.emulator) as (bus, _):
        async with running(rig.drive(bus, failsafe_a=6.0)):
            await charges(rig, 16, 1)
            if event == "switch":
                rig.command(8, False, 3)
                await within(SLOWEST_S, lambda: rig.shows(phases=3))
        if event == "reboot":
            rig.emulator.reboot()
        await asyncio.sleep(2)
        await rig.driver.leave_safe()
    assert rig.box.offered_a == left_a


@virtual
async def test_a_reload_keeps_the_pause_and_the_spacing():
    rig = rig_of("alfen-eve", brisk=True)
    async with bus_to("tcp", rig.emulator) as (bus, _):
        async with running(rig.drive(bus, **SWITCHING)):
            rig.command(16, False, 1)
            await within(SLOWEST_S, lambda: rig.emulator.switches)
        async with running(rig.drive(bus, handed_over=rig.driver.hand_over(), **SWITCHING)):
            rig.command(16, False, 1)
            await asyncio.sleep(9)
            assert rig.box.offers == []
            await charges(rig, 8, 3, 2 * SLOWEST_S)
    (first, _), (second, _) = rig.emulator.switches
    assert second - first >= 40


def on_a_bench(name):
    clock = Time()
    return ABLE[name](Wallbox(clock, Car(), monotonic=clock.now))


@pytest.mark.parametrize(
    ("name", "steps", "words", "phases"),
    [
        ("alfen-eve", [(16, 1210, f32(8)), (6, 1215, [1])], "without a pause", 1),
        ("heidelberg", [(6, 261, [80]), 1, (6, 501, [1])], "without a pause", 1),
        ("vestel-evc04", [(6, 405, [0])], "without a pause", 1),
        ("keba-p40", [(6, 5052, [0])], "without a pause", 1),
        ("keba-p30", [(6, 5014, [0]), 5, (6, 5052, [0]), 290, (6, 5052, [1])], "290 s apart", 1),
        ("mennekes-amtron-compact", [(6, 0x0D04, [1]), 290, (6, 0x0D04, [0])], "290 s apart", 3),
        ("mennekes-amtron-compact", [(6, 0x0D04, [1]), 9, BEAT, (16, 0x302, f32(8)), RELEASE], "resumed", 1),
    ],
)
def test_the_emulators_note_misuse(name, steps, words, phases):
    emulator = play(on_a_bench(name), *steps)
    (misuse,) = emulator.misuse
    assert (words in misuse, emulator.box.phases) == (True, phases)


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("able: {switch_source", "able: {source", "no register is named 'source'"),
        ("when: {phases: [3]}", "when: {phase: [3]}", "no register is named 'phase'"),
        ("switch, value: 1", "switch, value: current", "a number as its 'value'"),
        ("switch, value: 1", "switch, value: 70000", "does not fit"),
        (", when: {phases: [3]}", "", "when"),
    ],
)
def test_a_mistake_in_a_profiles_switch_is_named(tmp_path, right, wrong, words):
    path = tmp_path / "own.yaml"
    path.write_text(built_in(Profile)["keba-p40"].read_text().replace(right, wrong))
    with pytest.raises(BadInputError, match=rf"own.yaml:\d+: .*{words}"):
        read_profile(path, Profile)


async def test_the_daemon_goes_to_one_phase_under_a_low_limit_and_back(tmp_path, mosquitto):
    built = (ROOT / "gateway/devices/modbus/profiles/alfen-eve.yaml").read_text()
    (tmp_path / "brisk.yaml").write_text(built.replace("pause: 60s", "pause: 1s").replace("g: 5min", "g: 2s"))
    box = Wallbox(clock := Clock(start=Clock().now(), speed=5), Car())
    async with serve(AlfenEve(box)) as served:
        garage = charger(served.port, "brisk.yaml", one_phase_when_limited=True)
        config = load_config(write_config(tmp_path, mosquitto.url, garage=garage))
        async with run_gateway(config, clock) as gateway:
            await gateway.command("charge", "garage", {"energy": "400 kWh", "by": stamp(clock.now() + 36000)})
            await until(lambda: box.power_w == 11040)
            await mosquitto.limit(2990, now=clock.now())
            # Asking for the status makes it decide between readings too.
            await until(lambda: gateway.status()["loads"]["garage"]["power_w"] == 2990)
            assert (box.phases, box.offered_a) == (1, 13)
            await mosquitto.limit(11040, now=clock.now())
            await until(lambda: box.power_w == 11040)
