"""What a charge has cost, beside what charging at once would have."""

from dataclasses import dataclass, replace

from gateway.core.ev.energy import Tally
from gateway.core.model.prices import Prices

# A few seconds without a price, as after a restart, do not spoil the sum.
_UNPRICED_WH = 100.0


@dataclass(frozen=True, slots=True)
class Bill:
    cost: float = 0.0
    unpriced_wh: float = 0.0
    # An imagined car that takes all that the limits allow from the plug-in on, until it has the target.
    at_once_wh: float = 0.0
    at_once_cost: float = 0.0
    at_once_unpriced_wh: float = 0.0


def costs(bill: Bill | None, battery_wh: float) -> tuple[float | None, float | None]:
    """So far, and for as much energy at once. None where a price was missing."""
    if bill is None or bill.unpriced_wh > _UNPRICED_WH:
        return None, None
    if bill.at_once_unpriced_wh > _UNPRICED_WH:
        return bill.cost, None
    return bill.cost, bill.at_once_cost * battery_wh / bill.at_once_wh if bill.at_once_wh else bill.cost


def charged(bill: Bill | None, before: Tally, after: Tally, prices: Prices, sun_w: float) -> Bill:
    """`sun_w` is the car's part of the surplus."""
    bill, energy_wh = bill or Bill(unpriced_wh=before.grid_wh), after.grid_wh - before.grid_wh
    price = _price(prices, before.at, after.at, before.power_w or after.power_w or 0.0, sun_w)
    if price is None:
        return replace(bill, unpriced_wh=bill.unpriced_wh + energy_wh)
    return replace(bill, cost=bill.cost + price * energy_wh / 1000)


def imagined(
    bill: Bill,
    span: tuple[float, float],
    goal_wh: float,
    draw_w: float,
    gain_w: float,
    prices: Prices,
    sun_w: float,
) -> Bill:
    start = span[0]
    hours = min((span[1] - start) / 3600, (goal_wh - bill.at_once_wh) / gain_w)
    if hours <= 0:
        return bill
    bill = replace(bill, at_once_wh=bill.at_once_wh + gain_w * hours)
    if (price := _price(prices, start, start + hours * 3600, draw_w, sun_w)) is None:
        return replace(bill, at_once_unpriced_wh=bill.at_once_unpriced_wh + draw_w * hours)
    return replace(bill, at_once_cost=bill.at_once_cost + price * draw_w * hours / 1000)


def _price(prices: Prices, start: float, end: float, power_w: float, sun_w: float) -> float | None:
    price, sunny = prices.mean(start, end), min(1.0, max(0.0, sun_w) / power_w) if power_w else 0.0
    return None if price is None else price * (1 - sunny) + prices.feed_in * sunny
