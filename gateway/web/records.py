"""The journal for the page: its latest rows as JSON, or a whole table as CSV. Both block."""

import io
import tempfile
from contextlib import ExitStack
from itertools import chain
from typing import IO

from gateway.commands import Json
from gateway.config.settings import Config
from gateway.journal.history import open_table, read_history
from gateway.tables.writing import write_csv

TABLES = ("charges", "limits", "breaches", "decisions")
MAX_ROWS = 300


def latest_rows(config: Config, since: float) -> Json:
    contract = config.home.contract
    return {"max_power_w": contract and contract.max_power_w} | {
        name: read_history(config.state_dir, since, config.home.zone, name, MAX_ROWS)[0][name]
        for name in ("charges", "limits", "breaches")
    }


def csv_file(config: Config, name: str, since: float) -> IO[bytes]:
    """Years of rows would not fit into the daemon's memory, so they go through a nameless file."""
    with ExitStack() as on_failure:
        file = on_failure.enter_context(tempfile.TemporaryFile())
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        with open_table(config.state_dir, name, since, config.home.zone) as (columns, rows):
            write_csv(text, chain([columns], (row.values() for row in rows)))
        text.detach()
        on_failure.pop_all()
    return file
