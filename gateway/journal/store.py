"""Writing the journal, off the control loop, and resuming from it."""

import asyncio
import json
import sqlite3
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from gateway.base.logs import Outage, log
from gateway.core.ev.cost import costs
from gateway.core.ev.session import Session
from gateway.core.limits.contract import Breach
from gateway.core.limits.ledger import Ledger
from gateway.core.limits.timeline import Limit, Timeline
from gateway.core.state import HomeState
from gateway.journal.database import SQL_ERRORS, open_to_read, read_version
from gateway.journal.disk import Disk, Statement, cause_of, open_to_write
from gateway.journal.rescue import is_damage, is_sound
from gateway.journal.resume import Resumed as Resumed
from gateway.journal.resume import resume, timeline_row
from gateway.journal.schema import DAY_S, FILE_NAME, MIGRATIONS
from gateway.journal.stored.rows import LOAD_MODELS, encode_state, encode_timeline
from gateway.journal.usage import SHOWN_S, Bin

_MAX_PENDING = 10_000
_SLOW_S = 5.0
SLOW = "the disk is very slow"
# When too much waits, entries are given up in this order, the oldest first. The state never is.
_DROP_ORDER = ("usage", "decisions", "measured", "limits", "breaches", "charges", "days", "state")


class Journal:
    """Queues entries until `flush` writes them in one transaction. After a failure they stay queued."""

    def __init__(self, connection: sqlite3.Connection | None, path: Path | None = None) -> None:
        self._disk = Disk(path, connection)
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="journal")
        # The key is a table and an identity, so that a newer version of an entry replaces one that waits.
        self._pending: dict[tuple[str, object], tuple[Statement, ...]] = {}
        self._flushing = asyncio.Lock()
        self._serial = count()
        self._given_up = 0
        # These count the entries that have been added, and those of them that the last write settled.
        self._added = 0
        self._settled = 0
        self.outage = Outage("journal")
        # Something that was added may be gone, so whoever still knows it should add it again.
        self.has_gaps = False

    def add_limit(self, source: str, limit: Limit, received: float) -> None:
        row = (limit.end, limit.start, limit.issued, limit.limit_w, received, source)
        self._add("limits", ("INSERT OR IGNORE INTO limits VALUES (?, ?, ?, ?, ?, ?)", row))

    def save_held_limit(self, source: str, limit: Limit, old_end: float) -> None:
        """Replaces the row of a limit that keeps getting a new end, such as the contact's."""
        older = "DELETE FROM limits WHERE ends >= ? AND issued = ? AND source = ?"
        row = (limit.end, limit.start, limit.issued, limit.limit_w, limit.issued, source)
        self._put(
            ("limits", (source, limit.issued)),
            (older, (min(limit.issued, old_end), limit.issued, source)),
            ("REPLACE INTO limits VALUES (?, ?, ?, ?, ?, ?)", row),
        )

    def withdraw_limits(self, source: str, start: float, end: float) -> None:
        """Cuts the time from `start` to `end` out of that source's rows."""
        touched = "FROM limits WHERE source = ?1 AND ends > ?2 AND starts < ?3"
        rest = "issued, limit_w, received, source"
        statements = (
            f"INSERT OR IGNORE INTO limits SELECT ?2, starts, {rest} {touched} AND starts < ?2",
            f"INSERT OR IGNORE INTO limits SELECT ends, ?3, {rest} {touched} AND ends > ?3",
            f"DELETE {touched}",
        )
        self._put(
            ("limits", next(self._serial)), *((statement, (source, start, end)) for statement in statements)
        )

    def save_timeline(self, source: str, timeline: Timeline) -> None:
        """Saves limits to resume with, though they may have no rows of their own."""
        name = timeline_row(source)
        self._put(
            ("state", name), ("REPLACE INTO state VALUES (?, ?)", (name, lambda: encode_timeline(timeline)))
        )

    def add_measured(
        self, limit: Limit, seconds: float, energy_wh: float, peak_w: float, above_s: float
    ) -> None:
        """Adds these sums to what has been measured under that limit so far."""
        statement = """
            INSERT INTO measured VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
            seconds = seconds + excluded.seconds, energy_wh = energy_wh + excluded.energy_wh,
            peak_w = max(peak_w, excluded.peak_w), above_s = above_s + excluded.above_s"""
        row = (limit.issued, limit.limit_w, limit.start, seconds, energy_wh, peak_w, above_s)
        self._add("measured", (statement, row))

    def add_breach(self, breach: Breach) -> None:
        key = (breach.issued, breach.limit_w)
        self._put(
            ("breaches", key), ("REPLACE INTO breaches VALUES (?, ?, ?, ?)", (*key, breach.at, breach.kind))
        )

    def withdraw_breach(self, breach: Breach) -> None:
        key = (breach.issued, breach.limit_w)
        self._put(("breaches", key), ("DELETE FROM breaches WHERE issued = ? AND limit_w = ?", key))

    def add_decision(self, at: float, load: str, state: str, reason: str) -> None:
        self._add("decisions", ("INSERT INTO decisions VALUES (?, ?, ?, ?)", (at, load, state, reason)))

    def save_charge(self, load: str, session: Session, unplugged: float | None = None) -> None:
        """Writes or replaces the row of a charging session."""
        deadline = session.target.deadline if session.target else None
        wanted_wh = session.target.energy_wh if session.target else None
        key = (session.plugged_in, load)
        tally = session.tally
        ready_at = session.full_at if session.ready_at is None else session.ready_at
        row = (*key, unplugged, deadline, ready_at, wanted_wh, tally.battery_wh, tally.grid_wh)
        statement = "REPLACE INTO charges VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
        self._put(("charges", key), (statement, (*row, *costs(session.bill, tally.battery_wh))))

    def drop_charge(self, load: str, plugged_in: float) -> None:
        """Deletes the row of a session that goes on under its charger's new name."""
        key = (plugged_in, load)
        self._put(("charges", key), ("DELETE FROM charges WHERE plugged_in = ? AND load = ?", key))

    def save_state(self, state: HomeState) -> None:
        """Saves the core's state to resume with, and the row of each session in progress."""
        # Only the last of a batch is turned into JSON, and not on the control loop.
        rows = (lambda: json.dumps(encode_state(state), ensure_ascii=False),)
        self._put(
            ("state", "home"),
            *(("DELETE FROM state WHERE name GLOB ?", (f"{group}/*",)) for group in LOAD_MODELS),
            ("REPLACE INTO state SELECT key, value FROM json_each(?)", rows),
        )
        for load, charger in state.chargers.items():
            if charger.session:
                self.save_charge(load, charger.session)

    def save_totals(self, totals_wh: Mapping[str, float]) -> None:
        row = (json.dumps(dict(totals_wh)),)
        self._put(("state", "totals"), ("REPLACE INTO state VALUES ('totals', ?)", row))

    def save_bin(self, usage: Bin) -> None:
        """Saves five minutes of usage, and deletes the bins that are no longer shown."""
        rows = [
            (usage.start, load, seconds, usage.energy_wh[load]) for load, seconds in usage.seconds.items()
        ]
        # It must be written after any earlier bin, whose statements would delete it.
        self._pending.pop(("usage", usage.start), None)
        self._put(
            ("usage", usage.start),
            # Any later bins are from before the clock was set back.
            ("DELETE FROM usage WHERE starts < ? OR starts >= ?", (usage.start - SHOWN_S, usage.start)),
            *(("REPLACE INTO usage VALUES (?, ?, ?, ?)", row) for row in rows),
        )

    def add_day(self, now: float) -> None:
        """Records that the daemon ran on this day. `prune` counts such days."""
        self._add("days", ("INSERT OR IGNORE INTO days VALUES (?)", (int(now // DAY_S),)))

    def prune(self, before: float, keep_days: int = 0) -> None:
        """Deletes the history from before that time.

        The last `keep_days` whole days on which the daemon ran stay, however far the clock has jumped.
        """
        oldest = f"SELECT day * {DAY_S} FROM days WHERE day <= ?3 ORDER BY day DESC LIMIT 1 OFFSET ?2"
        edge = f"min(?1, CASE ?2 WHEN 0 THEN ?1 ELSE coalesce(({oldest}), 0) END)"
        conditions = {
            "limits": f"ends < {edge}",
            "measured": f"starts < {edge} AND starts + seconds < {edge}",
            "breaches": f"at < {edge}",
            "charges": f"plugged_in < {edge}",
            "decisions": f"at < {edge}",
            "days": f"(day + 1) * {DAY_S} <= {edge}",
        }
        row = (before, keep_days, before // DAY_S + keep_days)
        self._pending.pop(("days", "prune"), None)
        self._put(
            ("days", "prune"), *((f"DELETE FROM {name} WHERE {old}", row) for name, old in conditions.items())
        )

    async def flush(self) -> bool:
        """Writes what is queued, and returns whether all that was added before the call is now on disk."""
        # A caller who stops waiting must not take a failed batch with it.
        return await asyncio.shield(self._flush(self._added))

    async def check(self) -> None:
        """Finds damage in pages that no write comes near. The next flush then mends it."""
        if self._disk.path and not await asyncio.to_thread(is_sound, self._disk.path):
            self._disk.damage = "the daily check failed"

    def close(self) -> None:
        self._thread.shutdown()
        self._disk.close()

    async def _flush(self, wanted: int) -> bool:
        """Writes the queue, unless the first `wanted` entries are on disk already and nothing is wrong."""
        async with self._flushing:
            # Two callers for the same entries share one write.
            if wanted <= self._settled and not (self.outage.cause or self._disk.damage):
                return True
            batch = self._pending
            self._pending = {}
            added = self._added
            rescues_before = self._disk.rescues
            statements = [statement for entry in batch.values() for statement in entry]
            loop = asyncio.get_running_loop()
            # A dying card can hang for minutes without an error.
            alarm = loop.call_later(_SLOW_S, self.outage.begin, self.outage.cause or SLOW)
            try:
                problem = await loop.run_in_executor(self._thread, self._disk.write, statements, time.time())
            finally:
                alarm.cancel()
            self.has_gaps |= self._disk.rescues != rescues_before
            if problem:
                self.outage.begin(problem)
                self._pending = batch | self._pending
                self._trim()
                return False
            self.outage.end()
            self._settled = added
            if self._given_up:
                log.error("the journal has a gap: too much had to wait", entries_lost=self._given_up)
                self._given_up = 0
                self.has_gaps = True
            return True

    def _add(self, table: str, statement: Statement) -> None:
        """Queues an entry that no later one replaces."""
        self._put((table, next(self._serial)), statement)

    def _put(self, key: tuple[str, object], *statements: Statement) -> None:
        """Queues an entry, in place of any with the same key that still waits."""
        self._pending[key] = statements
        self._added += 1
        self._trim()

    def _trim(self) -> None:
        """Gives up the least important entries if too many wait, leaving a tenth of the queue free."""
        if len(self._pending) <= _MAX_PENDING:
            return
        least_important_first = sorted(self._pending, key=lambda key: _DROP_ORDER.index(key[0]))
        for key in least_important_first[: -_MAX_PENDING * 9 // 10]:
            del self._pending[key]
            self._given_up += 1


def open_journal(state_dir: Path, window_s: float, now: float) -> tuple[Journal, Resumed]:
    """Returns the journal, and what the daemon resumes with.

    Limits must be obeyed with or without a record, so only a newer format is refused. A damaged file is set
    aside by the first flush, because copying two years of history would hold up the start.
    """
    path = state_dir / FILE_NAME
    try:
        connection = open_to_write(path, now)
    except (*SQL_ERRORS, OSError) as error:
        journal = Journal(None, path)
        resumed = Resumed(Ledger(), HomeState(), 0)
        if not is_damage(error):
            journal.outage.begin(cause_of(error, path))
        with suppress(*SQL_ERRORS), closing(open_to_read(path)) as connection:
            with suppress(*SQL_ERRORS):
                read_version(connection, path, len(MIGRATIONS))
            resumed = resume(connection, now - window_s)
        return journal, resumed
    return Journal(connection, path), resume(connection, now - window_s)
