"""Journals and other files as earlier releases stored them, from tests/fixtures."""

import json
import shutil
import sqlite3
from contextlib import closing

from gateway.journal.rescue import readable_states
from gateway.journal.schema import FILE_NAME
from gateway.journal.stored.rows import decode_state
from testkit.tools import ROOT

FIXTURES = ROOT / "tests/fixtures"


def restore(dump, path):
    """Makes the SQLite file `path` from a dump among the fixtures."""
    path.parent.mkdir(exist_ok=True)
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript((FIXTURES / dump).read_text())


def restore_release(name, folder):
    """Lays out all that `record_release` kept, and returns what that release last showed."""
    restore(f"{name}/journal.sql", folder / "state" / FILE_NAME)
    restore(f"{name}/operator.sql", folder / "operator/operator.sqlite3")
    for file in ("home-assistant.json", "prices.json", "web-sessions.json"):
        shutil.copy(FIXTURES / name / file, folder / "state")
    shutil.copy(FIXTURES / name / "password", folder)
    return json.loads((FIXTURES / name / "shown.json").read_text())


def state_rows(state_dir):
    with closing(sqlite3.connect(state_dir / FILE_NAME)) as journal:
        return readable_states(journal)


def stored_state(state_dir):
    """The core's state as it is on disk, or None before the first is written."""
    rows = state_rows(state_dir)
    return decode_state(rows) if "home" in rows else None
