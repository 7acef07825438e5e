"""Prices from a CSV file: a plain `start,price`, or an exchange's export as it is."""

import re
from collections.abc import Sequence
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
from gateway.tables.layout import Layout, find_layout, names_an_end
from gateway.tables.numbers import Decimal
from gateway.tables.series import Series, series_in
from gateway.tables.sheet import MAX_BYTES
from gateway.tables.times import DateOrder

_HOUR_S, _DAY_S = 3600, 86400
_PRICE_WORD = re.compile(r"price|preis|pris|prijs|prix|pre[czç]|cen[ay]|hinta|tarif|rate|cost", re.IGNORECASE)
_ENERGY = re.compile(r"[\[(] ?[kmg]?wh? ?[\])]", re.IGNORECASE)


def read_prices(
    path: Path,
    column: str | None,
    zone: tzinfo,
    notes: list[str],
    date_order: DateOrder | None = None,
    decimal: Decimal | None = None,
    unit: str | None = None,
) -> Prices:
    """Per kWh, with no surcharge. `unit`, like `EUR/MWh`, overrides the file's. Raises BadInputError."""
    text = read_text(path, MAX_BYTES)
    return as_prices(stretches_in(path, text, column, zone, notes, date_order, decimal, unit))


def stretches_in(
    path: Path,
    text: str,
    column: str | None,
    zone: tzinfo,
    notes: list[str],
    date_order: DateOrder | None = None,
    decimal: Decimal | None = None,
    unit: str | None = None,
) -> list[Stretch]:
    written: set[float | None] = set()

    def bare(cell: str) -> str:
        digits, its_unit = money.split_off_unit(cell)
        written.update([its_unit.divisor if its_unit else None] if cell else [])
        return digits

    layout = find_layout(path, text, example="2030-01-31 18:00,0.25")
    if names_an_end(heading := " ".join(layout.headings[layout.time])):
        raise BadInputError(f"{path}: {heading[:60]!r} says when each price ends: add a column 'start'")
    place = layout.column(path, column) if column else _price_column(path, layout)
    series = series_in(path, text, layout, place, zone, date_order, decimal, bare, with_ends=True)
    # The steps are judged here, by other rules.
    notes += [note for note in series.notes if "its step is" not in note]
    divisor = _divisor(series, layout, unit, written, notes)
    prices: dict[float, float] = {}
    for at, value in zip(series.times, series.values, strict=True):
        if prices.setdefault(at, round(value / divisor, 9)) != round(value / divisor, 9):
            raise BadInputError(
                f"{path}: two prices for {iso(at, zone)}: keep one, or check the time zone of the file"
            )
        if abs(prices[at]) >= money.MAX_PRICE:
            raise BadInputError(f"{path}: {prices[at]:g} a kWh at {iso(at, zone)} is out of range")
    ends = _ends(series, notes)
    stretches = [(at, ends[at], price) for at, price in prices.items()]
    if gaps := [(one[1], then[0]) for one, then in pairwise(stretches) if one[1] < then[0]]:
        notes.append(series.describe_gap(gaps[0]) + f", and {len(gaps) - 1} more" * (len(gaps) > 1))
    return stretches


def _price_column(path: Path, layout: Layout) -> int:
    headings, timed = layout.headings, {*range(layout.time.start, layout.time.stop), *layout.end_places}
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
    raise BadInputError(
        f"{path}: say which column has the prices, with --columns price=NAME and a part of its name: {shown}"
    )


def _is_energy(heading: str) -> bool:
    return bool(_ENERGY.search(heading)) and not _PRICE_WORD.search(heading)


def _divisor(
    series: Series, layout: Layout, unit: str | None, written: set[float | None], notes: list[str]
) -> float:
    path, heading = series.path, series.heading
    if len(written) > 1:
        raise BadInputError(f"{path}: the prices in {heading!r} have different units: use one")
    if unit:
        try:
            return money.unit_of(unit).divisor or 1.0
        except ValueError as error:
            raise BadInputError(str(error)) from None
    # Some exports give the unit a column of its own.
    beside = [cell for cell in layout.sample if "wh" in cell.lower() and not any(map(str.isdigit, cell))]
    named = (found.divisor for found in map(money.unit_named_in, [heading, *beside]) if found)
    if divisor := next(filter(None, [*written, *named]), None):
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
    """Until the row's own end, else for the file's step, else until the next row; never past that."""
    rows, given = sorted({*series.times, *series.blanks}), dict(series.ends)
    steps = [then - at for at, then in pairwise(rows)]
    spans_s = _regular_spans_s(steps)
    if spans_s is None:
        is_even = len(steps) > 3 and max(steps) - min(steps) <= _HOUR_S
        spans_s = [*steps, min(steps) if is_even else max([_DAY_S, *steps])]
        if rows[-1] not in given:
            last = f", and the last until {iso(rows[-1] + spans_s[-1], series.zone)}"
            notes.append(
                f"{series.path}: each price holds until the next row{last * (rows[-1] == series.times[-1])}"
            )
    nexts = [*rows[1:], float("inf")]
    ends = (
        min(given.get(at, at + span_s), then) for at, span_s, then in zip(rows, spans_s, nexts, strict=True)
    )
    # An end such as 00:59:59 leaves no gap.
    return {at: then if then - end <= 60 else end for at, end, then in zip(rows, ends, nexts, strict=True)}


def _regular_spans_s(steps: Sequence[float]) -> list[float] | None:
    """For each row, if most steps keep to a step of an hour or less. A longer one hides a gap."""
    kept = [
        step <= _HOUR_S and (len(steps) == 1 or step in (*steps[max(0, n - 1) : n], *steps[n + 1 : n + 2]))
        for n, step in enumerate(steps)
    ]
    if not any(kept):
        return None
    spans_s, span_s = [], steps[kept.index(True)]
    for step, is_kept in zip(steps, kept, strict=True):
        span_s = step if is_kept else span_s
        spans_s.append(span_s)
    if sum(map(eq, steps, spans_s)) < 2 / 3 * len(steps):
        return None
    return [*spans_s, min(span_s, steps[-1])]
