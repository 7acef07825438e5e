"""Reading the journal for people and audits. Works whether or not the daemon runs."""

import sqlite3
from contextlib import closing
from datetime import tzinfo
from pathlib import Path
from typing import Any

from gateway.core.localtime import iso
from gateway.errors import FailureError
from gateway.journal.database import checked_version
from gateway.journal.schema import FILE_NAME, MIGRATIONS

_QUERIES = {
    "limits": """
        SELECT l.issued, l.starts AS start, ends AS end, l.limit_w, received, source,
               round(sum(energy_wh) * 3600 / sum(seconds)) AS mean_power_w, round(max(peak_w)) AS max_power_w,
               round(sum(above_s * (m.limit_w = l.limit_w OR peak_w > l.limit_w)), 1) AS above_s,
               round(sum(seconds), 1) AS measured_s
        FROM limits AS l LEFT JOIN measured AS m
            ON m.starts >= l.starts AND m.starts < ends AND (m.issued = l.issued OR m.limit_w < l.limit_w)
        WHERE ends >= ? GROUP BY ends, l.starts, l.issued, l.limit_w ORDER BY l.starts, l.issued""",
    "breaches": "SELECT at, kind, limit_w, issued FROM breaches WHERE at >= ? ORDER BY at",
    "charges": """
        SELECT load, plugged_in, unplugged, deadline, ready_at, round(wanted_wh / 1000, 3) AS wanted_kwh,
               round(battery_wh / 1000, 3) AS delivered_kwh, round(grid_wh / 1000, 3) AS grid_kwh
        FROM charges WHERE unplugged IS NULL OR unplugged >= ? ORDER BY plugged_in""",
    "decisions": "SELECT at, load, state, reason FROM decisions WHERE at >= ? ORDER BY at, rowid",
}
TIME_COLUMNS = {"issued", "start", "end", "received", "at", "plugged_in", "unplugged", "deadline", "ready_at"}

Row = dict[str, Any]


def read_history(
    state_dir: Path, since: float, zone: tzinfo
) -> tuple[dict[str, list[Row]], dict[str, list[str]]]:
    """Each table's rows, with times in ISO 8601; and each table's column names."""
    path = state_dir.absolute() / FILE_NAME
    tables, columns = {}, {}
    try:
        if not path.exists():
            raise FailureError(f"there is no journal in {state_dir} yet: `energy-gateway run` begins one")
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as connection:
            checked_version(connection, path, len(MIGRATIONS))
            for name, query in _QUERIES.items():
                cursor = connection.execute(query, (since,))
                columns[name] = [column[0] for column in cursor.description]
                tables[name] = [_presented(columns[name], row, zone) for row in cursor]
    except (sqlite3.Error, OSError) as error:
        raise FailureError(f"cannot read {path}: {error}") from None
    return tables, columns


def _presented(columns: list[str], row: tuple[Any, ...], zone: tzinfo) -> Row:
    return {
        column: iso(value, zone) if column in TIME_COLUMNS and value is not None else value
        for column, value in zip(columns, row, strict=True)
    }
