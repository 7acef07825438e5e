import asyncio
import shutil
import sqlite3
from contextlib import closing

import pytest

from dso_sim.live import operator
from dso_sim.live.admission import Request
from dso_sim.live.ddls import Arrival, Released
from dso_sim.live.pdr import Plan, Signals
from dso_sim.live.sent_limits import SentLimits
from dso_sim.live.store import Store
from gateway.base.clock import Clock
from gateway.base.errors import FailureError
from gateway.config.load import load_config
from gateway.core.ev.car import Car
from gateway.core.ev.cost import Bill
from gateway.core.ev.energy import Tally
from gateway.core.ev.session import Session, Target
from gateway.core.limits.timeline import Limit
from gateway.core.settings import Battery
from gateway.journal.history import read_history
from gateway.journal.store import open_journal
from gateway.runtime.daemon import run_gateway
from testkit.bench import BERLIN, EVENING, HOUR
from testkit.home import write_config
from testkit.journals import restore
from testkit.tools import run, until


def test_a_journal_of_format_1_opens_whole(tmp_path):
    restore("journal-1.sql", tmp_path / "journal.sqlite3")
    journal, resumed = open_journal(tmp_path, 24 * HOUR, EVENING + 6 * HOUR)
    journal.close()
    assert resumed.ledger.timeline == (Limit(EVENING + HOUR, EVENING + HOUR, EVENING + 5 * HOUR, 0),)
    assert resumed.breach_count == 1
    boiler, washer = resumed.state.heaters["boiler"], resumed.state.appliances["washer"]
    assert (boiler.on, boiler.pdr.period.share, len(boiler.pdr.past)) == (False, 0, 11)
    assert (washer.phase, washer.ticket.verdict, washer.learned[0].peak_w) == ("waiting", "wait", 2000)
    assert (len(resumed.state.closed), resumed.state.seed) == (1, "bench")
    garage, street = resumed.state.chargers["garage"], resumed.state.chargers["street"]
    assert garage.session.target == Target(18_000, EVENING + 10 * HOUR, Battery(60_000, 0.3))
    assert garage.session.tally.battery_wh == pytest.approx(3206.58)
    assert (garage.session.car.phases, garage.session.pacing.interruptions) == (1, 1)
    assert street.next_target == Target(5000, EVENING + 20 * HOUR)
    tables, _ = read_history(tmp_path, 0, BERLIN)
    assert {name: len(rows) for name, rows in tables.items()} == {
        "limits": 1,
        "breaches": 1,
        "charges": 1,
        "decisions": 1,
    }


def test_history_reads_format_1_without_migrating_it(tmp_path):
    restore("journal-1.sql", tmp_path / "journal.sqlite3")
    before = (tmp_path / "journal.sqlite3").read_bytes()
    tables, columns = read_history(tmp_path, 0, BERLIN)
    assert columns["charges"][-4:] == ["grid_kwh", "cost", "at_once_cost", "saving"]
    assert list(tables["charges"][0].values())[-4:] == [3.207, None, None, None]
    assert (tmp_path / "journal.sqlite3").read_bytes() == before


async def test_history_gives_the_newest_rows_of_one_table_with_their_saving(tmp_path):
    journal, _ = open_journal(tmp_path, 0, EVENING)
    for day in range(5):
        at, bill = EVENING + day * 24 * HOUR, Bill(day, 0, 10_000, 5)
        journal.save_charge(
            "garage", Session(at, None, Tally(at, 10_000, 10_000), Car(3, 230), bill=bill), at + 1
        )
        journal.add_limit("message", Limit(at, at, at + HOUR, day), at)
    await journal.flush()
    journal.close()
    tables, _ = read_history(tmp_path, 0, BERLIN, "charges", newest=2)
    assert list(tables) == ["charges"]
    assert [list(row.values())[-3:] for row in tables["charges"]] == [[3, 5, 2], [4, 5, 1]]
    tables, _ = read_history(tmp_path, 0, BERLIN, newest=3)
    assert [row["limit_w"] for row in tables["limits"]] == [2, 3, 4]


def test_an_operators_record_of_format_1_opens_whole(tmp_path):
    restore("operator-1.sql", tmp_path / "operator.sqlite3")
    with closing(Store(tmp_path)) as store:
        assert store.records("admission", Request).all == {
            "home-1/a": Request("waiting", EVENING, 5400, EVENING + 86400)
        }
        assert store.records("arrival", Arrival).all == {"t": Arrival("c", 1, 7, "waiting", EVENING)}
        assert store.records("release", Released).all == {"c": Released([5, 6])}
        assert store.records("plan", Plan).all == {"supply": Plan(EVENING, 1800)}
        assert store.records("signals", Signals).all == {"water_heater": Signals(EVENING, [0, 0.5])}
        assert store.records("session", operator.Session).all == {"mqtt": operator.Session("dso-sim-0")}
        assert SentLimits(store).timeline("home-1") == (Limit(EVENING - 36, EVENING, EVENING + 360, 4200),)


def test_a_newer_format_is_refused_and_left_as_it_is(tmp_path):
    with closing(sqlite3.connect(tmp_path / "journal.sqlite3")) as connection:
        connection.execute("PRAGMA user_version = 99")
    before = (tmp_path / "journal.sqlite3").read_bytes()
    with pytest.raises(FailureError, match="format version 99"):
        open_journal(tmp_path, HOUR, EVENING)
    assert (tmp_path / "journal.sqlite3").read_bytes() == before


async def test_a_damaged_journal_is_set_aside_and_limits_are_still_obeyed(tmp_path, mosquitto):
    (tmp_path / "state").mkdir()
    shutil.copy(__file__, tmp_path / "state/journal.sqlite3")
    await mosquitto.limit(4200)
    async with run_gateway(load_config(write_config(tmp_path, mosquitto.url)), Clock()) as gateway:
        assert await until(lambda: gateway.status()["limit_w"]) == 4200
    assert len(list(tmp_path.glob("state/journal.sqlite3.damaged-*"))) == 1


async def test_a_name_stays_text_in_the_export(tmp_path, pins):
    name = "=1+1'); DROP TABLE decisions; --"
    config = write_config(tmp_path, **{name: {"kind": "water_heater", "relay": {"pin": 4}}})
    async with run_gateway(load_config(config), Clock()):
        await asyncio.sleep(0)
    exported = run("energy-gateway", "history", "--config", config, "--csv", "decisions").stdout
    assert exported.splitlines()[1].split(",")[1:3] == [f"'{name}", "on"]
