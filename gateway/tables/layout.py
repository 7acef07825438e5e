"""Where the times and the numbers stand in a file whose headings are not known beforehand."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

from gateway.base.errors import BadInputError
from gateway.tables.sheet import MAX_TITLE_ROWS, SEPARATORS, trimmed, value_in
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
                found = next(_times(list(self.sample[place : place + 2])), None)
                if found and found.start == 0:
                    return range(place, place + found.stop)
        return range(0)

    def end_in(self, cells: list[str]) -> str:
        """From those columns, or the second half of a range; "" if the row does not say."""
        if places := self.end_places:
            return stamp_in(cells, slice(places.start, places.stop)) if value_in(cells, places.start) else ""
        end = "".join(_RANGE.split(" ".join(cells[self.time]))[1:2])
        return end if is_stamp(end) else ""

    def column(self, path: Path, text: str) -> int:
        """By its heading, a unique part of that, or its number from 1."""
        wanted, headings = trimmed(text).casefold(), [heading.casefold() for heading in self.headings]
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
    lines = [line[:10_000] for line in text.split("\n", MAX_TITLE_ROWS)[:MAX_TITLE_ROWS]]
    # The comma last, since it may be a decimal one.
    for separator in sorted(SEPARATORS, key=",".__eq__):
        rows = [
            list(map(trimmed, next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])))
            for line in lines
        ]
        timed = {index: place for index, cells in enumerate(rows) if (place := next(_times(cells), None))}
        for index, place in timed.items():
            cells = rows[index]
            numeric = [
                n
                for n, cell in enumerate(cells)
                if _NUMERIC.fullmatch(cell) and not place.start <= n < place.stop
            ]
            if not numeric:
                continue
            first = index
            while timed.get(first - 1) == place:
                first -= 1
            above = [row for row in rows[:first] if any(row[numeric[0] :])][-2:]
            if above and sum(map(bool, above[0])) < sum(map(bool, above[-1])) / 2:
                del above[0]  # a title
            width = max(map(len, above or [cells]))
            headings = [" ".join("".join(row[n : n + 1]) for row in above).strip() for n in range(width)]
            # The ends may stand before the starts.
            starts = (one for one in _times(cells) if not names_an_end(" ".join(headings[one])))
            time = next(starts, place)
            return Layout(separator, first + 1, time, tuple(headings), tuple(cells), tuple(numeric))
    raise BadInputError(f"{path}: no row with a time and a number found: write them like {example}")


def stamp_in(cells: list[str], place: slice) -> str:
    """A range stands for its start, and a date alone for its midnight."""
    text = _RANGE.split(" ".join(cells[place]))[0]
    return f"{text} 00:00" if ":" not in text and not is_stamp(text) and is_stamp(f"{text} 00:00") else text


def with_unix_time(read_time: Callable[[str], datetime]) -> Callable[[str], datetime]:
    def read(text: str) -> datetime:
        if not _EPOCH.fullmatch(text):
            return read_time(text)
        return datetime.fromtimestamp(float(text) / (1000 if text.isdigit() and len(text) == 13 else 1), UTC)

    return read


def _times(cells: list[str]) -> Iterator[slice]:
    """The likeliest first."""
    places = range(min(len(cells), 20))
    for place in places:
        for width in (1, 2):
            if is_stamp(_RANGE.split(" ".join(cells[place : place + width]))[0]):
                yield slice(place, place + width)
    for place in places:
        if is_stamp(stamp_in(cells, slice(place, place + 1))) or _EPOCH.fullmatch(cells[place]):
            yield slice(place, place + 1)
