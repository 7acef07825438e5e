"""The prices that the config gives."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime, tzinfo

from gateway.base.errors import BadInputError
from gateway.core.model.prices import Prices
from gateway.sources.prices.settings import DAY_S, WEEK_S, Tariff, Window
from gateway.sources.prices.stretches import Stretch, as_prices

# Unix time began on a Thursday.
_FIRST_MONDAY_S = 4 * DAY_S


def prices_for(tariff: Tariff, zone: tzinfo, start: float, end: float, notes: list[str]) -> Prices:
    """Returns the tariff's prices: its windows from `start` to `end`, or its whole file.

    Raises BadInputError if the file is faulty, or if the prices come from a topic.
    """
    if tariff.topic:
        raise BadInputError("prices from a topic are not recorded: give a file of them, with --prices")
    if file := tariff.file:
        # Imported here, as the daemon reads no table itself.
        from gateway.sources.prices.files import PriceFormat, read_prices

        price_format = PriceFormat(file.date_order, file.decimal, tariff.unit)
        found = read_prices(file.path, file.column, zone, notes, price_format)
        return with_terms(found, tariff)
    return with_terms(as_prices(lay_out_windows(tariff.windows, zone, start, end)), tariff)


def with_terms(prices: Prices, tariff: Tariff | None) -> Prices:
    """Returns the prices with the tariff's surcharge added, and with its feed-in price."""
    if tariff is None:
        return prices
    per_kwh = tuple(round(price + tariff.surcharge, 9) for price in prices.per_kwh)
    return Prices(prices.starts, prices.ends, per_kwh, tariff.feed_in)


def lay_out_windows(windows: Sequence[Window], zone: tzinfo, start: float, end: float) -> list[Stretch]:
    """Returns the weekly windows as stretches from `start` to `end`, with equal neighbours joined.

    Each moment has the price of what the wall clock shows, so an hour that repeats has its price twice.
    """
    stretches: list[Stretch] = []
    ends_s = [window.end_s for window in windows]
    at = int(start // 1)
    while windows and at < end:
        wall_s = (at + _offset_s(at, zone) - _FIRST_MONDAY_S) % WEEK_S
        window = windows[bisect_right(ends_s, wall_s)]
        until = _next_change_of_clocks(at, at + window.end_s - wall_s, zone)
        begins = stretches.pop()[0] if stretches and stretches[-1][2] == window.per_kwh else max(at, start)
        stretches.append((float(begins), float(min(until, end)), window.per_kwh))
        at = until
    return stretches


def _offset_s(at: int, zone: tzinfo) -> int:
    offset = datetime.fromtimestamp(at, zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def _next_change_of_clocks(after: int, latest: int, zone: tzinfo) -> int:
    """Returns the second at which the zone's offset next changes, or `latest` if it is the same then."""
    offset_s = _offset_s(after, zone)
    if _offset_s(latest, zone) == offset_s:
        return latest
    return after + bisect_right(range(after, latest), False, key=lambda at: _offset_s(at, zone) != offset_s)
