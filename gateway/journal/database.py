"""Opening a SQLite file with a numbered schema, for one process at a time."""

import errno
import fcntl
import os
import socket
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from gateway.base.errors import FailureError

_DISK_FAULTS = {errno.EROFS, errno.ENOSPC, errno.EDQUOT, errno.EIO}
_NO_SHARED_MEMORY = {
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_FULL,
}
# Python fails to decode SQLite's own message if that quotes a damaged part of the file.
SQL_ERRORS = (sqlite3.Error, UnicodeDecodeError)
# A higher format version is taken for damage, and not for the work of a future release.
_LAST_VERSION = 0xFFFF


class _GarbledError(sqlite3.DatabaseError):
    sqlite_errorcode = sqlite3.SQLITE_CORRUPT


@contextmanager
def sole_use(state_dir: Path, program: str) -> Iterator[None]:
    """Locks the state folder for this program, or raises FailureError.

    The lock dies with its process, so `kill -9` leaves none behind.
    """
    with ExitStack() as held:
        try:
            _lock(state_dir, program, held)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EADDRINUSE):
                raise FailureError(f"another {program} is already running on {state_dir}") from None
            raise FailureError(
                f"cannot use {state_dir} for state: {error.strerror}; set 'state_dir'"
            ) from None
        yield


def diskless_address(state_dir: Path, purpose: str) -> str:
    """Returns the address of an abstract socket, to stand in for a file that cannot be made.

    Linux keeps such addresses in memory, so they work on a full or read-only disk.
    """
    return f"\0{purpose}/{zlib.crc32(bytes(state_dir.resolve())):08x}"


def _lock(state_dir: Path, program: str, held: ExitStack) -> None:
    """Takes the lock, which lasts until `held` is closed. Raises OSError."""

    def open_held(path: Path, flags: int = 0) -> int:
        # It is opened only for reading, so that a file left by root does not shut the service out.
        descriptor = os.open(path, os.O_RDONLY | flags, 0o644)
        held.callback(os.close, descriptor)
        return descriptor

    try:
        state_dir.mkdir(parents=True, exist_ok=True, mode=0o750)
    except OSError as error:
        if error.errno not in _DISK_FAULTS:
            raise
        held.enter_context(socket.socket(socket.AF_UNIX)).bind(diskless_address(state_dir, f"{program}.lock"))
        return
    folder = open_held(state_dir)
    try:
        lock = open_held(state_dir / f"{program}.lock", os.O_CREAT)
    except OSError:
        # Whoever cannot make a lock file takes the whole folder, which all the others share.
        lock = folder
    fcntl.flock(folder, fcntl.LOCK_SH | fcntl.LOCK_NB)
    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


def open_database(path: Path, migrations: Sequence[str]) -> sqlite3.Connection:
    """Opens or creates the file, and brings it up to date. Migration n leads from version n to n + 1."""
    connection = sqlite3.connect(path, check_same_thread=False)
    try:
        version = read_version(connection, path, len(migrations))
        # Each commit writes a few short rows, and a whole page for each. This holds for a new file only.
        connection.execute("PRAGMA page_size = 1024")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA journal_size_limit = 4194304")
        connection.execute("PRAGMA synchronous = FULL")
        # It writes at the tables' ends and seldom reads, so 64 KiB of cache do as well as the usual 2 MB.
        connection.execute("PRAGMA cache_size = -64")
        for number, script in enumerate(migrations[version:], start=version + 1):
            connection.executescript(f"BEGIN; {script}; PRAGMA user_version = {number}; COMMIT")
    except BaseException:
        connection.close()
        raise
    return connection


def open_to_read(path: Path) -> sqlite3.Connection:
    """Returns a read-only connection, even on a full or read-only disk. It may be passed between threads."""
    uri = f"{path.absolute().as_uri()}?mode=ro"
    try:
        return _connect_to_read(uri)
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF not in _NO_SHARED_MEMORY:
            raise
    # SQLite could not make its shared-memory file, so no writer has the journal open and no lock is needed.
    if os.access(f"{path}-wal", os.F_OK):
        return _connect_to_read(f"{uri}&vfs=unix-none", "PRAGMA locking_mode = EXCLUSIVE")
    return _connect_to_read(f"{uri}&immutable=1")


def _connect_to_read(uri: str, *pragmas: str) -> sqlite3.Connection:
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


def read_version(connection: sqlite3.Connection, path: Path, newest: int) -> int:
    """Returns the file's format version. Raises FailureError if it is newer than this release can read."""
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if not 0 <= version <= _LAST_VERSION:
        raise _GarbledError(f"its format version reads {version}")
    if version > newest:
        raise FailureError(
            f"{path} has format version {version}, and this release reads up to {newest}: "
            "upgrade it, or move the file away to begin a new one"
        )
    return version
