"""Germany's §14a EnWG: the power that the controllable devices share while the operator dims them."""

from collections.abc import Sequence

_EACH_W = 4200.0
_LARGE_W = 11_000.0
_LARGE_SHARE = 0.4
# The factor for one device, for two, and so on. The last holds for nine or more.
_FACTORS = (0.0, 0.80, 0.75, 0.70, 0.65, 0.60, 0.55, 0.50, 0.45)


def shared_budget_w(chargers_w: Sequence[float], heat_pumps_w: float, cooling_w: float) -> float:
    """Returns the power that the devices share.

    Devices count if they are above 4.2 kW. All heat pumps are one device, and so is all cooling.
    """
    count = max(1, sum(power_w > _EACH_W for power_w in (*chargers_w, heat_pumps_w, cooling_w)))
    largest_w = max(heat_pumps_w, cooling_w)
    first_w = _LARGE_SHARE * largest_w if largest_w > _LARGE_W else _EACH_W
    return round(first_w + (count - 1) * _FACTORS[min(count, len(_FACTORS)) - 1] * _EACH_W, 3)
