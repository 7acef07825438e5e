"""Reading the journal for people and audits. Works whether or not the daemon runs."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import tzinfo
from math import inf
from pathlib import Path
from typing import Any

from gateway.base.errors import FailureError
from gateway.core.model.localtime import iso
from gateway.journal.database import SQL_ERRORS, open_to_read, read_version
from gateway.journal.schema import FILE_NAME, MIGRATIONS

_QUERIES = {
    "limits": """
        SELECT l.issued, l.starts AS start, ends AS end, l.limit_w, received, source,
               round(sum(energy_wh) * 3600 / sum(seconds)) AS mean_power_w, round(max(peak_w)) AS max_power_w,
               round(sum(above_s * (m.limit_w = l.limit_w OR peak_w > l.limit_w)), 1) AS above_s,
               round(sum(seconds), 1) AS measured_s, received >= ends AND ends > l.starts AS received_late
        FROM (SELECT * FROM limits WHERE ends >= :since AND starts <= :begun_by
              ORDER BY ends {order} LIMIT :newest) AS l
        LEFT JOIN measured AS m
            ON m.starts >= l.starts AND m.starts < ends AND (m.issued = l.issued OR m.limit_w < l.limit_w)
        GROUP BY ends, l.starts, l.issued, l.limit_w, source
        ORDER BY l.starts {order}, l.issued {order}""",
    "breaches": """
        SELECT at, kind, limit_w, issued FROM breaches WHERE at >= :since
        ORDER BY at {order} LIMIT :newest""",
    "charges": """
        SELECT load, plugged_in, unplugged, deadline, ready_at, round(wanted_wh / 1000, 3) AS wanted_kwh,
               round(battery_wh / 1000, 3) AS delivered_kwh, round(grid_wh / 1000, 3) AS grid_kwh,
               round({cost}, 4) AS cost, round({at_once_cost}, 4) AS at_once_cost,
               round({at_once_cost} - {cost}, 4) AS saving
        FROM charges WHERE unplugged IS NULL OR unplugged >= :since
        ORDER BY plugged_in {order}, load {order} LIMIT :newest""",
    "decisions": """
        SELECT at, load, state, reason FROM decisions WHERE at >= :since
        ORDER BY at {order}, rowid {order} LIMIT :newest""",
}
TIME_COLUMNS = {"issued", "start", "end", "received", "at", "plugged_in", "unplugged", "deadline", "ready_at"}

Row = dict[str, Any]


def read_history(
    state_dir: Path, since: float, zone: tzinfo, table: str | None = None, newest: int | None = None
) -> tuple[dict[str, list[Row]], dict[str, list[str]]]:
    """Returns each table's rows, oldest first and with times in ISO 8601, and each table's column names.

    With `table` only that one is read, and with `newest` only so many of the last rows.
    """
    tables = {}
    columns = {}
    for name in [table] if table else _QUERIES:
        with open_table(state_dir, name, since, zone, newest) as (columns[name], rows):
            tables[name] = list(rows)
    return tables, columns


@contextmanager
def open_table(
    state_dir: Path, name: str, since: float, zone: tzinfo, newest: int | None = None, begun_by: float = inf
) -> Iterator[tuple[list[str], Iterator[Row]]]:
    """Gives a table's column names and an iterator over its rows. Raises FailureError.

    Limits that start after `begun_by` are left out.
    """
    path = state_dir.absolute() / FILE_NAME
    try:
        if not path.exists():
            raise FailureError(f"there is no journal in {state_dir} yet: `energy-gateway run` begins one")
    except OSError as error:
        raise FailureError(f"cannot read {path}: {error}") from None
    try:
        with closing(open_to_read(path)) as connection:
            # Only the daemon migrates the file, and it may not have run since an upgrade.
            if (version := read_version(connection, path, len(MIGRATIONS))) == 0:
                raise FailureError(f"nothing has been written to {path} yet")
            costs = {column: column if version >= 2 else "NULL" for column in ("cost", "at_once_cost")}
            query = _QUERIES[name].format(order="ASC" if newest is None else "DESC", **costs)
            bounds = {"since": since, "begun_by": begun_by, "newest": -1 if newest is None else newest}
            cursor = connection.execute(query, bounds)
            columns = [column[0] for column in cursor.description]
            rows = cursor if newest is None else reversed(cursor.fetchall())
            yield columns, (_format_row(columns, row, zone) for row in rows)
    except SQL_ERRORS as error:
        raise FailureError(f"cannot read {path}: {'it is a folder' if path.is_dir() else error}") from None


def _format_row(columns: list[str], row: tuple[Any, ...], zone: tzinfo) -> Row:
    shown = dict(zip(columns, row, strict=True))
    for column, value in shown.items():
        if column in TIME_COLUMNS and value is not None:
            shown[column] = iso(value, zone)
        elif column == "received_late":
            shown[column] = bool(value)
    return shown
