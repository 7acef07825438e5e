"""Prices from a CSV file: a plain `start,price`, or an exchange's export as it is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise
from operator import eq
from pathlib import Path
from statistics import median

from gateway.base.errors import BadInputError
from gateway.base.textfile import read_text
from gateway.core.model.localtime import iso
from gateway.core.model.prices import Prices
from gateway.sources.prices import money
from gateway.sources.prices.stretches import Stretch, as_prices
from gateway.tables.errors import AmbiguousError
from gateway.tables.layout import Layout, find_layout, names_an_end
from gateway.tables.numbers import Decimal
from gateway.tables.series import Series, SeriesOptions, parse_series
from gateway.tables.sheet import MAX_BYTES
from gateway.tables.times import DateOrder

_HOUR_S = 3600
_DAY_S = 86400
_PRICE_WORD = re.compile(r"price|preis|pris|prijs|prix|pre[czç]|cen[ay]|hinta|tarif|rate|cost", re.IGNORECASE)
_ENERGY = re.compile(r"[\[(] ?[kmg]?wh? ?[\])]", re.IGNORECASE)


@dataclass(frozen=True)
class PriceFormat:
    """How to read a file of prices, where it does not show that itself."""

    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    # Like `EUR/MWh`. It overrides the file's.
    unit: str | None = None


_AS_SHOWN = PriceFormat()


def read_prices(
    path: Path, column: str | None, zone: tzinfo, notes: list[str], price_format: PriceFormat = _AS_SHOWN
) -> Prices:
    """Returns a file's prices per kWh, with no surcharge. Raises BadInputError."""
    return as_prices(parse_stretches(path, read_text(path, MAX_BYTES), column, zone, notes, price_format))


def parse_stretches(
    path: Path, text: str, column: str | None, zone: tzinfo, notes: list[str], price_format: PriceFormat
) -> list[Stretch]:
    """Returns the prices in a file's text, per kWh, and adds to `notes` what had to be assumed."""
    # The divisors of the units that the cells name; None for a cell that names none.
    cell_divisors: set[float | None] = set()

    def strip_unit(cell: str) -> str:
        digits, unit = money.split_off_unit(cell)
        if cell:
            cell_divisors.add(unit.divisor if unit else None)
        return digits

    layout = find_layout(path, text, example="2030-01-31 18:00,0.25")
    if names_an_end(heading := " ".join(layout.headings[layout.time])):
        raise BadInputError(f"{path}: {heading[:60]!r} says when each price ends: add a column 'start'")
    place = layout.column(path, column) if column else _price_column(path, layout)
    # Steps are judged by other rules here: see `_ends`.
    options = SeriesOptions(
        zone,
        price_format.date_order,
        price_format.decimal,
        strip_unit,
        reads_ends=True,
        notes_other_steps=False,
    )
    series = parse_series(path, text, layout, place, options)
    notes += series.notes
    divisor = _divisor(series, layout, price_format.unit, cell_divisors, notes)
    prices = _prices_by_start(series, divisor)
    ends = _ends(series, notes)
    stretches = [(at, ends[at], price) for at, price in prices.items()]
    if gaps := [(end, start) for (_, end, _), (start, _, _) in pairwise(stretches) if end < start]:
        more = f", and {len(gaps) - 1} more" if len(gaps) > 1 else ""
        notes.append(series.describe_gap(gaps[0]) + more)
    return stretches


def _prices_by_start(series: Series, divisor: float) -> dict[float, float]:
    """Returns the price per kWh at each time. A time may repeat only with the same price."""
    prices: dict[float, float] = {}
    for at, value in zip(series.times, series.values, strict=True):
        price = round(value / divisor, 9)
        if prices.setdefault(at, price) != price:
            raise BadInputError(
                f"{series.path}: two prices for {iso(at, series.zone)}: keep one, or check the time zone of "
                "the file"
            )
        if abs(price) >= money.MAX_PRICE:
            raise BadInputError(f"{series.path}: {price:g} a kWh at {iso(at, series.zone)} is out of range")
    return prices


def _price_column(path: Path, layout: Layout) -> int:
    """Returns the one column that looks most like prices: by its name, its unit, or its numbers."""
    headings = layout.headings
    timed = {*range(layout.time.start, layout.time.stop), *layout.end_places}
    others = [place for place in range(len(headings)) if place not in timed]
    numeric = [place for place in others if place in layout.numeric]
    if len(numeric) > 1 and all(_is_energy(headings[place]) for place in numeric):
        raise BadInputError(f"{path}: its columns hold power or energy, not prices")
    found = (
        [place for place in others if headings[place].casefold() == "price"]
        or [place for place in others if money.unit_named_in(headings[place])]
        or [place for place in numeric if _PRICE_WORD.search(headings[place])]
        or numeric
    )
    if len(found) == 1:
        return found[0]
    if not found:
        raise BadInputError(f"{path}: no column of prices found: the first row should be start,price")
    shown = ", ".join(
        repr(headings[place][:60]) if headings[place] else str(place + 1) for place in found[:30]
    )
    question = f"{path}: say which column has the prices"
    choices = f"and a part of its name: {shown}"
    raise AmbiguousError(
        f"{question}, with --columns price=NAME {choices}", f"{question}, with the key 'column' {choices}"
    )


def _is_energy(heading: str) -> bool:
    return bool(_ENERGY.search(heading)) and not _PRICE_WORD.search(heading)


def _divisor(
    series: Series, layout: Layout, unit: str | None, cell_divisors: set[float | None], notes: list[str]
) -> float:
    """Returns what to divide the values by to get a price per kWh.

    The unit is the one that is given, or else the one in the cells, in the heading, or in a column beside.
    """
    path = series.path
    heading = series.heading
    if len(cell_divisors) > 1:
        raise BadInputError(f"{path}: the prices in {heading!r} have different units: use one")
    if unit:
        try:
            return money.unit_of(unit).divisor or 1.0
        except ValueError as error:
            raise BadInputError(str(error)) from None
    # Some exports give the unit a column of its own.
    beside = [cell for cell in layout.sample if "wh" in cell.lower() and not any(map(str.isdigit, cell))]
    named = (found.divisor for found in map(money.unit_named_in, [heading, *beside]) if found)
    if divisor := next(filter(None, [*cell_divisors, *named]), None):
        return divisor
    if _is_energy(heading):
        raise BadInputError(f"{path}: {heading!r} holds power or energy, not prices")
    usual = median(map(abs, series.values))
    advice = "name the unit in the heading, like 'price [EUR/MWh]' or 'price [ct/kWh]'"
    if usual >= money.PLAIN_BELOW:
        if heading.casefold() != "price":
            raise BadInputError(f"{path}: the unit of {heading!r} is unclear, at about {usual:g}: {advice}")
        notes.append(f"{path}: prices of about {usual:g} are read as per kWh: if they are not, {advice}")
    return 1.0


def _ends(series: Series, notes: list[str]) -> dict[float, float]:
    """Returns when each row's price ends.

    That is the row's own end, or else one regular step later, or else the next row. It is never after the
    next row.
    """
    rows = sorted({*series.times, *series.blanks})
    given = dict(series.ends)
    steps = [then - at for at, then in pairwise(rows)]
    spans_s = _regular_spans_s(steps)
    if spans_s is None:
        is_even = len(steps) > 3 and max(steps) - min(steps) <= _HOUR_S
        spans_s = [*steps, min(steps) if is_even else max([_DAY_S, *steps])]
        if rows[-1] not in given:
            note = f"{series.path}: each price holds until the next row"
            if rows[-1] == series.times[-1]:
                note += f", and the last until {iso(rows[-1] + spans_s[-1], series.zone)}"
            notes.append(note)
    nexts = [*rows[1:], float("inf")]
    ends = (
        min(given.get(at, at + span_s), then) for at, span_s, then in zip(rows, spans_s, nexts, strict=True)
    )
    # An end such as 00:59:59 leaves no gap.
    return {at: then if then - end <= 60 else end for at, end, then in zip(rows, ends, nexts, strict=True)}


def _regular_spans_s(steps: Sequence[float]) -> list[float] | None:
    """Returns how long each row holds, if most rows keep to a step of an hour or less; otherwise None.

    A step counts as regular if a neighbouring one equals it. Any longer step then hides a gap.
    """
    kept = [
        step <= _HOUR_S and (len(steps) == 1 or step in (*steps[max(0, n - 1) : n], *steps[n + 1 : n + 2]))
        for n, step in enumerate(steps)
    ]
    if not any(kept):
        return None
    spans_s = []
    span_s = steps[kept.index(True)]
    for step, is_kept in zip(steps, kept, strict=True):
        span_s = step if is_kept else span_s
        spans_s.append(span_s)
    if sum(map(eq, steps, spans_s)) < 2 / 3 * len(steps):
        return None
    return [*spans_s, min(span_s, steps[-1])]
