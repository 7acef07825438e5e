"""What the daemon begins with. Whatever cannot be read is left out, since the house needs control anyway."""

import sqlite3
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path

from gateway.core.ev.session import lose_sight
from gateway.core.limits.contract import Breach
from gateway.core.limits.ledger import MAX_STRETCHES, MESSAGES, Ledger, bounded, lowest_of_sources
from gateway.core.limits.timeline import Limit, Timeline, from_its_issue, with_limit
from gateway.core.state import HomeState
from gateway.journal.database import SQL_ERRORS, open_to_read
from gateway.journal.rescue import Row, readable_rows, readable_states
from gateway.journal.schema import FILE_NAME
from gateway.journal.stored.rows import TOTALS_ROW, decode_state, decode_timeline, decode_totals
from gateway.journal.usage import Bin

_TIMELINE_ROW = "timeline"


@dataclass(frozen=True)
class Resumed:
    ledger: Ledger
    state: HomeState
    breach_count: int
    totals_wh: Mapping[str, float] = field(default_factory=dict)
    bins: tuple[Bin, ...] = ()


def resume(connection: sqlite3.Connection, since: float) -> Resumed:
    """Reads the state, the usage, and the limits that end after `since`."""
    states = readable_states(connection)
    ledger = _read_ledger(connection, states, since)
    bins: dict[float, Bin] = {}
    for _, start, load, seconds, energy_wh in sorted(readable_rows(connection, "usage")):
        usage = bins.setdefault(start, Bin(start))
        usage.seconds[load] = seconds
        usage.energy_wh[load] = energy_wh
    breach_count = len(ledger.breaches)
    with suppress(*SQL_ERRORS):
        breach_count = connection.execute("SELECT count(*) FROM breaches").fetchone()[0]
    state = out_of_sight(decode_state(states))
    return Resumed(ledger, state, breach_count, decode_totals(states.get(TOTALS_ROW)), (*bins.values(),))


def read_ledger(state_dir: Path, since: float) -> Ledger:
    """Returns the limits on record since then, as far as they can be read."""
    with suppress(*SQL_ERRORS), closing(open_to_read(state_dir / FILE_NAME)) as connection:
        return _read_ledger(connection, readable_states(connection), since)
    return Ledger()


def out_of_sight(state: HomeState) -> HomeState:
    """Returns the state with every car marked as unobserved, as it was while the daemon was down."""
    return replace(state, chargers={name: lose_sight(charger) for name, charger in state.chargers.items()})


def _read_ledger(connection: sqlite3.Connection, states: Mapping[str, str], since: float) -> Ledger:
    """Rebuilds each source's timeline from its rows and its saved timeline, and adds the breaches."""
    rows = sorted({row[1:] for row in readable_rows(connection, "limits", since) if row[0] > since})
    # With a clock far in the past, every limit on record lies ahead.
    rows = rows[-5 * MAX_STRETCHES :]
    # They are replayed in the order in which they were received.
    rows.sort(key=itemgetter(4))
    saved = {_source_of_row(name): name for name in states if name.partition("/")[0] == _TIMELINE_ROW}
    by_source = {}
    for source in sorted({*saved, *(row[5] for row in rows)}):
        source_timeline = _replay_limits(row for row in rows if row[5] == source)
        if source in saved:
            for stretch in decode_timeline(saved[source], states[saved[source]]):
                if stretch.end > since:
                    source_timeline = with_limit(source_timeline, stretch)
        by_source[source] = source_timeline
    timeline = lowest_of_sources(by_source)
    # A breach is never earlier than the start of its limit.
    oldest = min(since, timeline[0].start) if timeline else since
    found = sorted(set(readable_rows(connection, "breaches", oldest)))
    breaches = tuple(Breach(at, kind, issued, limit_w) for _, issued, limit_w, at, kind in found)
    return Ledger(timeline, breaches, by_source)


def timeline_row(source: str) -> str:
    """Returns the name of the row of `state` that holds that source's timeline."""
    return _TIMELINE_ROW if source == MESSAGES else f"{_TIMELINE_ROW}/{source}"


def _source_of_row(name: str) -> str:
    return name.partition("/")[2] or MESSAGES


def _replay_limits(rows: Iterable[Row]) -> Timeline:
    """Returns the timeline that results from receiving those rows of the table `limits` in turn."""
    timeline: Timeline = ()
    for end, start, issued, limit_w, received, *_ in rows:
        limit = from_its_issue(timeline, Limit(issued, start, end, limit_w), received)
        timeline = bounded(with_limit(timeline, limit), received)
    return timeline
