"""What the operator must remember across a restart. It is on disk before the message goes out."""

import json
import sqlite3
from dataclasses import asdict
from pathlib import Path
from typing import Any, Generic, TypeVar

from gateway.base.errors import FailureError
from gateway.base.logs import Outage
from gateway.journal.database import open_database

_MIGRATIONS = (
    """
    CREATE TABLE records (kind TEXT NOT NULL, key TEXT NOT NULL, json TEXT NOT NULL, PRIMARY KEY (kind, key))
    """,
)

# A dataclass. The names of its fields are part of the stored format.
Record = TypeVar("Record", bound=Any)


class Store:
    """The operator's record: dataclasses by kind and key, held in memory and saved to SQLite as JSON."""

    def __init__(self, state_dir: Path) -> None:
        path = state_dir / "operator.sqlite3"
        # By (kind, key). None stands for a deletion.
        self._unsaved: dict[tuple[str, str], Any] = {}
        self._outage = Outage("operator's record")
        try:
            self._connection = open_database(path, _MIGRATIONS)
            rows = self._connection.execute("SELECT kind, key, json FROM records ORDER BY rowid")
            self._unclaimed_rows = [(kind, key, json.loads(text)) for kind, key, text in rows]
        except (sqlite3.Error, ValueError) as error:
            # Without its record, the operator could not know what it still owes each home.
            raise FailureError(
                f"cannot read {path}: {error}; restore it, or remove it and wait one window"
            ) from None

    def records(self, kind: str, model: type[Record]) -> "Records[Record]":
        """Returns the stored records of one kind. Ask for each kind once, as its rows are handed over."""
        found = {key: model(**fields) for its_kind, key, fields in self._unclaimed_rows if its_kind == kind}
        self._unclaimed_rows = [row for row in self._unclaimed_rows if row[0] != kind]
        return Records(kind, found, self._unsaved)

    def save(self) -> bool:
        """Writes all changes in one transaction, and returns whether that worked.

        If not, they stay pending.
        """
        if not self._unsaved:
            return True
        try:
            with self._connection:
                for place, record in self._unsaved.items():
                    if record is None:
                        self._connection.execute("DELETE FROM records WHERE kind = ? AND key = ?", place)
                    else:
                        self._connection.execute(
                            "REPLACE INTO records VALUES (?, ?, ?)", (*place, json.dumps(asdict(record)))
                        )
        except sqlite3.Error as error:
            self._outage.begin(str(error))
            return False
        self._unsaved.clear()
        self._outage.end()
        return True

    def close(self) -> None:
        self.save()
        self._connection.close()


class Records(Generic[Record]):
    """The records of one kind, by key.

    Read them in `all`; `put` and `drop` reach the disk at `Store.save`.
    """

    def __init__(self, kind: str, found: dict[str, Record], unsaved: dict[tuple[str, str], Any]) -> None:
        self._kind = kind
        self._unsaved = unsaved
        self.all = found

    def put(self, key: str, record: Record) -> None:
        if self.all.get(key) != record:
            self.all[key] = record
            self._unsaved[self._kind, key] = record

    def drop(self, keys: list[str]) -> None:
        for key in keys:
            del self.all[key]
            self._unsaved[self._kind, key] = None
