"""How much a charge has taken: the charger's own counter where it is credible, else measured power."""

from dataclasses import dataclass, replace

from gateway.core.model.moments import Moment
from gateway.core.model.readings import ChargerReading
from gateway.core.settings import Charger

# Some counters move in steps of 100 Wh.
_COUNTER_STEP_WH = 200.0


@dataclass(frozen=True, slots=True)
class Tally:
    at: Moment
    grid_wh: float = 0.0
    battery_wh: float = 0.0
    # None while the charger is out of sight: then only its counter can tell what has flowed.
    power_w: float | None = None
    counter_wh: float | None = None
    counter_at: Moment = 0.0
    # The part of `grid_wh` that came from power readings since the counter last moved.
    provisional_wh: float = 0.0
    # The share that reached the battery at the last power seen.
    efficiency: float | None = None


def count(tally: Tally, charger: Charger, reading: ChargerReading) -> Tally:
    power_w = tally.power_w or 0.0
    grid_wh = power_w * max(0.0, reading.at - tally.at) / 3600
    efficiency = _efficiency(charger, power_w) if power_w > 0 else tally.efficiency
    provisional_wh = tally.provisional_wh + grid_wh
    counter_wh, counter_at = tally.counter_wh, tally.counter_at
    if reading.counter_wh is not None and reading.counter_wh != counter_wh:
        possible_wh = 2 * charger.full_power_w * max(0.0, reading.at - counter_at) / 3600 + _COUNTER_STEP_WH
        if counter_wh is not None and 0 < reading.counter_wh - counter_wh <= possible_wh:
            grid_wh += reading.counter_wh - counter_wh - provisional_wh
        counter_wh, counter_at, provisional_wh = reading.counter_wh, reading.at, 0.0
    share = _efficiency(charger, charger.full_power_w) if efficiency is None else efficiency
    return Tally(
        at=reading.at,
        grid_wh=max(0.0, tally.grid_wh + grid_wh),
        battery_wh=max(0.0, tally.battery_wh + grid_wh * share),
        power_w=reading.power_w,
        counter_wh=counter_wh,
        counter_at=counter_at,
        provisional_wh=provisional_wh,
        efficiency=efficiency,
    )


def out_of_sight(tally: Tally) -> Tally:
    return replace(tally, power_w=None)


def _efficiency(charger: Charger, power_w: float) -> float:
    return charger.efficiency.battery_w(power_w) / power_w
