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
    states = readable_states(connection)
    ledger = _ledger(connection, states, since)
    bins: dict[float, Bin] = {}
    for _, start, load, seconds, energy_wh in sorted(readable_rows(connection, "usage")):
        one = bins.setdefault(start, Bin(start))
        one.seconds[load], one.energy_wh[load] = seconds, energy_wh
    breach_count = len(ledger.breaches)
    with suppress(*SQL_ERRORS):
        breach_count = connection.execute("SELECT count(*) FROM breaches").fetchone()[0]
    state = out_of_sight(decode_state(states))
    return Resumed(ledger, state, breach_count, decode_totals(states.get(TOTALS_ROW)), (*bins.values(),))


def read_ledger(state_dir: Path, since: float) -> Ledger:
    """Returns the limits on record since then, as far as they can be read."""
    with suppress(*SQL_ERRORS), closing(open_to_read(state_dir / FILE_NAME)) as connection:
        return _ledger(connection, readable_states(connection), since)
    return Ledger()


def out_of_sight(state: HomeState) -> HomeState:
    return replace(state, chargers={name: lose_sight(charger) for name, charger in state.chargers.items()})


def _ledger(connection: sqlite3.Connection, states: Mapping[str, str], since: float) -> Ledger:
    rows = sorted({row[1:] for row in readable_rows(connection, "limits", since) if row[0] > since})
    # With a clock far in the past, every limit on record lies ahead.
    rows = sorted(rows[-5 * MAX_STRETCHES :], key=itemgetter(4))
    saved = {_source_of_row(name): name for name in states if name.partition("/")[0] == _TIMELINE_ROW}
    by_source = {}
    for source in sorted({*saved, *(row[5] for row in rows)}):
        own = _timeline_of(row for row in rows if row[5] == source)
        for stretch in decode_timeline(saved[source], states[saved[source]]) if source in saved else ():
            own = with_limit(own, stretch) if stretch.end > since else own
        by_source[source] = own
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


def _limit(row: Row) -> Limit:
    end, start, issued, limit_w, *_ = row
    return Limit(issued, start, end, limit_w)


def _timeline_of(rows: Iterable[Row]) -> Timeline:
    timeline: Timeline = ()
    for row in rows:
        timeline = bounded(with_limit(timeline, from_its_issue(timeline, _limit(row), row[4])), row[4])
    return timeline
