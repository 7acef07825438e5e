"""The `prices` section."""

from collections.abc import Callable, Iterator
from datetime import time
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import BeforeValidator, PlainValidator

from gateway.base import units
from gateway.base.document import Document
from gateway.base.fields import FileName, Section, Topic, key
from gateway.ports.kinds import Context, Site, SourceKind
from gateway.sources.prices import money
from gateway.sources.prices.settings import DAY_S, WEEK_S, PriceFile, Tariff, Window
from gateway.sources.prices.source import PriceSource

MAX_WINDOWS = 200


def _read_by(reader: Callable[[object], object], written: object = str) -> PlainValidator:
    return PlainValidator(reader, json_schema_input_type=written)


def _check_unit(text: object) -> object:
    money.unit_of(text)
    return text


def _parse_days(raw: object) -> frozenset[int]:
    return units.weekdays(", ".join(map(str, raw)) if isinstance(raw, list) else raw)


def _check_window_count(raw: object) -> object:
    if not isinstance(raw, list) or len(raw) > MAX_WINDOWS:
        example = "- {from: '22:00', to: '06:00', price: 18 ct/kWh}"
        raise ValueError(f'expected a list of up to {MAX_WINDOWS} windows, each like "{example}"')
    return raw


_Price = Annotated[money.Price, _read_by(money.price, str | float)]
_Time = Annotated[time, _read_by(units.time_of_day)]


class _WindowSection(Section):
    start: _Time = key("00:00", "Local time", alias="from")
    to: _Time = key("24:00", "On the next day, unless it is after `from`")
    days: Annotated[frozenset[int], _read_by(_parse_days, str | list[str])] = key(
        "mon-sun", "The days on which it begins, like `mon-fri`"
    )
    price: _Price = key(..., "Like `18 ct/kWh`")


class PricesSection(Section):
    windows: Annotated[tuple[_WindowSection, ...], BeforeValidator(_check_window_count)] | None = key(
        None, "[Times of use](prices.md#times-of-use), each with `from`, `to`, `days` and `price`"
    )
    default: _Price | None = key(
        None, "The price outside the windows, or at all times: `0.30`, `30 ct/kWh` or `300 EUR/MWh`"
    )
    file: FileName | None = key(None, "Instead, a [CSV file](prices.md#a-file)")
    column: str | None = key(None, "Its heading or a unique part of that, if the file has several prices")
    date_order: Literal["dmy", "mdy"] | None = key(None, "If the file does not show it")
    decimal: Literal["point", "comma"] | None = key(None, "If the file does not show it")
    topic: Topic | None = key(None, "Instead, a [topic](prices.md#a-topic) on `local_mqtt`")
    unit: Annotated[str, BeforeValidator(_check_unit)] | None = key(
        None, "Of the file or the topic, like `ct/kWh` or `EUR/MWh`, if they do not say it"
    )
    surcharge: _Price = key("0", "Added to every price: grid fees, levies and taxes")
    feed_in: _Price = key("0", "What an exported kWh earns, and so what charging from the sun costs")
    currency: Annotated[str, BeforeValidator(money.currency)] | None = key(
        None, "Shown beside costs; by default the one that the prices here are written in"
    )


def _read(context: Context, section: PricesSection, site: Site) -> PriceSource:
    document = context.document
    _check_source(document, section)
    broker = context.broker_for(("prices", "topic")) if section.topic else None
    file = None
    if section.file:
        file = PriceFile(document.beside(section.file), section.column, section.date_order, section.decimal)
    tariff = Tariff(
        _read_currency(document, section),
        _read_week(document, section) if section.windows or section.default else (),
        file,
        section.topic,
        section.unit,
        section.surcharge.per_kwh,
        section.feed_in.per_kwh,
    )
    return PriceSource(tariff, site.home.zone, broker)


def _check_source(document: Document, section: PricesSection) -> None:
    """Complains unless the prices have exactly one source, and of keys that do not apply to it."""
    fixed_prices = "windows" if section.windows else "default"
    sources = [name for name in (fixed_prices, "file", "topic") if getattr(section, name)]
    if not sources:
        document.complain(
            ("prices",), "say where they come from: add 'windows' or 'default', or 'file', or 'topic'"
        )
    for name in sources[1:]:
        document.complain(("prices", name), f"'{sources[0]}' gives the prices already: keep one")
    for name in ("column", "date_order", "decimal"):
        if getattr(section, name) and not section.file:
            document.complain(("prices", name), "it counts only with 'file': remove it")
    if section.unit and not (section.file or section.topic):
        document.complain(("prices", "unit"), "it counts only with 'file' or 'topic': remove it")


def _read_currency(document: Document, section: PricesSection) -> str:
    """Returns the tariff's currency, or "" if none is named. Complains if several are mixed."""
    written = [section.default, section.surcharge, section.feed_in]
    written += [window.price for window in section.windows or ()]
    named = {price.currency for price in written if price}
    named |= {money.unit_of(section.unit).currency if section.unit else ""}
    # A sign such as `kr` or `$` is a label that fits several currencies.
    named |= {section.currency} if section.currency and len(section.currency) == 3 else set()
    if len(found := sorted(named - {""})) > 1:
        document.complain(("prices",), f"{' and '.join(found)} are mixed, and nothing is converted: use one")
    return section.currency or "".join(found[:1])


def _read_week(document: Document, section: PricesSection) -> tuple[Window, ...]:
    """Returns the windows of a whole week in order, with the default price in the gaps between them."""
    week = _place_windows(document, section.windows or ())
    neighbours = pairwise([Window(0, 0, 0.0), *week, Window(WEEK_S, WEEK_S, 0.0)])
    gaps = [(before.end_s, after.start_s) for before, after in neighbours if before.end_s < after.start_s]
    if section.default:
        week += [Window(*gap, section.default.per_kwh) for gap in gaps]
    elif gaps:
        uncovered = _format_time_of_week(gaps[0][0])
        document.complain(("prices", "windows"), f"none covers {uncovered}: add 'default', like 30 ct/kWh")
    return tuple(sorted(week, key=lambda window: window.start_s))


def _place_windows(document: Document, given: tuple[_WindowSection, ...]) -> list[Window]:
    """Returns the given windows laid out over the week in order, and complains of any that overlap."""
    spans = sorted((*span, index) for index, window in enumerate(given) for span in _spans(window))
    # This maps a window's index to that of an earlier one which it overlaps, and the time when it does.
    overlaps: dict[int, tuple[int, int]] = {}
    week = []
    covered_until_s = 0
    last_index = 0
    for start_s, end_s, index in spans:
        if start_s < covered_until_s:
            overlaps.setdefault(max(index, last_index), (min(index, last_index), start_s))
        if end_s > covered_until_s:
            week.append(Window(max(start_s, covered_until_s), end_s, given[index].price.per_kwh))
            covered_until_s = end_s
            last_index = index
    for index, (other, at_s) in overlaps.items():
        line = document.line(("prices", "windows", other))
        when = _format_time_of_week(at_s)
        document.complain(
            ("prices", "windows", index),
            f"it overlaps the window on line {line}, from {when}: give each time one price",
        )
    return week


def _spans(window: _WindowSection) -> Iterator[tuple[int, int]]:
    """Yields the window's start and end on each of its days, in seconds from the start of the week.

    A span that runs past the end of the week is split in two.
    """
    begins_s, ends_s = (at.hour * 3600 + at.minute * 60 + at.second for at in (window.start, window.to))
    for day in window.days:
        start_s = day * DAY_S + begins_s
        end_s = start_s + ((ends_s - begins_s) % DAY_S or DAY_S)
        yield start_s, min(end_s, WEEK_S)
        if end_s > WEEK_S:
            yield 0, end_s - WEEK_S


def _format_time_of_week(at_s: int) -> str:
    return f"{units.WEEKDAYS[at_s // DAY_S].title()} {at_s % DAY_S // 3600:02}:{at_s % 3600 // 60:02}"


PRICES = SourceKind(PricesSection, _read)
