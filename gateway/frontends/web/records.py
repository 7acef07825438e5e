"""Reads the journal for the page: its latest rows as JSON, or a whole table as CSV. Both block."""

import io
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from itertools import chain
from typing import IO

from gateway.config.settings import Config
from gateway.core.limits.ledger import lowest_of_sources
from gateway.core.limits.timeline import Limit, Timeline, from_its_issue, with_limit
from gateway.core.model.localtime import iso
from gateway.frontends.control_socket import Json
from gateway.journal.history import open_table, read_history
from gateway.tables.writing import write_csv

TABLES = ("charges", "limits", "breaches", "decisions")
MAX_ROWS = 300


def read_latest(config: Config, since: float, now: float) -> Json:
    """Returns the newest rows of each table, and the spans in which limits held power back."""
    contract = config.home.contract
    zone = config.home.zone
    tables = {
        name: read_history(config.state_dir, since, zone, name, MAX_ROWS)[0][name]
        for name in ("charges", "limits", "breaches")
    }
    signals = tables["limits"]
    if len(signals) == MAX_ROWS:
        # They may all be announcements, and must not hide what has happened.
        with open_table(config.state_dir, "limits", since, zone, MAX_ROWS, now) as (_, begun):
            signals = [*signals, *(row for row in begun if row not in signals)]
    reductions = [
        {"start": iso(one.start, zone), "end": iso(one.end, zone), "limit_w": one.limit_w}
        for one in _join_equal_steps(_rebuild_timeline(signals))
        if contract is None or one.limit_w < contract.max_power_w
    ]
    return {"max_power_w": contract and contract.max_power_w, "reductions": reductions} | tables


def _rebuild_timeline(signals: list[Json]) -> Timeline:
    """Returns the limits as they were obeyed, by applying the daemon's rules to the signals as they came."""
    by_source: dict[str, Timeline] = {}
    for row in sorted(signals, key=lambda row: _seconds(row["received"])):
        limit = Limit(_seconds(row["issued"]), _seconds(row["start"]), _seconds(row["end"]), row["limit_w"])
        own = by_source.get(row["source"], ())
        by_source[row["source"]] = with_limit(own, from_its_issue(own, limit, _seconds(row["received"])))
    return lowest_of_sources(by_source)


def _join_equal_steps(timeline: Timeline) -> list[Limit]:
    """Returns the timeline with each run of adjoining, equal limits as one reduction."""
    joined: list[Limit] = []
    for step in timeline:
        if joined and (joined[-1].end, joined[-1].limit_w) == (step.start, step.limit_w):
            joined[-1] = replace(joined[-1], end=step.end)
        else:
            joined.append(step)
    return joined


def _seconds(iso_time: str) -> float:
    return datetime.fromisoformat(iso_time).timestamp()


def export_csv(config: Config, name: str, since: float) -> IO[bytes]:
    """Returns a temporary file with the table, as years of rows would not fit into the daemon's memory."""
    with ExitStack() as on_failure:
        file = on_failure.enter_context(tempfile.TemporaryFile())
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        with open_table(config.state_dir, name, since, config.home.zone) as (columns, rows):
            write_csv(text, chain([columns], (row.values() for row in rows)))
        text.detach()
        on_failure.pop_all()
    return file
