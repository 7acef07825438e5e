"""The paper's f: how much of the power drawn from the grid reaches the battery."""

from dataclasses import dataclass

from gateway.core.model.curves import Point, interpolate


@dataclass(frozen=True, slots=True)
class Formula:
    """f(z) = eta z - rho z^2 - standby: a constant efficiency, the paper's quadratic, or the default."""

    eta: float
    rho_per_w: float = 0.0
    standby_w: float = 0.0

    def battery_w(self, grid_w: float) -> float:
        return max(0.0, (self.eta - self.rho_per_w * grid_w) * grid_w - self.standby_w)


@dataclass(frozen=True, slots=True)
class Table:
    """Measured (grid power, efficiency) points in rising order of power."""

    points: tuple[Point, ...]

    def battery_w(self, grid_w: float) -> float:
        return grid_w * interpolate(self.points, grid_w)


Efficiency = Formula | Table

# The line through the mean losses of ADAC's four cars: 16.4% at 2.3 kW and 8.2% at 11 kW.
TYPICAL_CAR = Formula(eta=0.94, standby_w=240.0)


def quadratic(eta: float, loss: float, full_power_w: float) -> Formula:
    """The paper's curve, with `loss` the share of eta that is lost at full power."""
    return Formula(eta, rho_per_w=loss * eta / full_power_w)
