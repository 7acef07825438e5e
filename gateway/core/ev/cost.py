"""What a charge has cost, beside a baseline: what charging at once would have cost."""

from dataclasses import dataclass, replace
from math import isclose

from gateway.core.ev.energy import Tally
from gateway.core.model.prices import Prices

# A few seconds without a price, as after a restart, do not spoil the sum.
_MAX_UNPRICED_WH = 100.0
# The baseline's car charges on past the target, since the owner may raise it. No battery holds more.
_BASELINE_ENDS_WH = 200_000.0
# Bounds what is stored, also where the sun changes the price at every reading.
_LEAST_STRETCH_WH = 1000.0
# A long time between two decisions is priced in parts, since a target may end within it.
_PRICE_STEP_S = 900.0


@dataclass(frozen=True, slots=True)
class Stretch:
    """Energy that the baseline's car has put into its battery at about one price."""

    battery_wh: float
    cost: float = 0.0
    unpriced_wh: float = 0.0


@dataclass(frozen=True, slots=True)
class Bill:
    cost: float = 0.0
    unpriced_wh: float = 0.0
    # The baseline: a car that takes all that the limits allow from the plug-in on, until it has the target.
    at_once_wh: float = 0.0
    at_once_cost: float = 0.0
    at_once_unpriced_wh: float = 0.0
    # All that this car would have charged so far with no target, in order. The sums above are its first part.
    baseline: tuple[Stretch, ...] = ()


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
    bill: Bill, flat_out: FlatOut | None, goal_wh: float, prices: Prices, surplus_w: float
) -> Bill:
    """Returns the bill after the baseline's car has charged for that time, summed up to `goal_wh`.

    `flat_out` is None while a limit stops that car.
    """
    baseline = bill.baseline
    if not baseline and bill.at_once_wh:
        # An earlier release stored only the sums.
        baseline = (Stretch(bill.at_once_wh, bill.at_once_cost, bill.at_once_unpriced_wh),)
    if flat_out:
        baseline = _extend_baseline(baseline, flat_out, max(goal_wh, _BASELINE_ENDS_WH), prices, surplus_w)
    return _sum_baseline(replace(bill, baseline=baseline), goal_wh)


def _extend_baseline(
    baseline: tuple[Stretch, ...], flat_out: FlatOut, most_wh: float, prices: Prices, surplus_w: float
) -> tuple[Stretch, ...]:
    left_wh = most_wh - sum(stretch.battery_wh for stretch in baseline)
    start = flat_out.start
    while start < flat_out.end and left_wh > 0:
        end = min(flat_out.end, (start // _PRICE_STEP_S + 1) * _PRICE_STEP_S)
        stretch = _price_stretch(replace(flat_out, start=start, end=end), prices, surplus_w)
        baseline = _append_stretch(baseline, stretch)
        left_wh -= stretch.battery_wh
        start = end
    return baseline


def _sum_baseline(bill: Bill, goal_wh: float) -> Bill:
    """Returns the bill with the sums over the baseline's first `goal_wh`, or over all if it has less."""
    battery_wh = 0.0
    cost = 0.0
    unpriced_wh = 0.0
    for stretch in bill.baseline:
        if battery_wh >= goal_wh:
            break
        left_wh = goal_wh - battery_wh
        share = left_wh / stretch.battery_wh if left_wh < stretch.battery_wh else 1.0
        battery_wh += share * stretch.battery_wh
        cost += share * stretch.cost
        unpriced_wh += share * stretch.unpriced_wh
    return replace(bill, at_once_wh=battery_wh, at_once_cost=cost, at_once_unpriced_wh=unpriced_wh)


def _price_stretch(flat_out: FlatOut, prices: Prices, surplus_w: float) -> Stretch:
    hours = (flat_out.end - flat_out.start) / 3600
    price = _mixed_price(prices, flat_out.start, flat_out.end, flat_out.draw_w, surplus_w)
    if price is None:
        return Stretch(flat_out.gain_w * hours, unpriced_wh=flat_out.draw_w * hours)
    return Stretch(flat_out.gain_w * hours, cost=price * flat_out.draw_w * hours / 1000)


def _append_stretch(baseline: tuple[Stretch, ...], new: Stretch) -> tuple[Stretch, ...]:
    """Adds the stretch. It joins the last one if that has the same price, or is still short."""
    if not baseline:
        return (new,)
    last = baseline[-1]
    is_same_price = isclose(last.cost * new.battery_wh, new.cost * last.battery_wh, rel_tol=1e-3)
    if not is_same_price and last.battery_wh >= _LEAST_STRETCH_WH:
        return (*baseline, new)
    joined = Stretch(
        last.battery_wh + new.battery_wh, last.cost + new.cost, last.unpriced_wh + new.unpriced_wh
    )
    return (*baseline[:-1], joined)


def _mixed_price(prices: Prices, start: float, end: float, power_w: float, surplus_w: float) -> float | None:
    """Returns the price of a kWh at that power. The part from the surplus costs what it would have earned."""
    grid_price = prices.mean(start, end)
    if grid_price is None:
        return None
    solar_share = min(1.0, max(0.0, surplus_w) / power_w) if power_w else 0.0
    return grid_price * (1 - solar_share) + prices.feed_in * solar_share
