"""A plug's power log: a column of times and one of watts, with or without headings."""

import re
from datetime import datetime
from pathlib import Path

from gateway.base.errors import BadInputError
from gateway.base.textfile import read_text
from gateway.tables.layout import Layout, find_layout, stamp_in, with_unix_time
from gateway.tables.numbers import Decimal, number_reader
from gateway.tables.sheet import MAX_BYTES, Row, Sheet, is_decoration, records
from gateway.tables.times import DateOrder, is_stamp, time_reader

_POWER_HEADING = re.compile(r"power|watt|leistung|(?<![a-z])k?w(?![a-z])", re.IGNORECASE)
_OTHER_POWER = re.compile(r"factor|faktor|reactive|apparent|blind|schein|hour|stunde", re.IGNORECASE)
_IN_KW = re.compile(r"(?<![a-z])kw(?![a-z])", re.IGNORECASE)
_DATE_IN_NAME = re.compile(r"(20\d\d)[.-]?(\d\d)[.-]?(\d\d)")

Sample = tuple[datetime, float]


def read_power_log(
    path: Path, column: str | None, order: DateOrder | None, decimal: Decimal | None, notes: list[str]
) -> list[Sample]:
    """In the order of time. Rows that cannot be read are left out, and counted in a note."""
    text = read_text(path, MAX_BYTES)
    layout = find_layout(path, text)
    place = _power_column(path, layout) if column is None else layout.column(path, column)
    in_kw = _IN_KW.search(" ".join([*layout.headings[place:][:1], *layout.sample[place:][:1]])) is not None
    rows = [
        Row(line, line, {"time": stamp_in(cells, layout.time), "power": "".join(cells[place:][:1])})
        for line, cells in records(path, text, layout.separator)
        if line >= layout.first_line and not is_decoration(cells, is_first=False)
    ]
    sheet = Sheet(path, layout.separator, tuple(rows))
    read_time = with_unix_time(time_reader(sheet, ["time"], order or _day_or_month(sheet, notes)))
    read_power = number_reader(
        sheet, "power", "kW" if in_kw else "W", decimal, below=100 if in_kw else 100_000
    )
    samples, skipped = [], []
    for row in rows:
        stamp, power = row.cells["time"], row.cells["power"]
        try:
            samples.append((read_time(stamp), read_power(power) * (1000 if in_kw else 1)))
        except ValueError as error:
            skipped.append(f"{path}:{row.line}: {error}")
    if len(skipped) > len(samples):
        raise BadInputError(f"{skipped[0]}; {len(skipped)} of {len(rows)} rows cannot be read")
    if skipped:
        notes.append(f"{skipped[0]}; {len(skipped)} such rows are left out")
    if len({at.tzinfo is None for at, _ in samples}) > 1:
        raise BadInputError(f"{path}: some times have an offset and some have none: write them all alike")
    return sorted(samples, key=lambda sample: sample[0])


def _power_column(path: Path, layout: Layout) -> int:
    headings = {place: "".join(layout.headings[place:][:1]) for place in layout.numeric}
    named = [
        n for n, text in headings.items() if _POWER_HEADING.search(text) and not _OTHER_POWER.search(text)
    ]
    if named or len(layout.numeric) == 1 or not any(layout.headings):
        return (named or layout.numeric)[0]
    shown = ", ".join(repr(heading[:40]) for heading in layout.headings[:30])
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
