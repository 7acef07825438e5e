"""A full, read-only or damaged disk costs some of the record, and none of the control."""

import asyncio
import os
import shutil
import sqlite3
import struct
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest

from dso_sim.house.chargers import AlfenEve, serve_tcp, sim_device
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base import logs
from gateway.base.clock import Clock
from gateway.base.errors import FailureError
from gateway.config.load import load_config
from gateway.core.limits.timeline import Limit, in_force
from gateway.core.state import HomeState
from gateway.frontends import control_socket
from gateway.journal import limit_record, store
from gateway.journal.database import open_to_read, sole_use
from gateway.journal.disk import Disk
from gateway.journal.history import read_history
from gateway.journal.rescue import is_sound
from gateway.journal.resume import resume
from gateway.journal.store import open_journal
from gateway.runtime.daemon import run_gateway
from gateway.runtime.journal_writer import JournalWriter
from gateway.runtime.service import run_service
from testkit.bench import BERLIN, EVENING, HOUR
from testkit.disks import fill, limit_file_size, remount, small_disk
from testkit.home import charger, daemon, write_config
from testkit.mosquitto import limit_payload
from testkit.tools import until

TARGET = {"command": "charge", "name": "garage", "by": "07:00"}


@pytest.fixture
def box():
    return Wallbox(Clock(), Car())


@pytest.fixture
async def port(box):
    async with serve_tcp(sim_device(AlfenEve(box))) as port:
        yield port


@pytest.fixture
def config(tmp_path, mosquitto, port):
    return write_config(tmp_path, mosquitto.url, garage=charger(port, policy="fastest"))


async def set_target(state_dir, energy_kwh):
    return await asyncio.to_thread(control_socket.ask, state_dir, TARGET | {"energy": f"{energy_kwh} kWh"})


async def send(mosquitto, limit_w):
    await mosquitto.publish("dso/v1/homes/home-1/limit", limit_payload(limit_w), retain=False)


def recorded_w(state_dir):
    return [row["limit_w"] for row in read_history(state_dir, 0, BERLIN, "limits")[0]["limits"]]


async def test_with_no_room_for_journal_or_log_it_controls_says_so_and_catches_up(config, mosquitto, box):
    state_dir = config.parent / "state"
    async with daemon(config) as gateway:
        await gateway.status(lambda status: status["operator"]["connected"])
        limit_file_size(gateway.process.pid, 0)
        await send(mosquitto, 4830)
        await until(lambda: box.offered_a == 7)
        with pytest.raises(FailureError, match="would not survive a restart"):
            await set_target(state_dir, 20)
        assert (await gateway.status())["journal_problem"]
        assert recorded_w(state_dir) == []
        limit_file_size(gateway.process.pid)
        await set_target(state_dir, 21)
        assert (await gateway.status())["journal_problem"] is None
        assert recorded_w(state_dir) == [4830]
    assert "lines_lost=" in gateway.log
    assert "journal recovered" in gateway.log


@pytest.mark.parametrize("fault", ["full", "read-only"])
async def test_it_starts_on_a_failed_disk_with_the_limits_that_it_can_read(
    config, mosquitto, port, box, fault
):
    state_dir, live = config.parent / "state", config.parent / "live"
    async with run_gateway(load_config(config), Clock()) as gateway:
        await until(lambda: gateway.status()["operator"]["connected"])
        await send(mosquitto, 4830)
        await until(lambda: box.offered_a == 7)
        await set_target(state_dir, 20)
        # As a power cut leaves it: the last commits are in the WAL only.
        shutil.copytree(state_dir, live, ignore=shutil.ignore_patterns("*.sock", "*.lock", "*-shm"))
    shutil.rmtree(state_dir)
    with small_disk(state_dir):
        shutil.copytree(live, state_dir, dirs_exist_ok=True)
        fill(state_dir) if fault == "full" else remount(state_dir, "ro")
        async with run_service(config, load_config(config), Clock()) as service:
            status = await asyncio.to_thread(control_socket.ask, state_dir, {"command": "status"})
            assert (status["limit_w"], status["loads"]["garage"]["wanted_kwh"]) == (4830, 20)
            assert f"the disk is {fault}" in status["journal_problem"]
            assert recorded_w(state_dir) == [4830]
            with pytest.raises(FailureError, match="already running"), sole_use(state_dir, "energy-gateway"):
                pass
            await send(mosquitto, 4140)
            await until(lambda: box.offered_a == 6)
            write_config(config.parent, mosquitto.url, garage=charger(port, max_current="15 A"))
            await service.reload()
            assert (await asyncio.to_thread(control_socket.ask, state_dir, {"command": "status"}))[
                "limit_w"
            ] == 4140
            (state_dir / "filler").unlink() if fault == "full" else remount(state_dir, "rw")
            await set_target(state_dir, 21)
            assert recorded_w(state_dir) == [4830, 4140]
            with pytest.raises(FailureError, match="already running"), sole_use(state_dir, "energy-gateway"):
                pass


async def test_it_starts_where_neither_journal_nor_socket_can_be_made(config, mosquitto, box):
    """This needs no mount: folders stand where the files belong."""
    state_dir = config.parent / "state"
    for name in ("journal.sqlite3", "control.sock", "energy-gateway.lock"):
        (state_dir / name).mkdir(parents=True)
    await mosquitto.limit(4830)
    async with run_gateway(load_config(config), Clock()):
        await until(lambda: box.offered_a == 7)
        with pytest.raises(FailureError, match="would not survive a restart"):
            await set_target(state_dir, 20)
        with pytest.raises(FailureError, match="already running"), sole_use(state_dir, "energy-gateway"):
            pass
        (state_dir / "journal.sqlite3").rmdir()
        await set_target(state_dir, 21)
        assert recorded_w(state_dir) == [4830]


async def test_a_limit_that_status_shows_is_on_disk(config, mosquitto, monkeypatch):
    state_dir, write = config.parent / "state", Disk.write
    monkeypatch.setattr(limit_record, "_PATIENCE_S", 60.0)
    async with run_gateway(load_config(config), Clock()) as gateway:
        await until(lambda: gateway.status()["operator"]["connected"])
        monkeypatch.setattr(Disk, "write", lambda *batch: time.sleep(0.2) or write(*batch))
        await send(mosquitto, 4200)
        await until(lambda: gateway.status()["limit_w"] == 4200)
        await asyncio.to_thread(control_socket.ask, state_dir, {"command": "status"})
        assert recorded_w(state_dir) == [4200]


async def test_the_last_limit_of_a_flood_is_saved_when_the_flood_ends(config, mosquitto, monkeypatch):
    def saved_w():
        with closing(open_to_read(config.parent / "state/journal.sqlite3")) as journal:
            limit = in_force(resume(journal, 0).ledger.timeline, time.time())
        return limit and limit.limit_w

    async def no_batches(_):
        await asyncio.Event().wait()

    monkeypatch.setattr(limit_record, "MAX_ANNOUNCED", 1)
    monkeypatch.setattr(JournalWriter, "run", no_batches)
    async with run_gateway(load_config(config), Clock()) as gateway:
        await until(lambda: gateway.status()["operator"]["connected"])
        for limit_w in (5000, 5001, 4200):
            await send(mosquitto, limit_w)
        await until(lambda: saved_w() == 4200)


@pytest.mark.parametrize(
    ("make", "words"), [(Path.mkdir, "is a folder"), (Path.touch, "nothing has been written")]
)
def test_history_says_what_stands_in_place_of_the_journal(tmp_path, make, words):
    make(tmp_path / "journal.sqlite3")
    with pytest.raises(FailureError, match=words):
        recorded_w(tmp_path)


def test_a_folder_in_place_of_the_journal_is_named(tmp_path):
    (tmp_path / "journal.sqlite3").mkdir()
    with closing(open_journal(tmp_path, 0, EVENING)[0]) as journal:
        assert "journal.sqlite3 is a folder" in journal.outage.cause


async def test_a_disk_that_hangs_holds_up_no_limit_and_is_named(config, mosquitto, box, monkeypatch):
    state_dir, write, free = config.parent / "state", Disk.write, threading.Event()
    monkeypatch.setattr(store, "_SLOW_S", 0.05)
    monkeypatch.setattr(Disk, "write", lambda *batch: write(*batch) if free.wait(60) else None)
    async with run_gateway(load_config(config), Clock()) as gateway:
        try:
            await until(lambda: gateway.status()["operator"]["connected"])
            # More than a broker sends before it waits for acknowledgements.
            for limit_w in (*range(5000, 5030), 4830):
                await send(mosquitto, limit_w)
            await until(lambda: gateway.status()["limit_w"] == 4830 and box.offered_a == 7)
            await until(lambda: gateway.status()["journal_problem"] == "the disk is very slow")
        finally:
            free.set()
        await until(lambda: gateway.status()["journal_problem"] is None)
    assert len(recorded_w(state_dir)) == 31


async def test_what_waits_for_the_disk_is_bounded_and_decisions_are_given_up_first(tmp_path, log_file):
    (tmp_path / "journal.sqlite3").mkdir()
    journal, _ = open_journal(tmp_path, HOUR, EVENING)
    with closing(journal):
        journal.add_limit("message", Limit(EVENING, EVENING, EVENING + HOUR, 4200), EVENING)
        for second in range(15_000):
            journal.add_decision(EVENING + second, "garage", "charging", "")
            journal.save_state(HomeState(seed=str(second)))
        assert not await journal.flush()
        (tmp_path / "journal.sqlite3").rmdir()
        assert await journal.flush()
    decisions = read_history(tmp_path, 0, BERLIN)[0]["decisions"]
    assert 8900 < len(decisions) < 10_000
    assert f"entries_lost={15_000 - len(decisions)}" in log_file.read_text()
    journal, resumed = open_journal(tmp_path, HOUR, EVENING)
    journal.close()
    assert (resumed.state.seed, len(resumed.ledger.timeline)) == ("14999", 1)


def test_a_log_whose_reader_is_stuck_holds_up_nothing():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb", buffering=0) as reader, os.fdopen(writing, "w") as stream:
        logs.configure(stream=stream)
        for _ in range(500):
            logs.log.info("x" * 3000)
        reader.read(1 << 21)
        logs.log.info("again")
        assert b"event=again lines_lost=" in reader.read(1000)


def spoil(path, *marks):
    """Overwrites each page that holds one of the marks."""
    data = bytearray(path.read_bytes())
    size = int.from_bytes(data[16:18])
    for start in range(size, len(data), size):
        if any(mark in data[start : start + size] for mark in marks):
            data[start : start + size] = b"\xa5" * size
    with path.open("r+b") as file:
        file.write(data)


async def with_history(state_dir, now):
    journal, _ = open_journal(state_dir, 0, now)
    for hour in range(-1000, 1):
        at = now + hour * HOUR
        journal.add_limit("message", Limit(at, at, at + HOUR, 4830), at)
        journal.add_decision(at, "garage", "paused", f"number {hour}.")
    journal.save_state(HomeState(seed="home-1/kept"))
    await journal.flush()
    journal.close()
    return state_dir / "journal.sqlite3"


@pytest.mark.parametrize("damage", ["pages", "cut short"])
async def test_a_damaged_journal_keeps_what_can_be_read(tmp_path, damage):
    path = await with_history(tmp_path, EVENING)
    if damage == "pages":
        spoil(path, b"number -900.", b"number -500.", b"number 0.")
    else:
        os.truncate(path, path.stat().st_size - 3000)
    damaged = path.read_bytes()
    journal, resumed = open_journal(tmp_path, 200 * HOUR, EVENING)
    with closing(journal):
        assert resumed.state.seed == "home-1/kept"
        assert len(resumed.ledger.timeline) > 100
        journal.add_decision(EVENING, "garage", "charging", "new")
        assert await journal.flush()
    (aside,) = tmp_path.glob("*.damaged-*[0-9]")
    assert (aside.read_bytes(), is_sound(aside), is_sound(path)) == (damaged, False, True)
    tables, _ = read_history(tmp_path, 0, BERLIN)
    reasons = [row["reason"] for row in tables["decisions"]]
    assert len(set(reasons)) == len(reasons) > 900
    assert {"number -1000.", "number -700.", "number -200.", "new"} <= set(reasons)
    assert len(tables["limits"]) > (1000 if damage == "pages" else 900)


async def test_the_limits_between_a_damaged_first_and_last_page_are_kept(tmp_path):
    path = await with_history(tmp_path, EVENING + 0.5)
    spoil(path, *(struct.pack(">d", EVENING + 0.5 + hour * HOUR) + b"\x12\xde" for hour in (-1000, -400, 0)))
    journal, resumed = open_journal(tmp_path, 2000 * HOUR, EVENING)
    journal.close()
    assert 900 < len(resumed.ledger.timeline) < 990


async def test_damage_that_no_write_comes_near_is_found_by_the_daily_check(tmp_path):
    path = await with_history(tmp_path, EVENING)
    journal, _ = open_journal(tmp_path, HOUR, EVENING)
    with closing(journal):
        await journal.check()
        await journal.flush()
        assert not list(tmp_path.glob("*.damaged-*"))
        spoil(path, b"number -500.")
        await journal.check()
        await journal.flush()
    assert 950 < len(read_history(tmp_path, 0, BERLIN)[0]["decisions"]) < 1001


async def test_a_journal_destroyed_under_the_daemon_is_begun_anew_from_memory(
    config, mosquitto, box, log_file
):
    state_dir = config.parent / "state"
    path = state_dir / "journal.sqlite3"
    async with run_gateway(load_config(config), Clock()) as gateway:
        await until(lambda: gateway.status()["operator"]["connected"])
        await send(mosquitto, 4830)
        await until(lambda: box.offered_a == 7)
        await set_target(state_dir, 20)
        with closing(sqlite3.connect(path)) as other:
            while other.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                pass
        with path.open("r+b") as file:
            file.write(b"\xa5" * path.stat().st_size)
        await set_target(state_dir, 21)
        assert "journal damaged" in log_file.read_text()
    mosquitto.stop()
    async with run_gateway(load_config(config), Clock()) as gateway:
        assert (
            gateway.status()["limit_w"],
            gateway.status()["loads"]["garage"]["wanted_kwh"],
        ) == (4830, 21)


@pytest.mark.parametrize("renames", range(1, 5))
async def test_a_rescue_that_is_interrupted_is_finished_at_the_next_start(tmp_path, monkeypatch, renames):
    spoil(await with_history(tmp_path, time.time()), b"number 0.")
    rename, left = Path.rename, iter(range(renames))

    def dying(source, target):
        if next(left, None) is None:
            raise OSError("the power is cut")
        return rename(source, target)

    journal, _ = open_journal(tmp_path, HOUR, time.time())
    with closing(journal), monkeypatch.context() as patched:
        patched.setattr(Path, "rename", dying)
        journal.add_decision(time.time(), "garage", "charging", "new")
        assert not await journal.flush()
    journal, resumed = open_journal(tmp_path, HOUR, time.time())
    journal.close()
    assert (resumed.state.seed, is_sound(tmp_path / "journal.sqlite3")) == ("home-1/kept", True)
    assert len(recorded_w(tmp_path)) == 1001
