"""What the loads draw, as far as that is known: for the status, the chart and the record under a limit."""

from gateway.core.model.readings import GridReading, Offline
from gateway.core.settings import Home
from gateway.core.step import Inputs, Step


def load_powers_w(home: Home, last: Step, inputs: Inputs) -> dict[str, float | None]:
    """Returns each load's power, or None where it is not known.

    A heater with no measurement counts at its rating while it may run.
    """
    presumed_w = {}
    for heater in home.heaters:
        may_run = not last.switches[heater.name].off or last.state.heaters[heater.name].stuck
        presumed_w[heater.name] = heater.power_w if may_run else 0.0
    powers_w: dict[str, float | None] = {}
    for name, reading in {**inputs.chargers, **inputs.switches}.items():
        if isinstance(reading, Offline):
            powers_w[name] = None
        else:
            powers_w[name] = presumed_w.get(name) if reading.power_w is None else reading.power_w
    return powers_w


def trusted_grid_reading(last: Step, inputs: Inputs) -> GridReading | None:
    return inputs.grid if isinstance(inputs.grid, GridReading) and not last.capacity.meter_problem else None


def limited_power_w(home: Home, last: Step, inputs: Inputs) -> float | None:
    """Returns the power that a limit applies to, or None while a load or the meter cannot tell."""
    if home.mains and home.mains.covered:
        grid = trusted_grid_reading(last, inputs)
        return grid.power_w if grid else None
    for reading in inputs.chargers.values():
        if isinstance(reading, Offline) or (reading.is_estimate and reading.plug == "charging"):
            return None
    if any(isinstance(switch, Offline) for switch in inputs.switches.values()):
        return None
    rated_w = {}
    for appliance in home.appliances:
        is_running = last.switches[appliance.name].state == "running"
        rated_w[appliance.name] = appliance.power_w if is_running else 0.0
    powers_w = load_powers_w(home, last, inputs)
    return sum(rated_w[name] if power_w is None else power_w for name, power_w in powers_w.items())
