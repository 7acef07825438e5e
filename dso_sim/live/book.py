"""The operator's record of the limits each home has been sent. It is on disk before a limit goes out."""

import sqlite3
from math import floor
from pathlib import Path

from gateway.core.contract import Contract, find_breaches, withheld_wh
from gateway.core.limits import Limit, Timeline, overlapping, with_limit
from gateway.errors import FailureError
from gateway.journal.database import open_database

_MIGRATIONS = (
    """
    CREATE TABLE limits (
        ends REAL NOT NULL, home TEXT NOT NULL, starts REAL NOT NULL, issued REAL NOT NULL,
        limit_w REAL NOT NULL,
        PRIMARY KEY (ends, home, starts, issued, limit_w)
    ) WITHOUT ROWID
    """,
)


class Book:
    def __init__(self, state_dir: Path) -> None:
        path = state_dir / "operator.sqlite3"
        self._timelines: dict[str, Timeline] = {}
        self._unsaved: list[tuple[str, Limit]] = []
        try:
            self._connection = open_database(path, _MIGRATIONS)
            for home_id, *row in self._connection.execute(
                "SELECT home, issued, starts, ends, limit_w FROM limits"
            ):
                self._timelines[home_id] = with_limit(self.timeline(home_id), Limit(*row))
        except sqlite3.Error as error:
            # Without its record, the operator could not know what it still owes each home.
            raise FailureError(
                f"cannot read {path}: {error}; restore it, or remove it and wait one window"
            ) from None

    def timeline(self, home_id: str) -> Timeline:
        return self._timelines.get(home_id, ())

    def note(self, home_id: str, limit: Limit) -> None:
        timeline = with_limit(self.timeline(home_id), limit)
        if timeline != self.timeline(home_id):
            self._timelines[home_id] = timeline
            self._unsaved.append((home_id, limit))

    def save(self) -> None:
        """Raises sqlite3.Error, and then keeps the entries for the next attempt."""
        rows = [
            (limit.end, home_id, limit.start, limit.issued, limit.limit_w) for home_id, limit in self._unsaved
        ]
        with self._connection:
            self._connection.executemany("INSERT OR IGNORE INTO limits VALUES (?, ?, ?, ?, ?)", rows)
        self._unsaved.clear()

    def forget_before(self, at: float) -> None:
        kept = {
            home_id: limits[overlapping(limits, at, float("inf"))]
            for home_id, limits in self._timelines.items()
        }
        self._timelines = {home_id: limits for home_id, limits in kept.items() if limits}
        with self._connection:
            self._connection.execute("DELETE FROM limits WHERE ends < ?", (at,))

    def close(self) -> None:
        self._connection.close()


def budget_steps(contract: Contract, timeline: Timeline, cut: Limit) -> int:
    """The paper's penalty budget: how many steps like `cut` the window that ends with it can still take."""
    step_wh = contract.cut_w(cut) * (cut.end - cut.start) / 3600
    # A limit sent by hand stands: ours would outrank it.
    if step_wh <= 0 or timeline[overlapping(timeline, cut.start, cut.end)]:
        return 0
    left_wh = contract.budget_wh - withheld_wh(contract, timeline, cut.end - contract.window_s, cut.start)
    steps = floor(left_wh / step_wh + 1e-5)
    is_booked_ahead = bool(timeline) and timeline[-1].start >= cut.end
    if steps > 0 and is_booked_ahead and find_breaches(contract, with_limit(timeline, cut), since=cut.start):
        return 0
    return max(0, steps)
