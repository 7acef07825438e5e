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
    """The windows from `start` to `end`, or the whole file. Raises BadInputError."""
    if tariff.topic:
        raise BadInputError("prices from a topic are not recorded: give a file of them, with --prices")
    if file := tariff.file:
        # Imported here, as the daemon reads no table itself.
        from gateway.sources.prices.files import read_prices

        found = read_prices(file.path, file.column, zone, notes, file.date_order, file.decimal, tariff.unit)
        return with_terms(found, tariff)
    return with_terms(as_prices(laid_out(tariff.windows, zone, start, end)), tariff)


def with_terms(prices: Prices, tariff: Tariff | None) -> Prices:
    if tariff is None:
        return prices
    per_kwh = tuple(round(price + tariff.surcharge, 9) for price in prices.per_kwh)
    return Prices(prices.starts, prices.ends, per_kwh, tariff.feed_in)


def laid_out(windows: Sequence[Window], zone: tzinfo, start: float, end: float) -> list[Stretch]:
    """Each moment has the price of what the wall clock shows, so an hour that repeats has it twice."""
    stretches: list[Stretch] = []
    ends_s, at = [window.end_s for window in windows], int(start // 1)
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
    offset_s = _offset_s(after, zone)
    if _offset_s(latest, zone) == offset_s:
        return latest
    return after + bisect_right(range(after, latest), False, key=lambda at: _offset_s(at, zone) != offset_s)
