"""The forecast that `quota: auto` starts each day from."""

from datetime import UTC, datetime, time, tzinfo
from math import ceil
from typing import Annotated

import numpy as np
from pydantic import Field

from dso_sim.live.settings import AutoQuota, Daily
from dso_sim.programs.forecast import Forecast, normal_arrivals
from dso_sim.yaml_types import DailyPower, LoadPower, TimeOfDay, seconds_of, spread
from gateway.base import units
from gateway.base.fields import Section, between

_DAY_BEGINS_BEFORE_S = 8 * 3600


class ForecastSection(Section):
    cars: int = Field(ge=1, le=10**7)
    arrival: TimeOfDay = time(18)
    arrival_sd: Annotated[float, between(units.duration_s, "1min", "4h")] = 3600.0
    need: Annotated[tuple[float, float], spread(units.energy_wh, "0.01 kWh", "1000 kWh")] = (
        10_400.0,
        52_000.0,
    )
    charger: LoadPower = 11_000.0
    base_load: DailyPower = ((time(), 0.0),)

    def quota(self, step_s: float, zone: tzinfo) -> AutoQuota:
        begins_s, steps = (seconds_of(self.arrival) - _DAY_BEGINS_BEFORE_S) % 86400, ceil(86400 / step_s)
        base_load = Daily(self.base_load, UTC)
        forecast = Forecast(
            step_s,
            normal_arrivals(self.cars, _DAY_BEGINS_BEFORE_S / step_s, self.arrival_sd / step_s, steps),
            np.linspace(*self.need, 200) / (self.charger * step_s / 3600),
            np.array([base_load.at(begins_s + (step + 0.5) * step_s) for step in range(steps)])
            / self.charger,
        )
        return AutoQuota(datetime.fromtimestamp(begins_s, UTC).time(), zone, forecast)
