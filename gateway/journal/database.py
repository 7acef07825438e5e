"""Opening a SQLite file with a numbered schema, for one process at a time."""

import fcntl
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gateway.errors import FailureError

_NO_SHARED_MEMORY = {
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_FULL,
}


@contextmanager
def sole_use(state_dir: Path, program: str) -> Iterator[None]:
    """The lock dies with its process, so `kill -9` leaves none behind."""
    try:
        state_dir.mkdir(parents=True, exist_ok=True, mode=0o750)
        # Only for reading, so that one left by root does not shut the service out.
        lock = os.fdopen(os.open(state_dir / f"{program}.lock", os.O_RDONLY | os.O_CREAT, 0o644))
    except OSError as error:
        raise FailureError(f"cannot use {state_dir} for state: {error.strerror}; set 'state_dir'") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FailureError(f"another {program} is already running on {state_dir}") from None
        yield


def open_database(path: Path, migrations: Sequence[str]) -> sqlite3.Connection:
    """Migration n takes the file from version n to n + 1."""
    connection = sqlite3.connect(path, check_same_thread=False)
    try:
        version = checked_version(connection, path, len(migrations))
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        for number, script in enumerate(migrations[version:], start=version + 1):
            connection.executescript(f"BEGIN; {script}; PRAGMA user_version = {number}; COMMIT")
    except BaseException:
        connection.close()
        raise
    return connection


def open_to_read(path: Path) -> sqlite3.Connection:
    """Also on a full or read-only disk. The caller may pass it between threads."""
    uri = f"{path.absolute().as_uri()}?mode=ro"
    try:
        return _readable(uri)
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF not in _NO_SHARED_MEMORY:
            raise
    # SQLite could not make its shared-memory file, so no writer has the journal open and no lock is needed.
    if os.access(f"{path}-wal", os.F_OK):
        return _readable(f"{uri}&vfs=unix-none", "PRAGMA locking_mode = EXCLUSIVE")
    return _readable(f"{uri}&immutable=1")


def _readable(uri: str, *pragmas: str) -> sqlite3.Connection:
    connection = sqlite3.connect(uri, uri=True, check_same_thread=False)
    connection.text_factory = lambda raw: raw.decode(errors="replace")
    try:
        # With `writable_schema`, a file that is cut short is read as far as it goes.
        for pragma in (*pragmas, "PRAGMA writable_schema = ON", "PRAGMA user_version"):
            connection.execute(pragma)
    except BaseException:
        connection.close()
        raise
    return connection


def checked_version(connection: sqlite3.Connection, path: Path, newest: int) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > newest:
        raise FailureError(
            f"{path} has format version {version}, and this release reads up to {newest}: upgrade it"
        )
    return version
