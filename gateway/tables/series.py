"""One column of a time series, as exchanges, grid operators, meters and weather services export them."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from math import inf
from pathlib import Path
from zoneinfo import ZoneInfo

from gateway.base.errors import BadInputError
from gateway.base.textfile import read_text
from gateway.core.model.localtime import iso
from gateway.tables.errors import BadRowsError
from gateway.tables.layout import Layout, find_layout, stamp_in, with_unix_time
from gateway.tables.numbers import Decimal, Quantity, decimal_shown, number_reader
from gateway.tables.sheet import MAX_BYTES, TOO_MANY_VALUES, Row, Sheet, is_decoration, records, value_in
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
        """Returns each gap, from the first time that lacks a value to the next that has one."""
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


@dataclass(frozen=True)
class SeriesOptions:
    """How to read a column, where the file does not show that itself."""

    # For times that have no offset, and whose heading names no zone.
    zone: tzinfo | None = None
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    # Takes the unit off a value.
    strip_unit: Callable[[str], str] = str
    reads_ends: bool = False
    # Whether a change of step is worth a note.
    notes_other_steps: bool = True


def read_series(
    path: Path,
    column: str,
    zone: tzinfo | None = None,
    order: DateOrder | None = None,
    decimal: Decimal | None = None,
) -> Series:
    """Reads a column of a file. `zone` is for times that have no offset, and whose heading names no zone."""
    text = read_text(path, MAX_BYTES)
    layout = find_layout(path, text)
    return parse_series(path, text, layout, layout.column(path, column), SeriesOptions(zone, order, decimal))


def parse_series(path: Path, text: str, layout: Layout, place: int, options: SeriesOptions) -> Series:
    """Returns the column at `place` in a file's text, with a note on everything that had to be assumed."""
    heading = layout.headings[place] or f"column {place + 1}"
    sheet, neighbours_mark = _extract_column(path, text, layout, place, options)
    points = _parse_points(sheet, neighbours_mark, options)
    if all(point.value is None for point in points):
        raise BadInputError(f"{path}: the column {heading!r} has no value")

    notes = []
    zone = options.zone
    named_zone = _zone_named_in(" ".join(layout.headings[layout.time]))
    # "CET" may mean winter time all year, and a fixed offset says so.
    if isinstance(named_zone, ZoneInfo) and zone and zone.utcoffset(None):
        named_zone = None
    if any(point.stamp.tzinfo is None for point in points):
        if named_zone:
            notes.append(f"{path}: times are read in {named_zone}, as their heading says")
        elif zone is None:
            notes.append(
                f"{path}: times have no zone and are read as UTC: for local times, give the timezone"
            )

    # Some exports put the newest row first.
    if instants(points[0].stamp, UTC) > instants(points[-1].stamp, UTC):
        points.reverse()
    read_in = named_zone or zone or UTC
    shown_in = zone or named_zone or points[0].stamp.tzinfo or UTC
    timed = sorted(_resolve_times(path, points, read_in), key=lambda pair: pair[0])
    times, values = zip(*((at, point.value) for at, point in timed if point.value is not None), strict=True)
    if blanks := tuple(at for at, point in timed if point.value is None):
        notes.append(f"{path}: rows with no value: {len(blanks)}, the first at {iso(blanks[0], shown_in)}")
    if repeats := [at for at, then in pairwise(times) if at == then]:
        notes.append(f"{path}: times that repeat: {len(repeats)}, the first at {iso(repeats[0], shown_in)}")

    row_times = sorted({at for at, _ in timed})
    step_s = _usual_step_s(row_times)
    spans_s = dict(zip(row_times, _spans_s(row_times, step_s or 0.0), strict=True))
    if step_s and options.notes_other_steps:
        other_at = next((at for at, span_s in spans_s.items() if not _alike(span_s, step_s)), None)
        if other_at:
            notes.append(
                f"{path}: its step is {spans_s[other_at]:g} s from {iso(other_at, shown_in)}, "
                f"and {step_s:g} s elsewhere"
            )
    ends = tuple(_resolve_ends(path, timed, read_in, notes))
    return Series(
        path=path,
        heading=heading,
        zone=shown_in,
        times=times,
        values=values,
        step_s=step_s,
        spans_s=tuple(spans_s[at] for at in times),
        notes=tuple(notes),
        blanks=blanks,
        ends=ends,
    )


def _extract_column(
    path: Path, text: str, layout: Layout, place: int, options: SeriesOptions
) -> tuple[Sheet, Decimal | None]:
    """Returns the wanted cells alone, to spare memory, and the decimal mark that the other cells show."""
    header_rows = []
    neighbours: set[str] = set()
    rows: list[Row] = []
    for line, cells in records(path, text, layout.separator):
        if line < layout.first_line:
            header_rows.append(cells)
        # Files that were joined end to end repeat their header.
        elif cells not in header_rows and not is_decoration(cells, is_first=False):
            wanted = {
                "time": stamp_in(cells, layout.time),
                "value": options.strip_unit(value_in(cells, place)),
                "end": layout.end_in(cells) if options.reads_ends else "",
            }
            problem = TOO_MANY_VALUES if any(cells[len(layout.headings) :]) else None
            rows.append(Row(line, line, wanted, problem))
            if len(rows) <= 1000:
                neighbours.update(cells[layout.time.stop :][:100])
    # A column such as 242.730, 243.150 does not show its decimal mark, but its neighbours may.
    return Sheet(path, layout.separator, tuple(rows)), decimal_shown(neighbours)


def _parse_points(sheet: Sheet, neighbours_mark: Decimal | None, options: SeriesOptions) -> list[_Point]:
    """Parses every row. Raises BadRowsError if any cannot be read."""
    read_time = with_unix_time(time_reader(sheet, ["time", "end"], options.date_order))
    read_number = number_reader(
        sheet, "value", Quantity("", below=1e15, signed=True), options.decimal, elsewhere=neighbours_mark
    )
    points = []
    problems = []
    for row in sheet.rows:
        try:
            if row.problem:
                raise ValueError(row.problem)
            stamp = read_time(row.cells["time"])
            value = read_number(row.cells["value"]) if row.cells["value"] else None
            end = read_time(row.cells["end"]) if row.cells["end"] else None
            points.append(_Point(row.line, stamp, value, end))
        except ValueError as error:
            problems.append(f"{sheet.path}:{row.line}: {error}")
    if problems:
        raise BadRowsError(sheet.path, problems, _MAX_LISTED)
    return points


def _resolve_times(path: Path, points: Sequence[_Point], zone: tzinfo) -> Iterator[tuple[float, _Point]]:
    """Yields each point with its Unix time.

    In the hour that repeats when the clocks go back, a stamp has two meanings. The second pass through that
    hour begins where the stamps go backwards, or where one comes again.
    """
    previous = -inf
    second_pass_until = -inf
    seen = set()
    for point in points:
        first, second = instants(point.stamp, zone)
        if first == second:
            yield first, point
            continue
        is_skipped = datetime.fromtimestamp(first, zone).replace(tzinfo=None) != point.stamp
        if is_skipped:
            if point.value is None:
                continue
            raise BadInputError(
                f"{path}:{point.line}: {point.stamp} does not exist in {zone}, as the clocks skip that hour: "
                "is the file in another time zone?"
            )
        if first < previous < second:
            second_pass_until = second
        is_second_pass = first in seen or first < second_pass_until
        yield (second if is_second_pass else first), point
        seen.add(first)
        previous = first


def _resolve_ends(
    path: Path, timed: Sequence[tuple[float, _Point]], zone: tzinfo, notes: list[str]
) -> Iterator[tuple[float, float]]:
    """Yields (time, end) for the rows that say when they end.

    An end that is too early is only left out, because exports get it wrong where the clocks change.
    """
    wrong = []
    for at, point in timed:
        if point.end and (later := [end for end in instants(point.end, zone) if end > at]):
            yield at, later[0]
        elif point.end:
            wrong.append(point.line)
    if wrong:
        notes.append(f"{path}:{wrong[0]}: ends that are not after their start are ignored: {len(wrong)}")


def _usual_step_s(times: Sequence[float]) -> float | None:
    """Returns the most common step, or None if fewer than half of the steps are like it."""
    steps = Counter(round(then - at, 3) for at, then in pairwise(times) if then > at)
    if not steps:
        return None
    usual = min(steps, key=lambda step: (-steps[step], step))
    regular = sum(count for step, count in steps.items() if _alike(step, usual))
    return usual if regular >= 0.5 * steps.total() else None


def _spans_s(times: Sequence[float], usual_s: float) -> Iterator[float]:
    """Yields how long each row holds. A new step counts once it is kept for some rows; else it is a gap."""
    steps = [then - at for at, then in pairwise(times)]
    span_s = usual_s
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
    """Returns whether two steps are within 10%, since loggers jitter by a second or two."""
    return abs(step_s - other_s) <= 0.1 * other_s


def _zone_named_in(heading: str) -> tzinfo | None:
    words = heading.upper().replace("_", " ")
    if match := re.search(r"\b(?:UTC|GMT)\b(?: ?([+-])(\d\d?)(?::?([0-5]\d))?)?", words):
        hours = int(match[2] or 0)
        minutes = int(match[3] or 0)
        offset = timedelta(hours=hours, minutes=minutes) * (-1 if match[1] == "-" else 1)
        return timezone(offset) if hours <= 14 else None
    names = (name for pattern, name in _ZONES_IN_HEADINGS.items() if re.search(rf"\b({pattern})\b", words))
    return next(map(ZoneInfo, names), None)
