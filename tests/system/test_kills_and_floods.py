"""Kills and floods, in short. benchmarks/crashes.py has the full counts."""

import asyncio
import random
import socket
import sqlite3
import time
from contextlib import closing
from unittest.mock import Mock

import aiomqtt
import pytest

from dso_sim.house.chargers import AlfenEve, serve_tcp, sim_device
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.base.logs import Outage
from gateway.base.token_bucket import TokenBucket
from gateway.config.load import load_config
from gateway.core.limits.ledger import MAX_ANNOUNCED, Ledger
from gateway.core.limits.timeline import Limit, in_force
from gateway.journal.limit_record import LimitRecord
from gateway.journal.store import open_journal
from gateway.mqtt.broker import broker_at, client_for
from gateway.protocol.messages import DroppedError
from gateway.runtime.daemon import run_gateway
from gateway.runtime.limit_book import LimitBook
from testkit import flood
from testkit.crashes import kill_the_gateway, kill_the_operator
from testkit.home import CONTRACT, charger, write_config
from testkit.mosquitto import Mosquitto, limit_payload
from testkit.tools import until


def rows(folder, table):
    with closing(sqlite3.connect(folder / "state/journal.sqlite3")) as journal:
        return journal.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


async def test_kill_9_loses_no_target_and_no_limit(tmp_path):
    # On a slow machine, many limits come while the daemon starts.
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_queued_messages 0") as broker:
        outcome = await kill_the_gateway(tmp_path, broker, ["migration", "running"], random.Random(0))
    assert outcome.faults == []
    assert min(outcome.counts["targets"], outcome.counts["limits"]) > 1


async def test_kill_9_of_the_operator_breaks_no_contract_and_loses_no_request(tmp_path, mosquitto):
    outcome = await kill_the_operator(tmp_path, mosquitto, ["running"], random.Random(0))
    assert outcome.faults == []
    assert min(outcome.counts["requests"], outcome.counts["limits"]) > 1


async def test_a_limit_that_was_obeyed_but_never_reached_the_disk_comes_again(
    tmp_path, mosquitto, monkeypatch
):
    config = load_config(write_config(tmp_path, mosquitto.url))
    with monkeypatch.context() as stuck:
        stuck.setattr(LimitRecord, "on_disk", lambda _: asyncio.Event().wait())
        async with run_gateway(config, Clock()) as gateway:
            await until(lambda: gateway.status()["operator"]["connected"])
            await mosquitto.publish(flood.LIMITS, limit_payload(4200), retain=False)
            await until(lambda: gateway.status()["limit_w"] == 4200)
    (config.state_dir / "journal.sqlite3").unlink()
    async with run_gateway(config, Clock()) as gateway:
        await until(lambda: gateway.status()["limit_w"] == 4200)


async def test_a_flood_leaves_the_journal_and_the_log_bounded_and_the_last_limit_known(
    tmp_path, pins, log_file
):
    box, began, each = Wallbox(Clock(), Car()), time.time(), 1100
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_queued_messages 0") as broker:
        async with serve_tcp(sim_device(AlfenEve(box))) as port, broker.client() as client:
            config = load_config(flood.flooded_house(tmp_path, broker.url, port))
            async with run_gateway(config, Clock()) as gateway:
                await until(lambda: gateway.status()["operator"]["connected"])
                for number in range(each):
                    for kind in flood.KINDS if number < 60 else [flood.distinct_limits]:
                        await client.publish(*kind(number, began), qos=1)
                await client.publish(flood.LIMITS, limit_payload(0), qos=1)
                await until(lambda: box.offered_a == 0)
                assert gateway.status()["operator"]["dropped"] >= 60
    spare = (time.time() - began) / 15
    assert 990 <= rows(tmp_path, "limits") <= 1001 + spare
    assert max(rows(tmp_path, table) for table in ("breaches", "measured", "decisions")) <= 1001 + spare
    assert log_file.read_text().count("limit received") <= 1001 + spare
    assert "only some are listed" in log_file.read_text()
    journal, resumed = open_journal(config.state_dir, 86400, time.time())
    journal.close()
    assert in_force(resumed.ledger.timeline, time.time()).limit_w == 0


async def test_a_connection_that_ends_with_a_write_pending_logs_no_traceback(mosquitto):
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    async with client_for(broker_at(mosquitto.url)) as client:
        await client.publish("any", "first", qos=1)
        paho = client._client
        paho.publish("any", "last")
        paho.socket().shutdown(socket.SHUT_RDWR)
        while paho.socket():
            paho.loop_read()
        with pytest.raises(aiomqtt.MqttError):
            await anext(client.messages)
    assert [error for error in errors if "handle" in error] == []


def test_a_flood_of_announcements_leaves_room_for_a_limit_that_is_about_to_begin():
    sent = tuple(Limit(0, 1000 + at, 1001 + at, 5000) for at in range(MAX_ANNOUNCED))
    book = LimitBook(Ledger(sent, by_source={"message": sent}), None, Mock(), Mock())
    with pytest.raises(DroppedError):
        book.receive("message", Limit(1, 500, 600, 0), now=0)
    book.receive("message", Limit(2, 2, 100, 4200), now=0)
    assert in_force(book.ledger.timeline, 2).limit_w == 4200


def test_a_fault_that_comes_and_goes_does_not_fill_the_log(log_file):
    outage = Outage("plug")
    for _ in range(1000):
        outage.begin("offline")
        assert outage.cause
        outage.end()
    assert (
        30 <= log_file.read_text().count("plug failed") == log_file.read_text().count("plug recovered") < 40
    )


def test_an_allowance_gains_nothing_and_loses_nothing_when_the_clock_is_set_back():
    allowance = TokenBucket(burst=2, per_s=0.1)
    assert [allowance.take(at) for at in (100, 100, 100, 50, 60, 60)] == [
        True,
        True,
        False,
        False,
        True,
        False,
    ]
    assert allowance.spend(60) == 10


async def test_after_a_broker_outage_no_old_reading_is_used_and_all_topics_are_heard_again(
    tmp_path, mosquitto
):
    class SetClock(Clock):
        ahead_s = 0.0

        def now(self):
            return time.time() + SetClock.ahead_s

    async def reads(power_w):
        while gateway.status()["meter"]["power_w"] != power_w:
            await mosquitto.publish("grid", str(power_w), retain=False)
            await asyncio.sleep(0.02)

    box, meter = (
        Wallbox(Clock(), Car(phases=1)),
        "meter: {topic: grid, fuse: 63 A, phases: 1, stale_after: 10min}",
    )
    async with serve_tcp(sim_device(AlfenEve(box))) as port, asyncio.timeout(60):
        config = write_config(tmp_path, mosquitto.url, f"{CONTRACT}\n{meter}", garage=charger(port, phases=1))
        async with run_gateway(load_config(config), SetClock()) as gateway:
            await reads(500)
            # Until the car is seen to draw, the time that is skipped below would look like its sleep.
            await until(lambda: gateway.status()["loads"]["garage"]["power_w"] == 16 * 230)
            mosquitto.stop()
            SetClock.ahead_s = 601
            await until(lambda: gateway.status()["meter"]["power_w"] is None)
            assert gateway.status()["loads"]["garage"]["current_a"] == 6
            mosquitto.start()
            await reads(700)
            await mosquitto.limit(0, now=SetClock().now())
            await until(lambda: box.offered_a == 0)
