"""Prices in JSON: our own list, and the lists that common publishers wrap in objects of their own."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from math import inf
from typing import Any

from gateway.protocol.messages import DroppedError
from gateway.sources.prices import money
from gateway.sources.prices.stretches import Stretch

MAX_BYTES = 128 * 1024
MAX_PRICES = 1000
_MAX_DEPTH = 8
_MAX_BRACKETS = 5000
_SHORTEST_S = 60
_HOUR_S = 3600
_YEAR_2000 = 946_684_800
_YEAR_3000 = 32_503_680_000
_START_KEYS = ("start", "startsAt", "start_timestamp", "start_time", "deliveryStart")
_END_KEYS = ("end", "end_timestamp", "end_time", "deliveryEnd")
_PRICE_KEYS = ("price", "total", "value", "marketprice", "entryPerArea")

_Object = Mapping[str, Any]


@dataclass(frozen=True)
class _Entry:
    start: float
    end: float | None
    per_kwh: float | None


def decode_prices(payload: bytes, unit: str | None = None) -> list[Stretch]:
    """Returns a message's prices per kWh, or none if its list is empty. Raises DroppedError.

    `unit` overrides the unit that the message names.
    """
    if len(payload) > MAX_BYTES or payload.count(b"[") + payload.count(b"{") > _MAX_BRACKETS:
        raise DroppedError(f"larger than {MAX_BYTES} bytes or {_MAX_BRACKETS} lists and objects")
    try:
        # As a float, a number of any length is quickly read.
        root = json.loads(payload, parse_int=float)
    except (ValueError, RecursionError):
        raise DroppedError("not JSON") from None
    lists = list(_find_price_lists(root, 1.0, 0))
    if not lists:
        raise DroppedError('no prices in it: send a list like [{"start": ..., "end": ..., "price": 0.3}]')
    if sum(len(items) for items, _ in lists) > MAX_PRICES:
        raise DroppedError(f"more than {MAX_PRICES} prices")
    given = money.unit_of(unit).divisor if unit else None
    entries: dict[float, _Entry] = {}
    for items, divisor in lists:
        for item in items:
            entry = _parse_entry(item, given or _divisor(item, divisor))
            if entries.setdefault(entry.start, entry) != entry:
                raise DroppedError("two prices for one time: send those of one area or home")
    return list(_to_stretches([entries[start] for start in sorted(entries)]))


def _find_price_lists(node: object, divisor: float, depth: int) -> Iterator[tuple[list[Any], float]]:
    """Yields each list of prices, with the divisor of the unit that an object around it names."""
    if depth > _MAX_DEPTH:
        raise DroppedError(f"nested more than {_MAX_DEPTH} levels deep")
    if isinstance(node, dict):
        divisor = _divisor(node, divisor)
        # evcc's forecast has lists of the same shape for the sun, CO2 and feed-in.
        inner = [node["grid"]] if "grid" in node else node.values()
    elif not isinstance(node, list):
        return
    elif any(map(_is_entry, node)) or (not node and depth == 0):
        yield node, divisor
        return
    else:
        inner = node
    for one in inner:
        yield from _find_price_lists(one, divisor, depth + 1)


def _is_entry(item: object) -> bool:
    return isinstance(item, dict) and not (
        item.keys().isdisjoint(_START_KEYS) or item.keys().isdisjoint(_PRICE_KEYS)
    )


def _divisor(node: object, inherited: float) -> float:
    """Returns what to divide this object's prices by to get a price per kWh."""
    if not isinstance(node, dict):
        return inherited
    # Nord Pool and aWATTar give prices per MWh.
    if "entryPerArea" in node or "marketprice" in node:
        inherited = 1000.0
    if isinstance(unit := node.get("unit"), str):
        try:
            inherited = money.unit_of(f"/{unit}" if unit.lower() in ("kwh", "mwh") else unit).divisor or 1.0
        except ValueError:
            raise DroppedError("unit: not a price's, like EUR/kWh, ct/kWh or EUR/MWh") from None
    return inherited * 100 if node.get("price_in_cents") is True else inherited


def _parse_entry(item: _Object, divisor: float) -> _Entry:
    if not _is_entry(item):
        raise DroppedError("an entry lacks its start or its price")
    start = _first_value(item, _START_KEYS)
    end = _first_value(item, _END_KEYS)
    price = _first_value(item, _PRICE_KEYS)
    if isinstance(price, dict) and "entryPerArea" in item:
        if len(price) != 1:
            raise DroppedError("entryPerArea: send the prices of one area")
        (price,) = price.values()
    if price is not None and not (isinstance(price, float) and abs(price / divisor) < money.MAX_PRICE):
        raise DroppedError(f"price: not a number under {money.MAX_PRICE:.0f} a kWh")
    per_kwh = None if price is None else round(price / divisor, 9)
    return _Entry(_parse_time(start), None if end is None else _parse_time(end), per_kwh)


def _first_value(item: _Object, keys: tuple[str, ...]) -> Any:
    return next((item[key] for key in keys if key in item), None)


def _parse_time(value: object) -> float:
    """Returns Unix time, from ISO 8601 with an offset or from Unix time in seconds or milliseconds."""
    at = 0.0
    if isinstance(value, float):
        at = value if value < _YEAR_3000 else value / 1000
    elif isinstance(value, str):
        try:
            parsed = datetime.fromisoformat(value)
            at = parsed.timestamp() if parsed.tzinfo else 0.0
        except ValueError:
            pass
    if not _YEAR_2000 <= at < _YEAR_3000:
        raise DroppedError("a time must be in ISO 8601 with an offset, or Unix time, from the year 2000 on")
    return at


def _to_stretches(entries: list[_Entry]) -> Iterator[Stretch]:
    """Yields each price with its end. Where none is given, it holds for an hour or for a shorter step."""
    edges = [-inf, *(entry.start for entry in entries), inf]
    steps = [then - at for at, then in pairwise(edges)]
    for entry, (before_s, after_s) in zip(entries, pairwise(steps), strict=False):
        # After quarter hours, a longer step is a gap, unless it is the first of full hours.
        span_s = after_s if after_s == _HOUR_S else min(before_s, after_s, _HOUR_S)
        end = entry.start + span_s if entry.end is None else entry.end
        if end - entry.start < _SHORTEST_S or end > entry.start + after_s:
            raise DroppedError("each price must hold for a minute or more, and end before the next starts")
        if entry.per_kwh is not None:
            yield entry.start, end, entry.per_kwh
