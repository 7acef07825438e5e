"""Writing the journal, off the control loop, and resuming from it."""

import asyncio
import sqlite3
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from gateway.core.bill import costs
from gateway.core.charge import Charge, lose_sight
from gateway.core.contract import Breach
from gateway.core.ledger import MAX_STRETCHES, Ledger
from gateway.core.limits import Limit, Timeline, from_its_issue, lowest_of, with_limit
from gateway.core.state import HomeState
from gateway.errors import FailureError
from gateway.journal.database import open_database
from gateway.journal.schema import FILE_NAME, MIGRATIONS
from gateway.journal.usage import SHOWN_S, Bin
from gateway.logs import Outage, log

_MAX_PENDING = 20_000
# The names of the core's state fields are thereby part of the stored format: see tests/test_journal.py.
_STATE = TypeAdapter(HomeState)
_TOTALS = TypeAdapter(dict[str, float])


@dataclass(frozen=True)
class Resumed:
    ledger: Ledger
    state: HomeState
    breach_count: int
    totals_wh: Mapping[str, float] = field(default_factory=dict)
    bins: tuple[Bin, ...] = ()


class Journal:
    """Entries wait until `flush`, which writes them in one transaction. After a failure they wait on."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="journal")
        self._pending: list[tuple[str, tuple[object, ...]]] = []
        self._flushing = asyncio.Lock()
        self.outage = Outage("journal")

    def add_limit(self, limit: Limit, received: float) -> None:
        row = (limit.end, limit.start, limit.issued, limit.limit_w, received)
        self._pending.append(("INSERT OR IGNORE INTO limits VALUES (?, ?, ?, ?, ?, 'message')", row))

    def save_contact(self, limit: Limit, old_end: float) -> None:
        self._pending += [
            (
                "DELETE FROM limits WHERE ends = ? AND issued = ? AND source = 'contact'",
                (old_end, limit.issued),
            ),
            (
                "INSERT OR REPLACE INTO limits VALUES (?, ?, ?, ?, ?, 'contact')",
                (limit.end, limit.start, limit.issued, limit.limit_w, limit.issued),
            ),
        ]

    def add_measured(
        self, limit: Limit, seconds: float, energy_wh: float, peak_w: float, above_s: float
    ) -> None:
        statement = """
            INSERT INTO measured VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
            seconds = seconds + excluded.seconds, energy_wh = energy_wh + excluded.energy_wh,
            peak_w = max(peak_w, excluded.peak_w), above_s = above_s + excluded.above_s"""
        row = (limit.issued, limit.limit_w, limit.start, seconds, energy_wh, peak_w, above_s)
        self._pending.append((statement, row))

    def add_breach(self, breach: Breach) -> None:
        row = (breach.issued, breach.limit_w, breach.at, breach.kind)
        self._pending.append(("INSERT OR REPLACE INTO breaches VALUES (?, ?, ?, ?)", row))

    def withdraw_breach(self, breach: Breach) -> None:
        self._pending.append(
            ("DELETE FROM breaches WHERE issued = ? AND limit_w = ?", (breach.issued, breach.limit_w))
        )

    def add_decision(self, at: float, load: str, state: str, reason: str) -> None:
        self._pending.append(("INSERT INTO decisions VALUES (?, ?, ?, ?)", (at, load, state, reason)))

    def save_charge(self, load: str, charge: Charge, unplugged: float | None = None) -> None:
        deadline, wanted_wh = (
            (charge.target.deadline, charge.target.energy_wh) if charge.target else (None, None)
        )
        tally = charge.tally
        row = (
            charge.plugged_in,
            load,
            unplugged,
            deadline,
            charge.ready_at,
            wanted_wh,
            tally.battery_wh,
            tally.grid_wh,
            *costs(charge.bill, tally.battery_wh),
        )
        self._pending.append(("INSERT OR REPLACE INTO charges VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row))

    def save_state(self, state: HomeState) -> None:
        self._pending.append(
            (
                "INSERT OR REPLACE INTO state VALUES ('home', ?)",
                (_STATE.dump_json(state, exclude={"house"}).decode(),),
            )
        )
        for load, charger in state.chargers.items():
            if charger.charge:
                self.save_charge(load, charger.charge)

    def save_totals(self, totals_wh: Mapping[str, float]) -> None:
        row = (_TOTALS.dump_json(dict(totals_wh)).decode(),)
        self._pending.append(("INSERT OR REPLACE INTO state VALUES ('totals', ?)", row))

    def save_bin(self, one: Bin) -> None:
        self._pending.append(("DELETE FROM usage WHERE starts < ?", (one.start - SHOWN_S,)))
        for load, seconds in one.seconds.items():
            row = (one.start, load, seconds, one.energy_wh[load])
            self._pending.append(("INSERT OR REPLACE INTO usage VALUES (?, ?, ?, ?)", row))

    def prune(self, before: float) -> None:
        for table, column in (
            ("limits", "ends"),
            ("measured", "starts + seconds"),
            ("breaches", "at"),
            ("charges", "plugged_in"),
            ("decisions", "at"),
        ):
            self._pending.append((f"DELETE FROM {table} WHERE {column} < ?", (before,)))

    async def flush(self) -> bool:
        """Whether all that was added before the call is now on disk."""
        async with self._flushing:
            batch, self._pending = self._pending, []
            try:
                if batch:
                    await asyncio.get_running_loop().run_in_executor(self._thread, self._write, batch)
            except sqlite3.Error as error:
                self.outage.begin(str(error))
                self._pending = (batch + self._pending)[-_MAX_PENDING:]
                return False
            self.outage.end()
            return True

    def close(self) -> None:
        self._thread.shutdown()
        self._connection.close()

    def _write(self, batch: list[tuple[str, tuple[object, ...]]]) -> None:
        with self._connection:
            for statement, row in batch:
                self._connection.execute(statement, row)


def open_journal(state_dir: Path, window_s: float, now: float) -> tuple[Journal, Resumed]:
    """A damaged journal is set aside, since the limits must be obeyed with or without a record."""
    path = state_dir / FILE_NAME
    try:
        return _open(path, window_s, now)
    except sqlite3.OperationalError as error:
        raise FailureError(f"cannot open {path}: {error}") from None
    except sqlite3.DatabaseError as error:
        aside = f"{path}.damaged-{now:.0f}"
        for suffix in ("", "-wal", "-shm"):
            if (part := Path(f"{path}{suffix}")).exists():
                part.rename(f"{aside}{suffix}")
        log.error("journal damaged, starting a new one", cause=str(error), kept_as=aside)
        return _open(path, window_s, now)


def _timeline_of(limits: Iterable[tuple[float, float, float, float, float]]) -> Timeline:
    timeline: Timeline = ()
    for received, *row in limits:
        timeline = with_limit(timeline, from_its_issue(timeline, Limit(*row), received))[-MAX_STRETCHES:]
    return timeline


def _open(path: Path, window_s: float, now: float) -> tuple[Journal, Resumed]:
    connection = open_database(path, MIGRATIONS)
    try:
        return Journal(connection), _resume(connection, now - window_s)
    except BaseException:
        connection.close()
        raise


def _resume(connection: sqlite3.Connection, since: float) -> Resumed:
    query = connection.execute
    recent = """
        SELECT received, issued, starts, ends, limit_w FROM limits
        WHERE ends > ? AND source = ? ORDER BY received"""
    sent = _timeline_of(query(recent, (since, "message")))
    wired = lowest_of(Limit(*row) for _, *row in query(recent, (since, "contact")))
    timeline = lowest_of(sent + wired) if wired else sent
    # A breach is never earlier than the start of its limit.
    oldest = min(since, timeline[0].start) if timeline else since
    breaches = query("SELECT at, kind, issued, limit_w FROM breaches WHERE at >= ? ORDER BY at", (oldest,))
    ledger = Ledger(timeline, tuple(Breach(*row) for row in breaches), sent, wired)
    stored = query("SELECT json FROM state WHERE name = 'home'").fetchone()
    try:
        state = _STATE.validate_json(stored[0]) if stored else HomeState()
    except ValidationError:
        log.error("the stored charge cannot be read, so it starts anew")
        state = HomeState()
    state = replace(state, chargers={name: lose_sight(charger) for name, charger in state.chargers.items()})
    totals = query("SELECT json FROM state WHERE name = 'totals'").fetchone()
    bins: dict[float, Bin] = {}
    for start, load, seconds, energy_wh in query("SELECT * FROM usage ORDER BY starts"):
        one = bins.setdefault(start, Bin(start))
        one.seconds[load], one.energy_wh[load] = seconds, energy_wh
    breach_count = query("SELECT count(*) FROM breaches").fetchone()[0]
    return Resumed(
        ledger, state, breach_count, _TOTALS.validate_json(totals[0] if totals else "{}"), (*bins.values(),)
    )
