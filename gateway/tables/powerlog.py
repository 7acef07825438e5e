"""A plug's power log: a column of times and one of watts, with or without headings."""

import re
from datetime import datetime
from pathlib import Path

from gateway.base.errors import BadInputError
from gateway.base.textfile import read_text
from gateway.tables.layout import Layout, find_layout, stamp_in, with_unix_time
from gateway.tables.numbers import Decimal, Quantity, number_reader
from gateway.tables.sheet import MAX_BYTES, Row, Sheet, cell_at, is_decoration, records
from gateway.tables.times import DateOrder, is_stamp, time_reader

_POWER_HEADING = re.compile(r"power|watt|leistung|(?<![a-z])k?w(?![a-z])", re.IGNORECASE)
_OTHER_POWER = re.compile(r"factor|faktor|reactive|apparent|blind|schein|hour|stunde", re.IGNORECASE)
_IN_KW = re.compile(r"(?<![a-z])kw(?![a-z])", re.IGNORECASE)
_DATE_IN_NAME = re.compile(r"(20\d\d)[.-]?(\d\d)[.-]?(\d\d)")

Sample = tuple[datetime, float]


def read_power_log(
    path: Path, column: str | None, order: DateOrder | None, decimal: Decimal | None, notes: list[str]
) -> list[Sample]:
    """Returns (time, W) in the order of time. Unreadable rows are left out, and counted in a note."""
    text = read_text(path, MAX_BYTES)
    layout = find_layout(path, text)
    place = _power_column(path, layout) if column is None else layout.column(path, column)
    in_kw = any(_IN_KW.search(cell_at(row, place)) for row in (layout.headings, layout.sample))
    rows = [
        Row(line, line, {"time": stamp_in(cells, layout.time), "power": cell_at(cells, place)})
        for line, cells in records(path, text, layout.separator)
        if line >= layout.first_line and not is_decoration(cells, is_first=False)
    ]
    sheet = Sheet(path, layout.separator, tuple(rows))
    read_time = with_unix_time(time_reader(sheet, ["time"], order or _guess_date_order(sheet, notes)))
    quantity = Quantity("kW", below=100) if in_kw else Quantity("W", below=100_000)
    read_power = number_reader(sheet, "power", quantity, decimal)
    samples = []
    skipped = []
    for row in rows:
        stamp = row.cells["time"]
        power = row.cells["power"]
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
    headings = {place: cell_at(layout.headings, place) for place in layout.numeric}
    named = [
        n for n, text in headings.items() if _POWER_HEADING.search(text) and not _OTHER_POWER.search(text)
    ]
    if named or len(layout.numeric) == 1 or not any(layout.headings):
        return (named or layout.numeric)[0]
    shown = ", ".join(repr(heading[:40]) for heading in layout.headings[:30])
    raise BadInputError(f"{path}: which column is the power? Give --column, with a number or one of {shown}")


def _guess_date_order(sheet: Sheet, notes: list[str]) -> DateOrder | None:
    """Returns the order of day and month for a log whose dates do not show it, and otherwise None.

    A log of a day or two may show it by the date in its name. Failing that, the order that gives the shorter
    log is taken.
    """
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
