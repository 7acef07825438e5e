"""Finds where the times and the numbers stand in a file whose headings are not known beforehand."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

from gateway.base.errors import BadInputError
from gateway.tables.sheet import MAX_TITLE_ROWS, SEPARATORS, cell_at, clean_cell, split_line, value_in
from gateway.tables.times import is_stamp

_EPOCH = re.compile(r"\d{10}(\.\d+)?|\d{13}")
_NUMERIC = re.compile(
    r"['\u2212+\-$€£ ]{0,3}[\d.,'\u2019 ]{0,40}\d(e[+-]?\d+)? ?(k?w|[€%]|ct|eur|[^\d/]{0,6}/[km]wh)?",
    re.IGNORECASE,
)
_END = re.compile(r"(?<![a-z])(end|ends|ende|until|till|to|bis|stop)(?![a-z])")
_START = re.compile(r"(?<![a-z])(start|starts|from|von|begin|beginn)(?![a-z])")
_RANGE = re.compile(r" [-\u2013] ")


@dataclass(frozen=True)
class Layout:
    """A table's shape. A place is a column's index, from 0."""

    separator: str
    first_line: int
    # One column, or the date's and the time's.
    time: slice
    # Each with its unit, where that stands in a row of its own. Empty where the file has none.
    headings: tuple[str, ...]
    # The first row that has numbers, and the columns in which it has them.
    sample: tuple[str, ...]
    numeric: tuple[int, ...]

    @cached_property
    def end_places(self) -> range:
        """The columns that say when a row ends, if any do."""
        for place, heading in enumerate(self.headings):
            if names_an_end(heading) and not self.time.start <= place < self.time.stop:
                found = next(_time_columns(list(self.sample[place : place + 2])), None)
                if found and found.start == 0:
                    return range(place, place + found.stop)
        return range(0)

    def end_in(self, cells: list[str]) -> str:
        """Returns when a row ends, from `end_places` or a range's second half, or "" if it does not say."""
        if places := self.end_places:
            return stamp_in(cells, slice(places.start, places.stop)) if value_in(cells, places.start) else ""
        end = "".join(_RANGE.split(" ".join(cells[self.time]))[1:2])
        return end if is_stamp(end) else ""

    def column(self, path: Path, text: str) -> int:
        """Returns the place of a column, given its heading, a unique part of that, or its number from 1."""
        wanted = clean_cell(text).casefold()
        headings = [heading.casefold() for heading in self.headings]
        found = [place for place, heading in enumerate(headings) if wanted == heading]
        if not found and wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(headings):
            return int(wanted) - 1
        found = found or [place for place, heading in enumerate(headings) if wanted in heading]
        if wanted and len(found) == 1:
            return found[0]
        if not any(headings):
            raise BadInputError(f"{path}: there are no headings: give the column's number, from 1")
        shown = ", ".join(repr(self.headings[place][:60]) for place in (found or range(len(headings)))[:30])
        problem = "is ambiguous: it matches" if found else "is not a column: the columns are"
        raise BadInputError(f"{path}: {text[:60]!r} {problem} {shown}")


def names_an_end(heading: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()
    return bool(_END.search(words)) and not _START.search(words)


def find_layout(path: Path, text: str, example: str = "2030-01-31 18:30:05,1980") -> Layout:
    """Returns the layout under the first separator that gives a row with both a time and a number."""
    lines = [line[:10_000] for line in text.split("\n", MAX_TITLE_ROWS)[:MAX_TITLE_ROWS]]
    # The comma is tried last, since it may be a decimal one.
    for separator in sorted(SEPARATORS, key=lambda separator: separator == ","):
        if layout := _layout_of([split_line(line, separator) for line in lines], separator):
            return layout
    raise BadInputError(f"{path}: no row with a time and a number found: write them like {example}")


def _layout_of(rows: list[list[str]], separator: str) -> Layout | None:
    """Returns the layout that the first row with a time and a number shows, if there is such a row."""
    times_by_row = {
        index: place for index, cells in enumerate(rows) if (place := next(_time_columns(cells), None))
    }
    for index, place in times_by_row.items():
        cells = rows[index]
        numeric = [
            n
            for n, cell in enumerate(cells)
            if _NUMERIC.fullmatch(cell) and not place.start <= n < place.stop
        ]
        if not numeric:
            continue
        # The data may begin with rows that have a time and no value.
        first = index
        while times_by_row.get(first - 1) == place:
            first -= 1
        headings = _headings(rows[:first], numeric[0], len(cells))
        # The ends may stand before the starts.
        starts = (one for one in _time_columns(cells) if not names_an_end(" ".join(headings[one])))
        return Layout(
            separator, first + 1, next(starts, place), tuple(headings), tuple(cells), tuple(numeric)
        )
    return None


def _headings(rows_above: list[list[str]], first_numeric: int, data_width: int) -> list[str]:
    """Returns each column's heading, from the last two rows above the data: a name, and perhaps a unit."""
    rows = [row for row in rows_above if any(row[first_numeric:])][-2:]
    if not rows:
        return [""] * data_width
    is_title = sum(map(bool, rows[0])) < sum(map(bool, rows[-1])) / 2
    if is_title:
        del rows[0]
    return [" ".join(cell_at(row, place) for row in rows).strip() for place in range(max(map(len, rows)))]


def stamp_in(cells: list[str], place: slice) -> str:
    """Returns a row's time stamp. A range stands for its start, and a date alone for its midnight."""
    text = _RANGE.split(" ".join(cells[place]))[0]
    return f"{text} 00:00" if ":" not in text and not is_stamp(text) and is_stamp(f"{text} 00:00") else text


def with_unix_time(read_time: Callable[[str], datetime]) -> Callable[[str], datetime]:
    """Returns a time parser that also takes Unix time, in seconds or milliseconds."""

    def read(text: str) -> datetime:
        if not _EPOCH.fullmatch(text):
            return read_time(text)
        return datetime.fromtimestamp(float(text) / (1000 if text.isdigit() and len(text) == 13 else 1), UTC)

    return read


def _time_columns(cells: list[str]) -> Iterator[slice]:
    """Yields each column, or pair of date and time, that holds a time stamp; the likeliest first."""
    places = range(min(len(cells), 20))
    for place in places:
        for width in (1, 2):
            if is_stamp(_RANGE.split(" ".join(cells[place : place + width]))[0]):
                yield slice(place, place + width)
    for place in places:
        if is_stamp(stamp_in(cells, slice(place, place + 1))) or _EPOCH.fullmatch(cells[place]):
            yield slice(place, place + 1)
