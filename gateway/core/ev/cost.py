"""What a charge has cost, beside a baseline: what charging at once would have cost."""

from dataclasses import dataclass, replace

from gateway.core.ev.energy import Tally
from gateway.core.model.prices import Prices

# A few seconds without a price, as after a restart, do not spoil the sum.
_MAX_UNPRICED_WH = 100.0


@dataclass(frozen=True, slots=True)
class Bill:
    cost: float = 0.0
    unpriced_wh: float = 0.0
    # The baseline: a car that takes all that the limits allow from the plug-in on, until it has the target.
    at_once_wh: float = 0.0
    at_once_cost: float = 0.0
    at_once_unpriced_wh: float = 0.0


@dataclass(frozen=True, slots=True)
class FlatOut:
    """What the baseline's car can draw from the grid, and gain in its battery, between two times."""

    start: float
    end: float
    draw_w: float
    gain_w: float


def costs(bill: Bill | None, battery_wh: float) -> tuple[float | None, float | None]:
    """Returns the cost so far, and the baseline's for as much energy. None where a price was missing."""
    if bill is None or bill.unpriced_wh > _MAX_UNPRICED_WH:
        return None, None
    if bill.at_once_unpriced_wh > _MAX_UNPRICED_WH:
        return bill.cost, None
    if not bill.at_once_wh:
        return bill.cost, bill.cost
    return bill.cost, bill.at_once_cost * battery_wh / bill.at_once_wh


def add_actual_cost(bill: Bill | None, before: Tally, after: Tally, prices: Prices, surplus_w: float) -> Bill:
    """Returns the bill with the energy between two tallies. `surplus_w` is this car's part of the surplus."""
    bill = bill or Bill(unpriced_wh=before.grid_wh)
    energy_wh = after.grid_wh - before.grid_wh
    price = _mixed_price(prices, before.at, after.at, before.power_w or after.power_w or 0.0, surplus_w)
    if price is None:
        return replace(bill, unpriced_wh=bill.unpriced_wh + energy_wh)
    return replace(bill, cost=bill.cost + price * energy_wh / 1000)


def add_baseline_cost(
    bill: Bill, flat_out: FlatOut, goal_wh: float, prices: Prices, surplus_w: float
) -> Bill:
    """Returns the bill after the baseline's car has charged for that time, or until it has `goal_wh`."""
    hours = min((flat_out.end - flat_out.start) / 3600, (goal_wh - bill.at_once_wh) / flat_out.gain_w)
    if hours <= 0:
        return bill
    bill = replace(bill, at_once_wh=bill.at_once_wh + flat_out.gain_w * hours)
    price = _mixed_price(prices, flat_out.start, flat_out.start + hours * 3600, flat_out.draw_w, surplus_w)
    if price is None:
        return replace(bill, at_once_unpriced_wh=bill.at_once_unpriced_wh + flat_out.draw_w * hours)
    return replace(bill, at_once_cost=bill.at_once_cost + price * flat_out.draw_w * hours / 1000)


def _mixed_price(prices: Prices, start: float, end: float, power_w: float, surplus_w: float) -> float | None:
    """Returns the price of a kWh at that power. The part from the surplus costs what it would have earned."""
    grid_price = prices.mean(start, end)
    if grid_price is None:
        return None
    solar_share = min(1.0, max(0.0, surplus_w) / power_w) if power_w else 0.0
    return grid_price * (1 - solar_share) + prices.feed_in * solar_share
