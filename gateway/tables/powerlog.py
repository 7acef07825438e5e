"""A plug's power log: a column of times and one of watts, with or without headings."""

import csv
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from gateway.errors import BadInputError
from gateway.tables.numbers import Decimal, number_reader
from gateway.tables.sheet import MAX_BYTES, MAX_TITLE_ROWS, SEPARATORS, Row, Sheet, records
from gateway.tables.times import DateOrder, is_stamp, time_reader
from gateway.textfile import read_text

_EPOCH = re.compile(r"\d{10}(\.\d+)?|\d{13}")
_NUMERIC = re.compile(r"'?[+-]?[\d.,' ]*\d(e[+-]?\d+)? ?(k?w)?", re.IGNORECASE)
_POWER_HEADING = re.compile(r"power|watt|leistung|(?<![a-z])k?w(?![a-z])", re.IGNORECASE)
_IN_KW = re.compile(r"(?<![a-z])kw(?![a-z])", re.IGNORECASE)
_DATE_IN_NAME = re.compile(r"(20\d\d)[.-]?(\d\d)[.-]?(\d\d)")

Sample = tuple[datetime, float]


@dataclass(frozen=True)
class _Layout:
    separator: str
    first_line: int
    # One column, or the date's and the time's.
    time: slice
    power: int
    in_kw: bool


def read_power_log(
    path: Path, column: str | None, order: DateOrder | None, decimal: Decimal | None, notes: list[str]
) -> list[Sample]:
    """In the order of time. Rows that cannot be read are left out, and counted in a note."""
    text = read_text(path, MAX_BYTES)
    layout = _layout(path, text, column)
    rows = [
        Row(line, line, {"time": " ".join(cells[layout.time]), "power": "".join(cells[layout.power :][:1])})
        for line, cells in records(path, text, layout.separator)
        if line >= layout.first_line
    ]
    sheet = Sheet(path, layout.separator, tuple(rows))
    read_time = time_reader(sheet, ["time"], order or _day_or_month(sheet, notes))
    read_power = number_reader(
        sheet, "power", "kW" if layout.in_kw else "W", decimal, below=100 if layout.in_kw else 100_000
    )
    samples, skipped = [], []
    for row in rows:
        stamp, power = row.cells["time"], row.cells["power"]
        try:
            at = _from_epoch(stamp) if _EPOCH.fullmatch(stamp) else read_time(stamp)
            samples.append((at, read_power(power) * (1000 if layout.in_kw else 1)))
        except ValueError as error:
            skipped.append(f"{path}:{row.line}: {error}")
    if len(skipped) > len(samples):
        raise BadInputError(f"{skipped[0]}; {len(skipped)} of {len(rows)} rows cannot be read")
    if skipped:
        notes.append(f"{skipped[0]}; {len(skipped)} such rows are left out")
    if len({at.tzinfo is None for at, _ in samples}) > 1:
        raise BadInputError(f"{path}: some times have an offset and some have none: write them all alike")
    return sorted(samples, key=lambda sample: sample[0])


def _from_epoch(text: str) -> datetime:
    return datetime.fromtimestamp(float(text) / (1000 if text.isdigit() and len(text) == 13 else 1), UTC)


def _layout(path: Path, text: str, column: str | None) -> _Layout:
    lines = [line[:10_000] for line in text.split("\n", MAX_TITLE_ROWS)[:MAX_TITLE_ROWS]]
    # The comma last, since it may be a decimal one.
    for separator in sorted(SEPARATORS, key=",".__eq__):
        rows = [
            [
                cell.strip()
                for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            ]
            for line in lines
        ]
        timed = [(index, place) for index, cells in enumerate(rows) if (place := _time_columns(cells))]
        for index, place in timed:
            numeric = [
                n
                for n, cell in enumerate(rows[index])
                if _NUMERIC.fullmatch(cell) and not place.start <= n < place.stop
            ]
            if not numeric:
                continue
            first = next(index for index, other in timed if other == place)
            above = [cells for cells in rows[:first] if len(cells) > numeric[0]][-2:]
            headings = [
                " ".join(cells[n] for cells in above if n < len(cells)).strip()
                for n in range(len(rows[index]))
            ]
            power = _power_column(path, headings, numeric, column)
            in_kw = _IN_KW.search(f"{headings[power]} {rows[index][power]}") is not None
            return _Layout(separator, first + 1, place, power, in_kw)
    raise BadInputError(
        f"{path}: no row with a time and a power found: write them like 2030-01-31 18:30:05,1980"
    )


def _time_columns(cells: list[str]) -> slice | None:
    for width in (1, 2):
        for place in range(min(len(cells), 20)):
            text = " ".join(cells[place : place + width])
            if is_stamp(text) or _EPOCH.fullmatch(text):
                return slice(place, place + width)
    return None


def _power_column(path: Path, headings: list[str], numeric: list[int], column: str | None) -> int:
    if column is None:
        named = [place for place in numeric if _POWER_HEADING.search(headings[place])]
        if named or len(numeric) == 1 or not any(headings):
            return (named or numeric)[0]
    elif column.isdecimal() and 1 <= int(column) <= len(headings):
        return int(column) - 1
    elif (
        len(
            found := [
                place for place, heading in enumerate(headings) if column.casefold() in heading.casefold()
            ]
        )
        == 1
    ):
        return found[0]
    shown = ", ".join(repr(heading[:40]) for heading in headings[:30])
    raise BadInputError(f"{path}: which column is the power? Give --column, with a number or one of {shown}")


def _day_or_month(sheet: Sheet, notes: list[str]) -> DateOrder | None:
    """A log of a day or two may not show the order by its dates, but by its name or by having no leap."""
    try:
        time_reader(sheet, ["time"], None)
    except BadInputError:
        stamps = [text for _, text in sheet.column("time") if is_stamp(text)]
    else:
        return None
    orders: tuple[DateOrder, ...] = ("dmy", "mdy")
    try:
        ends = {
            order: [time_reader(sheet, [], order)(text) for text in (stamps[0], stamps[-1])]
            for order in orders
        }
    except ValueError:
        return None
    named = _DATE_IN_NAME.search(sheet.path.name)
    for order, (first, _) in ends.items():
        if named and (first.year, first.month, first.day) == tuple(map(int, named.groups())):
            return order
    spans = {order: abs(last.date() - first.date()) for order, (first, last) in ends.items()}
    if spans["dmy"] == spans["mdy"]:
        notes.append(
            f"{sheet.path}: {stamps[0]!r} is ambiguous, and is read with the day first: see --date-order"
        )
    return min(orders, key=spans.__getitem__)
