"""The journal's file, which may be full, read-only or damaged at any time. One thread uses it."""

import os
import sqlite3
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from gateway.base.errors import FailureError
from gateway.base.logs import log
from gateway.journal.database import SQL_ERRORS, open_database
from gateway.journal.rescue import finish_rescue, forbids_writing, is_damage, rescue
from gateway.journal.schema import MIGRATIONS

Statement = tuple[str, tuple[object, ...]]


class Disk:
    """Writes batches of statements to the journal, and rescues the file if it turns out to be damaged."""

    def __init__(self, path: Path | None, connection: sqlite3.Connection | None) -> None:
        self.path = path
        self._connection = connection
        # This says why the file is known to be damaged, until it has been set aside.
        self.damage: str | None = None
        self.rescues = 0

    def write(self, statements: list[Statement], now: float) -> str | None:
        """Writes all of the statements or none. Returns None, or what kept them from being written."""
        try:
            if not self.damage:
                self._write_or_note_damage(statements, now)
            if self.damage and self.path:
                self._rescue(self.path, now)
                self._write(statements, now)
        except (*SQL_ERRORS, OSError, FailureError) as error:
            # A connection that was opened on a read-only disk would never write.
            if self.path:
                self.close()
            return cause_of(error, self.path)
        return self.damage

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _write_or_note_damage(self, statements: list[Statement], now: float) -> None:
        try:
            self._write(statements, now)
        except SQL_ERRORS as error:
            if not (is_damage(error) or self._is_garbled(error)):
                raise
            self.damage = str(error)

    def _rescue(self, path: Path, now: float) -> None:
        self.close()
        aside = rescue(path, now)
        log.error("journal damaged, going on with what can be read", cause=self.damage, kept_as=aside.name)
        self.damage = None
        self.rescues += 1

    def _is_garbled(self, error: Exception) -> bool:
        """Returns whether SQLite refused to write because of a garbled header, and not a read-only disk."""
        is_refused = getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_READONLY
        return bool(is_refused and self.path and forbids_writing(self.path))

    def _write(self, statements: Iterable[Statement], now: float) -> None:
        if self._connection is None:
            assert self.path
            self._connection = open_to_write(self.path, now)
        with self._connection:
            for statement, row in statements:
                # A row that can never be written must not hold up all the others for ever.
                with suppress(sqlite3.IntegrityError, UnicodeEncodeError):
                    self._connection.execute(statement, [cell() if callable(cell) else cell for cell in row])


def open_to_write(path: Path, now: float) -> sqlite3.Connection:
    """Opens or creates the journal, after finishing any rescue that was interrupted."""
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o750)
    finish_rescue(path, now)
    return open_database(path, MIGRATIONS)


def cause_of(error: Exception, path: Path | None) -> str:
    """Returns the error in words that help the owner. SQLite often says no more than "disk I/O error"."""
    with suppress(OSError):
        if path and path.is_dir():
            return f"{path} is a folder: move it away"
        if path and (disk := os.statvfs(path.parent)):
            if disk.f_flag & os.ST_RDONLY:
                return f"the disk is read-only ({error})"
            if disk.f_bavail * disk.f_frsize < 1 << 16:
                return f"the disk is full ({error})"
    return str(error)
