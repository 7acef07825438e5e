"""One column of a time series, as exchanges, grid operators, meters and weather services export them."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

from gateway.base.errors import BadInputError
from gateway.base.textfile import read_text
from gateway.core.model.localtime import iso
from gateway.tables.layout import Layout, find_layout, stamp_in, with_unix_time
from gateway.tables.numbers import Decimal, decimal_shown, number_reader
from gateway.tables.sheet import MAX_BYTES, Row, Sheet, is_decoration, records, value_in
from gateway.tables.times import DateOrder, instants, time_reader

_MAX_LISTED = 10
_ROWS_FOR_A_STEP = 6
_ZONES_IN_HEADINGS = {
    "CES?T|MES?Z": "Europe/Brussels",
    "EES?T": "Europe/Athens",
    "WET|WET/WEST": "Europe/Lisbon",
}


@dataclass(frozen=True)
class Series:
    path: Path
    heading: str
    zone: tzinfo
    # In the order of time, and in the file's units.
    times: tuple[float, ...]
    values: tuple[float, ...]
    # None where the times keep no regular step, as in a list of charges.
    step_s: float | None
    # How long each value holds. A file can change its step, as from hours to quarter hours.
    spans_s: tuple[float, ...]
    notes: tuple[str, ...]
    # The times of the rows that have no value.
    blanks: tuple[float, ...] = ()
    # (time, end) for the rows that say when they end, if that was asked for.
    ends: tuple[tuple[float, float], ...] = ()

    def gaps(self) -> list[tuple[float, float]]:
        """From the first time that lacks a value to the next that has one."""
        rows = zip(self.times, self.spans_s, self.times[1:], strict=False)
        return [(at + span_s, then) for at, span_s, then in rows if self.step_s and then - at > 1.5 * span_s]

    def describe_gap(self, gap: tuple[float, float]) -> str:
        return f"{self.path}: a gap: no value from {iso(gap[0], self.zone)} until {iso(gap[1], self.zone)}"


@dataclass(frozen=True, slots=True)
class _Point:
    line: int
    stamp: datetime
    value: float | None
    end: datetime | None


def read_series(
    path: Path,
    column: str,
    zone: tzinfo | None = None,
    order: DateOrder | None = None,
    decimal: Decimal | None = None,
) -> Series:
    """`zone` is for times that have no offset, and whose heading names no zone."""
    text = read_text(path, MAX_BYTES)
    layout = find_layout(path, text)
    return series_in(path, text, layout, layout.column(path, column), zone, order, decimal)


def series_in(
    path: Path,
    text: str,
    layout: Layout,
    place: int,
    zone: tzinfo | None,
    order: DateOrder | None,
    decimal: Decimal | None,
    bare: Callable[[str], str] = str,
    with_ends: bool = False,
) -> Series:
    """`bare` takes the unit off a value."""
    heading = layout.headings[place] or f"column {place + 1}"
    points, notes = _points(*_sheet(path, text, layout, place, bare, with_ends), order, decimal), []
    if all(point.value is None for point in points):
        raise BadInputError(f"{path}: the column {heading!r} has no value")
    named = _zone_named_in(" ".join(layout.headings[layout.time]))
    # "CET" may mean winter time all year, and a fixed offset says so.
    if isinstance(named, ZoneInfo) and zone and zone.utcoffset(None):
        named = None
    if any(point.stamp.tzinfo is None for point in points):
        if named:
            notes.append(f"{path}: times are read in {named}, as their heading says")
        elif zone is None:
            notes.append(
                f"{path}: times have no zone and are read as UTC: for local times, give the timezone"
            )
    # Some exports put the newest row first.
    if instants(points[0].stamp, UTC) > instants(points[-1].stamp, UTC):
        points.reverse()
    read_in = named or zone or UTC
    placed = sorted(_placed(path, points, read_in), key=lambda pair: pair[0])
    times, values = zip(*((at, point.value) for at, point in placed if point.value is not None), strict=True)
    shown_in = zone or named or points[0].stamp.tzinfo or UTC
    if blanks := tuple(at for at, point in placed if point.value is None):
        notes.append(f"{path}: rows with no value: {len(blanks)}, the first at {iso(blanks[0], shown_in)}")
    if repeats := [at for at, then in pairwise(times) if at == then]:
        notes.append(f"{path}: times that repeat: {len(repeats)}, the first at {iso(repeats[0], shown_in)}")
    rows = sorted({at for at, _ in placed})
    step_s = _step_s(rows)
    spans_s = dict(zip(rows, _spans_s(rows, step_s or 0.0), strict=True))
    if step_s and (other := next((at for at, span_s in spans_s.items() if not _alike(span_s, step_s)), None)):
        notes.append(
            f"{path}: its step is {spans_s[other]:g} s from {iso(other, shown_in)}, and {step_s:g} s "
            "elsewhere"
        )
    spans = tuple(map(spans_s.__getitem__, times))
    ends = tuple(_ends(path, placed, read_in, notes))
    return Series(path, heading, shown_in, times, values, step_s, spans, tuple(notes), blanks, ends)


def _sheet(
    path: Path, text: str, layout: Layout, place: int, bare: Callable[[str], str], with_ends: bool
) -> tuple[Sheet, Decimal | None]:
    """The wanted cells alone, to spare memory, and the decimal mark that the others show."""
    titles, others = [], set[str]()
    rows: list[Row] = []
    too_long = "more values than headings: is a decimal comma not in quotes?"
    for line, cells in records(path, text, layout.separator):
        if line < layout.first_line:
            titles.append(cells)
        # Files that were joined end to end repeat their header.
        elif cells not in titles and not is_decoration(cells, is_first=False):
            wanted = {"time": stamp_in(cells, layout.time), "value": bare(value_in(cells, place))}
            wanted["end"] = layout.end_in(cells) if with_ends else ""
            rows.append(Row(line, line, wanted, too_long if any(cells[len(layout.headings) :]) else None))
            others.update(cells[layout.time.stop :][:100] if len(rows) <= 1000 else ())
    # A column such as 242.730, 243.150 does not show its decimal mark, but its neighbours may.
    return Sheet(path, layout.separator, tuple(rows)), decimal_shown(others)


def _points(
    sheet: Sheet, neighbours: Decimal | None, order: DateOrder | None, decimal: Decimal | None
) -> list[_Point]:
    path, read_time = sheet.path, with_unix_time(time_reader(sheet, ["time", "end"], order))
    read_number = number_reader(sheet, "value", "", decimal, below=1e15, signed=True, elsewhere=neighbours)
    points, problems = [], []
    for row in sheet.rows:
        try:
            if row.problem:
                raise ValueError(row.problem)
            stamp, value, end = read_time(row.cells["time"]), row.cells["value"], row.cells["end"]
            points.append(
                _Point(
                    row.line, stamp, read_number(value) if value else None, read_time(end) if end else None
                )
            )
        except ValueError as error:
            problems.append(f"{path}:{row.line}: {error}")
    if problems:
        more = [f"{path}: and {len(problems) - _MAX_LISTED} more"] * (len(problems) > _MAX_LISTED)
        raise BadInputError("\n".join(problems[:_MAX_LISTED] + more))
    return points


def _placed(path: Path, points: Sequence[_Point], zone: tzinfo) -> Iterator[tuple[float, _Point]]:
    """In the hour that repeats, the second pass begins where the times go back, or one comes again."""
    previous, turned_until, seen = float("-inf"), float("-inf"), set()
    for point in points:
        first, second = instants(point.stamp, zone)
        if first != second and datetime.fromtimestamp(first, zone).replace(tzinfo=None) != point.stamp:
            if point.value is None:
                continue
            raise BadInputError(
                f"{path}:{point.line}: {point.stamp} does not exist in {zone}, as the clocks skip that hour: "
                "is the file in another time zone?"
            )
        if first != second:
            turned_until = second if first < previous < second else turned_until
            yield second if first in seen or first < turned_until else first, point
            seen.add(first)
            previous = first
        else:
            yield first, point


def _ends(
    path: Path, placed: Sequence[tuple[float, _Point]], zone: tzinfo, notes: list[str]
) -> Iterator[tuple[float, float]]:
    """Exports get the end wrong where the clocks change, so one that is too early is only left out."""
    wrong = []
    for at, point in placed:
        if point.end and (later := [end for end in instants(point.end, zone) if end > at]):
            yield at, later[0]
        elif point.end:
            wrong.append(point.line)
    if wrong:
        notes.append(f"{path}:{wrong[0]}: ends that are not after their start are ignored: {len(wrong)}")


def _step_s(times: Sequence[float]) -> float | None:
    steps = Counter(round(then - at, 3) for at, then in pairwise(times) if then > at)
    if not steps:
        return None
    usual = min(steps, key=lambda step: (-steps[step], step))
    regular = sum(count for step, count in steps.items() if _alike(step, usual))
    return usual if regular >= 0.5 * steps.total() else None


def _spans_s(times: Sequence[float], usual_s: float) -> Iterator[float]:
    """Another step counts once it has been kept for some rows; until then it is a gap."""
    steps, span_s = [then - at for at, then in pairwise(times)], usual_s
    for index, step in enumerate(steps):
        ahead = steps[index : index + _ROWS_FOR_A_STEP]
        if (
            not _alike(step, span_s)
            and len(ahead) == _ROWS_FOR_A_STEP
            and all(_alike(one, step) for one in ahead)
        ):
            span_s = step
        yield span_s
    yield span_s


def _alike(step_s: float, other_s: float) -> bool:
    """Loggers jitter by a second or two."""
    return abs(step_s - other_s) <= 0.1 * other_s


def _zone_named_in(heading: str) -> tzinfo | None:
    words = heading.upper().replace("_", " ")
    if match := re.search(r"\b(?:UTC|GMT)\b(?: ?([+-])(\d\d?)(?::?([0-5]\d))?)?", words):
        hours, minutes = int(match[2] or 0), int(match[3] or 0)
        offset = timedelta(hours=hours, minutes=minutes) * (-1 if match[1] == "-" else 1)
        return timezone(offset) if hours <= 14 else None
    names = (name for pattern, name in _ZONES_IN_HEADINGS.items() if re.search(rf"\b({pattern})\b", words))
    return next(map(ZoneInfo, names), None)
