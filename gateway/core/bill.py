"""What a charge has cost, beside what charging at once would have."""

from dataclasses import dataclass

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
