"""The emulators: read by clients that others wrote, and with traps that do trip."""

import asyncio
import struct
from contextlib import closing

import pytest
from alfen_eve_modbus_tcp import CarCharger
from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from python_keba_client import KebaModbusClient

from dso_sim.cli.commands import charger
from dso_sim.house.catalogue import CHARGERS, METERS, VARIANTS, Mains
from dso_sim.house.device import RefusedError
from dso_sim.house.server import serve
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.errors import BadInputError
from testkit.emulator_steps import BEAT, RELEASE, Time, f32, play
from testkit.serial_line import serve_serial
from testkit.tools import until

MAKERS = CHARGERS | {name: maker for name, (_, maker) in VARIANTS.items()}
MENNEKES = "mennekes-amtron-compact"


def make(name):
    clock = Time()
    return MAKERS[name](Wallbox(clock, Car(), monotonic=clock.now))


async def test_an_independent_client_drives_the_alfen():
    alfen = make("alfen-eve")

    def drive(port):
        client = CarCharger(host="127.0.0.1", port=port, timeout=5)
        client.connect()
        with closing(client.client):
            assert client.write("modbus_slave_max_current", 10.5)
            return client.read_batches([4, 5, 6, 7])

    async with serve(alfen) as served:
        seen = await asyncio.to_thread(drive, served.port)
    expected = {
        "mode_3_state": "C2",
        "voltage_phase_L3N": 230,
        "current_phase_L2": 10.5,
        "real_power_sum": 7245,
        "real_energy_delivered_sum": 1_234_000,
        "actual_applied_max_current": 10.5,
        "modbus_slave_max_current_valid_time": 60,
        "charge_using_1_or_3_phases": 3,
    }
    assert {key: seen[key] for key in expected} == expected
    assert alfen.misuse == []


async def test_an_independent_client_drives_the_keba():
    keba = make("keba-p30")

    def drive(port):
        client = KebaModbusClient(address="127.0.0.1", port=port)
        with closing(client.connection):
            client.set_charging_current(10)
            keba.box.clock.at += 3600
            assert (client.charging_state_raw, client.cable_state["state"]) == (3, 7)
            assert (client.firmware_version, client.max_charging_current) == ("3.10.42", 10)
            assert (client.active_power, client.total_energy) == (6900, 1240.9)
            # The library takes the session's 0.1 Wh for Wh.
            assert client.charged_energy == 69
            client.disable_chargingstation()

    async with serve(keba) as served:
        await asyncio.to_thread(drive, served.port)
    assert keba.box.offered_a == 0


@pytest.mark.parametrize("name", MAKERS)
def test_a_fault_shows_and_withdraws_the_offer(name):
    emulator = make(name)
    offered_a = emulator.box.offered_a
    emulator.box.plug(None)
    emulator.box.offer(0)
    healthy = emulator.readable()
    emulator.fault = True
    assert (emulator.box.offered_a, emulator.readable() != healthy) == (0, True)
    emulator.fault = False
    assert emulator.box.offered_a == offered_a


@pytest.mark.parametrize(
    ("name", "proper", "improper", "words"),
    [
        ("heidelberg", [(4, 5, 1), 0.0995, (4, 5, 1)], [0.09, (4, 5, 1)], "requests"),
        ("heidelberg", [(6, 261, [100]), 1, (6, 261, [80])], [1, (6, 261, [90])], "raised"),
        ("keba-p40", [(3, 1000, 2), (6, 5004, [0]), 0.5, (3, 1004, 2)], [0.4, (3, 1000, 2)], "reads"),
        ("keba-p40", [(6, 5004, [0]), 5, (6, 5004, [0])], [4, (6, 5004, [0])], "writes"),
        ("keba-p30", [(6, 5020, [1]), 5, (6, 5018, [30]), 5, (6, 5020, [1])], [5, (6, 5020, [1])], "5020"),
        ("abb-terra-ac", [(16, 0x4100, [0, 0])], [(6, 0x4105, [1])], "0x4105"),
        (MENNEKES, [BEAT], [RELEASE], "no limit"),
        (MENNEKES, [(16, 0x0302, f32(8))], [(16, 0x0302, f32(0))], "no limit"),
        (MENNEKES, [(16, 0x0302, f32(8)), RELEASE], [4, (16, 0x0302, f32(9))], "raised"),
        ("wallbe", [(4, 100, 1), 0.25, (1, 400, 1)], [0.2, (4, 100, 1)], "requests"),
        ("simple-evse", [(16, 2000, [6])], [1, (16, 2000, [6])], "permanently"),
        ("simple-evse", [(16, 2005, [0x89])], [1, (16, 2005, [0x80])], "preserved"),
    ],
)
def test_misuse_is_recorded_and_proper_use_is_not(name, proper, improper, words):
    emulator = play(make(name), *proper)
    assert emulator.misuse == []
    (complaint,) = play(emulator, *improper).misuse
    assert words in complaint


@pytest.mark.parametrize(
    ("name", "step", "code", "misuse"),
    [
        ("keba-p30", (3, 1008, 6), 2, True),
        ("keba-p30", (6, 5004, [0]), 3, False),
        ("alfen-eve", (4, 344, 2), 1, True),
        ("alfen-eve", (16, 1210, [0]), 3, False),
        ("simple-evse", (6, 1000, [6]), 1, True),
        ("webasto-next", (3, 5004, 1), 2, False),
        ("vestel-evc04", (3, 1000, 1), 2, True),
        ("vestel-refuses-failsafe-0", (6, 2000, [0]), 3, False),
        ("bender-old-firmware", (3, 212, 10), 2, False),
        ("mennekes-old-layout", (3, 0x1000, 2), 2, False),
        ("wallbe", (6, 528, [16]), 3, False),
    ],
)
def test_wrong_requests_are_refused(name, step, code, misuse):
    emulator = make(name)
    with pytest.raises(RefusedError) as refusal:
        play(emulator, step)
    assert (refusal.value.code, bool(emulator.misuse)) == (code, misuse)


@pytest.mark.parametrize(
    ("name", "setup", "timeout_s", "food", "no_food", "failsafe_a"),
    [
        ("heidelberg", [(6, 261, [100])], 15, (4, 5, 1), 0, 0),
        ("alfen-eve", [(16, 1210, f32(10))], 60, (16, 1210, f32(10)), (3, 344, 2), 0),
        ("keba-p40", [(6, 5004, [10000]), (6, 5018, [30])], 30, (6, 5018, [30]), (3, 1000, 2), 0),
        ("abb-terra-ac", [(16, 0x4100, [0, 10000])], 60, (3, 0x4000, 37), (16, 0x4100, [0, 10000]), 32),
        ("vestel-evc04", [(6, 5004, [10])], 20, (6, 6000, [1]), (6, 5004, [10]), 6),
        (MENNEKES, [(16, 0x0302, f32(10)), RELEASE], 10, BEAT, RELEASE, 0),
    ],
)
def test_only_the_right_request_feeds_a_watchdog(name, setup, timeout_s, food, no_food, failsafe_a):
    emulator = play(make(name), *setup, timeout_s - 1, food, timeout_s - 1, no_food)
    assert emulator.box.offered_a == 10
    assert play(emulator, 2).box.offered_a == failsafe_a


def test_the_mennekes_needs_its_settings_again_after_a_lost_heartbeat():
    settings = [(16, 0x0302, f32(10)), RELEASE]
    amtron = play(make(MENNEKES), *settings, 11, BEAT)
    assert amtron.box.offered_a == 0
    assert play(amtron, *settings).box.offered_a == 10
    amtron.reboot()
    assert play(amtron, BEAT, RELEASE).read(3, 0x0100, 1) == [6]
    assert play(amtron, (16, 0x0302, f32(0))).box.offered_a == 32


@pytest.mark.parametrize(
    ("name", "read", "words", "no_reading"),
    [
        ("eastron-sdm120", (4, 0x0C, 2), f32(-2300), [0x7FC0, 0]),
        ("eastron-sdm630", (4, 0x06, 2), f32(10), [0x7FC0, 0]),
        ("eastron-sdm72-v1", (4, 0x34, 2), f32(-1000), [0x7FC0, 0]),
        ("gavazzi-em340", (3, 0x28, 2), [0x10000 - 10000, 0xFFFF], [0xFFFF, 0x7FFF]),
        ("gavazzi-em24", (4, 0x3E, 2), [43210, 0], [0xFFFF, 0x7FFF]),
        ("abb-b23", (3, 0x5000, 4), [0, 0, *divmod(432100, 0x10000)], [0xFFFF] * 4),
        ("shelly-pro-3em", (4, 1044, 2), f32(1000)[::-1], [0, 0x7FC0]),
    ],
)
def test_meter_readings(name, read, words, no_reading):
    meter = METERS[name](Mains(lambda: [-2300, 1000, 300]))
    assert meter.read(*read) == words
    meter.no_reading = True
    assert meter.read(*read) == no_reading


@pytest.mark.parametrize("link", ["tcp", "rtu", "serial"])
async def test_each_link_carries_every_function_to_the_right_unit(link):
    wallbe, evse, meter = make("wallbe"), make("simple-evse"), METERS["gavazzi-em24"](Mains(lambda: [0]))
    meter.units = (2,)
    devices = (wallbe, evse, meter)
    async with serve_serial(*devices) if link == "serial" else serve(*devices, framing=link) as served:
        framer = FramerType.SOCKET if link == "tcp" else FramerType.RTU
        async with (
            AsyncModbusSerialClient(served.path)
            if link == "serial"
            else AsyncModbusTcpClient("127.0.0.1", port=served.port, framer=framer)
        ) as client:
            await client.write_register(528, 73, device_id=255)
            await client.write_registers(1000, [9], device_id=1)
            assert (wallbe.box.offered_a, evse.box.offered_a) == (7.3, 9)
            assert (await client.read_coils(400, device_id=255)).bits[0]
            await client.write_coil(400, False, device_id=255)
            assert (await client.read_input_registers(100, device_id=255)).registers == [ord("B")]
            assert not (await client.read_holding_registers(0, count=11, device_id=2)).isError()
            assert (await client.read_holding_registers(0, count=12, device_id=2)).exception_code == 3
    assert [request[1:] for request in served.requests[:2]] == [(255, 6, 528), (1, 16, 1000)]


def ask(writer, transaction, unit, function, address):
    writer.write(struct.pack(">3H2B2H", transaction, 0, 6, unit, function, address, 1))


async def answered(reader):
    """The transaction of the next reply: one that is skipped got none, with no need to wait for it."""
    return int.from_bytes((await asyncio.wait_for(reader.readexactly(11), 10))[:2])


async def test_silence_standby_and_a_late_reply():
    heidelberg, amtron = make("heidelberg"), make(MENNEKES)
    heidelberg.box.plug(None)
    async with serve(heidelberg, amtron) as served:
        reader, writer = await asyncio.open_connection("127.0.0.1", served.port)
        with closing(writer):
            served.silent = True
            ask(writer, 1, 50, 3, 0)
            await until(lambda: served.requests)
            served.silent = False
            ask(writer, 2, 7, 3, 0)
            ask(writer, 3, 1, 4, 5)
            ask(writer, 4, 50, 3, 0)
            assert await answered(reader) == 4
            heidelberg.holding[258], served.delay_s = 4, 0.05
            ask(writer, 5, 255, 4, 5)
            ask(writer, 6, 50, 3, 0)
            assert [await answered(reader), await answered(reader)] == [6, 5]


async def test_a_second_connection_gets_no_answer():
    webasto, amtron = make("webasto-next"), make(MENNEKES)
    async with serve(webasto, amtron) as served:
        first_reader, first = await asyncio.open_connection("127.0.0.1", served.port)
        ask(first, 1, 255, 3, 1000)
        assert (await answered(first_reader), webasto.misuse) == (1, [])
        reader, second = await asyncio.open_connection("127.0.0.1", served.port)
        with closing(first), closing(second):
            ask(second, 2, 255, 3, 1000)
            ask(second, 3, 50, 3, 0)
            assert await answered(reader) == 3
    assert (served.connections, len(webasto.misuse), amtron.misuse) == (2, 1, [])


def test_an_unknown_model_is_told_the_choices():
    with pytest.raises(BadInputError, match=r"'keba' is not one of .*keba-p30"):
        charger("keba")
