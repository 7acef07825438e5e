"""Few writes and a bounded file, with every commitment durable at once. See also benchmarks/journal.py."""

import asyncio
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import time

import pytest

from gateway.base.tasks import running
from gateway.core.ev.session import Target
from gateway.core.settings import Appliance, Heater, Usual
from gateway.core.step import Inputs
from gateway.journal.history import read_history
from gateway.journal.schema import DAY_S, FILE_NAME, ORDERED_BY
from gateway.journal.store import open_journal
from gateway.runtime.recorder import Recorder
from testkit.aged import age
from testkit.bench import BERLIN, EVENING, HOUR, Bench, house, lossless
from testkit.journals import stored_state
from testkit.tools import until
from testkit.wear import wear


class _BenchClock:
    doubt = None

    def __init__(self, bench):
        self.now = self.steady = lambda: bench.now

    async def sleep(self, seconds):
        await asyncio.sleep(0)


def query(state_dir, statement):
    with closing(sqlite3.connect(state_dir / FILE_NAME)) as journal:
        return journal.execute(statement).fetchall()


def changed(whole, path, value):
    first, _, rest = path.partition(".")
    if isinstance(whole, dict):
        return whole | {first: changed(whole[first], rest, value)}
    return replace(whole, **{first: changed(getattr(whole, first), rest, value) if rest else value})


@pytest.fixture
async def recording(tmp_path):
    """The recorder, with no daemon to commit for it."""
    loads = {"heaters": (Heater("boiler", 2000),), "appliances": (Appliance("washer"),)}
    bench = Bench(house(lossless(), **loads)).want(10, 8).look()
    journal, resumed = open_journal(tmp_path, HOUR, bench.now)
    recorder = Recorder(bench.home, journal, resumed, _BenchClock(bench), 32 * DAY_S)

    def note(state):
        recorder.note_step(
            replace(bench.last, state=state, now=bench.now),
            Inputs(bench.ledger, {"garage": bench.car.reading(0)}, bench.switches),
        )

    with closing(journal):
        async with running(recorder.writer.run()):
            note(bench.state)
            await until(lambda: stored_state(tmp_path))
            yield bench, recorder, note


async def test_each_commitment_is_on_disk_without_time_passing(tmp_path, recording):
    bench, _, note = recording
    for path, value in {
        "chargers.garage.session.target": Target(5000, EVENING + HOUR),
        "chargers.garage.session.run_now": True,
        "chargers.garage.session.pacing.current_a": 0.0,
        "chargers.garage.next_target": Target(6000, EVENING + HOUR),
        "chargers.garage.policy": "cheapest",
        "chargers.garage.week": {0: Usual(7000, time(6), None), 6: None},
        "chargers.garage.phase_state.wanted": 1,
        "chargers.garage.phase_state.failed": True,
        "heaters.boiler.on": not bench.state.heaters["boiler"].on,
        "heaters.boiler.run_until": EVENING + HOUR,
        "appliances.washer.opted_out_until": EVENING + HOUR,
        "appliances.washer.order": "ask",
        "appliances.washer.phase": "running",
    }.items():
        bench.state = changed(bench.state, path, value)
        note(bench.state)
        await until(lambda: replace(stored_state(tmp_path), base_load=bench.state.base_load) == bench.state)


async def test_a_device_that_comes_and_goes_is_written_in_batches_and_nothing_is_lost(
    tmp_path, recording, monkeypatch
):
    (bench, recorder, note), commits = recording, []
    disk = recorder._journal._disk
    monkeypatch.setattr(disk, "write", lambda *batch, write=disk.write: commits.append(1) or write(*batch))
    for minute in range(300):
        bench.now += 60
        recorder.decisions.note_part(bench.now, "meter", ("offline", "on")[minute % 2], "")
        note(bench.state)
        await until(lambda: not (recorder.writer.is_due or recorder._journal._flushing.locked()))
    await recorder.commit(bench.state)
    assert len(commits) < 160
    assert sum(row["load"] == "(meter)" for row in read_history(tmp_path, 0, BERLIN)[0]["decisions"]) == 300


def test_an_evening_in_a_busy_house_takes_few_commits(tmp_path):
    assert 10 < wear(tmp_path, 1 / 24, restless=True).commits < 40


async def test_no_table_outgrows_the_retention(tmp_path):
    async def after(first_day, days):
        await age(tmp_path, EVENING + first_day * DAY_S, days, keep_days=32, limits_a_day=10)
        tables = [name for (name,) in query(tmp_path, "SELECT name FROM sqlite_master WHERE type = 'table'")]
        assert set(tables) == {*ORDERED_BY, "state"}, "a table that is not rescued"
        return {name: query(tmp_path, f"SELECT count(*) FROM {name}")[0][0] for name in tables}

    counts = await after(0, 40)
    assert min(counts.values()) > 0
    assert counts["charges"] >= 2 * 32
    assert await after(40, 40) == counts
