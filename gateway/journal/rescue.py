"""Keeping what can be read of a damaged journal."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import chain
from math import inf, isfinite
from pathlib import Path
from typing import Any

from gateway.journal.database import SQL_ERRORS, open_database, open_to_read
from gateway.journal.schema import MIGRATIONS, ORDERED_BY

Row = tuple[Any, ...]

_DAMAGE = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR}
_LAST_TIME = 2.0**36
# The search for readable rows beyond a fault goes this far, in ever longer strides.
_LAST_PROBE = 2.0**32
_LONGEST_STRIDE = 8 * 86400.0


def is_damage(error: BaseException) -> bool:
    """Returns whether the error means a damaged file, and not a disk that is full, read-only or busy."""
    return isinstance(error, UnicodeDecodeError) or getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE


def forbids_writing(path: Path) -> bool:
    """Returns whether the write version in the file's header is garbled.

    SQLite then reports no damage, but a read-only file.
    """
    with suppress(OSError), path.open("rb") as file:
        return file.read(19)[18:] > b"\x02"
    return False


def is_sound(path: Path) -> bool:
    """Reads the whole file, and returns False if it is damaged.

    A file that cannot be opened just now is not known to be damaged, so it counts as sound.
    """
    try:
        with closing(open_to_read(path)) as connection:
            is_whole = connection.execute("PRAGMA integrity_check(1)").fetchone()[0] == "ok"
            return is_whole and _columns(connection) == _columns_of_its_version(connection)
    except SQL_ERRORS as error:
        return not is_damage(error)


def readable_rows(connection: sqlite3.Connection, table: str, since: float = 0.0) -> Iterator[Row]:
    """Yields the rows whose key is at least `since`, and passes over pages that cannot be read.

    Each row has its key put in front. The rows come in no order, and some may come twice. After a fault, the
    search starts again at ever later keys. From each such start it also reads backwards, to get the rows that
    the stride has skipped.
    """
    key = ORDERED_BY[table]
    try:
        columns = connection.execute(f"PRAGMA table_info({table})").fetchall()
    except SQL_ERRORS:
        return
    query = f"SELECT {key}, * FROM {table} WHERE {key} BETWEEN ? AND ? ORDER BY {key}"
    start = since
    read_to = since
    while columns and start < _LAST_PROBE:
        ahead = _read_until_fault(connection, query, (start, inf))
        # An empty tuple means that the table ends here, and None means a fault.
        first = next(ahead, ())
        if first is not None and start > read_to:
            behind = _read_until_fault(connection, f"{query} DESC", (read_to, start))
            yield from (row for row in behind if row and _fits_table(row, columns))
        for row in chain([first], ahead):
            if row is None:
                break
            if row and _fits_table(row, columns):
                start = max(start, row[0])
                read_to = start
                yield row
        else:
            # The end of the table was reached without a fault.
            return
        start += min(1 + (start - read_to) / 4, _LONGEST_STRIDE)


def readable_states(connection: sqlite3.Connection) -> dict[str, str]:
    """Returns the rows of the table `state` by name. After a fault, it is read from its other end too."""
    states: dict[str, str] = {}
    for order in ("ASC", "DESC"):
        rows = list(_read_until_fault(connection, f"SELECT name, json FROM state ORDER BY name {order}", ()))
        states |= {row[0]: row[1] for row in rows if row and all(isinstance(cell, str) for cell in row)}
        if None not in rows:
            break
    return states


def rescue(path: Path, now: float) -> Path:
    """Replaces a damaged journal with what can be read of it, and returns where the damaged one is kept.

    It is safe to interrupt: the copy is named `.rescued` only once it is complete, and `finish_rescue`
    carries on from there at the next start.
    """
    draft = Path(f"{path}.rescuing")
    try:
        _remove(draft)
        with closing(open_database(draft, MIGRATIONS)) as new:
            _copy(path, new)
            new.execute("PRAGMA journal_mode = DELETE")
        draft.rename(f"{path}.rescued")
    finally:
        _remove(draft)
    return finish_rescue(path, now)


def finish_rescue(path: Path, now: float) -> Path:
    """Puts a complete rescued copy, if there is one, in the journal's place.

    Returns the path to which the damaged journal is then moved.
    """
    aside = Path(f"{path}.damaged-{now:.0f}")
    if (rescued := Path(f"{path}.rescued")).exists():
        while aside.exists():
            aside = Path(f"{aside}+")
        for suffix in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
        rescued.rename(path)
        # A dying card must not be filled with copies.
        for older in sorted(path.parent.glob(f"{path.name}.damaged-*[0-9+]"))[:-3]:
            if older != aside:
                _remove(older)
    return aside


def _columns(connection: sqlite3.Connection) -> list[list[Row]]:
    return [connection.execute(f"PRAGMA table_info({table})").fetchall() for table in (*ORDERED_BY, "state")]


def _columns_of_its_version(connection: sqlite3.Connection) -> list[list[Row]]:
    """Returns the columns that a sound file of the same format version has."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    with closing(open_database(Path(":memory:"), MIGRATIONS[:version])) as model:
        return _columns(model)


def _copy(path: Path, new: sqlite3.Connection) -> None:
    """Copies every readable row of the file at `path` into the new database."""
    try:
        old = open_to_read(path)
    except SQL_ERRORS as error:
        if is_damage(error):
            return
        raise
    with closing(old), new:
        for table in ORDERED_BY:
            _copy_table(old, new, table)
        new.executemany("INSERT OR IGNORE INTO state VALUES (?, ?)", readable_states(old).items())


def _copy_table(old: sqlite3.Connection, new: sqlite3.Connection, table: str) -> None:
    names = [column[1] for column in new.execute(f"PRAGMA table_info({table})")]
    rows = readable_rows(old, table)
    # Each row begins with its key. A rowid is copied too, but any other key is among the columns already.
    if ORDERED_BY[table] == "rowid":
        names = ["rowid", *names]
    else:
        rows = (row[1:] for row in rows)
    # Format 1 has fewer columns, so its rows are filled up with NULL.
    padding = (None,) * len(names)
    full_rows = ((row + padding)[: len(names)] for row in rows)
    slots = ", ".join("?" * len(names))
    new.executemany(f"INSERT OR IGNORE INTO {table} ({', '.join(names)}) VALUES ({slots})", full_rows)


def _read_until_fault(connection: sqlite3.Connection, query: str, span: Row) -> Iterator[Row | None]:
    """Yields the query's rows. If a fault stops the reading, the last thing yielded is None."""
    count = 0
    try:
        for row in connection.execute(query, span):
            count += 1
            yield row
    except SQL_ERRORS:
        # Python reads one row ahead, and drops the last good one with the error.
        with suppress(*SQL_ERRORS):
            yield from connection.execute(f"{query} LIMIT 1 OFFSET {count}", span).fetchall()
        yield None


def _fits_table(row: Row, columns: list[Row]) -> bool:
    """Returns whether each value after the row's leading key is plausible for its column."""
    return all(map(_fits_column, row[1:], columns))


def _fits_column(value: object, column: Row) -> bool:
    _, name, kind, is_required, *_ = column
    is_time = name in ("ends", "starts", "issued", "received", "at", "plugged_in")
    if value is None:
        return not (is_required or is_time)
    if kind == "TEXT":
        return isinstance(value, str)
    return isinstance(value, int | float) and (0 <= value < _LAST_TIME if is_time else isfinite(value))


def _remove(path: Path) -> None:
    for suffix in ("-wal", "-shm", "-journal", ""):
        Path(f"{path}{suffix}").unlink(missing_ok=True)
