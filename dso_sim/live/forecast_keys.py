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
        """Builds the forecast for a day that begins 8 hours before the mean arrival, when few cars charge."""
        begins_s = (seconds_of(self.arrival) - _DAY_BEGINS_BEFORE_S) % 86400
        steps = ceil(86400 / step_s)
        base_load = Daily(self.base_load, UTC)
        base_load_w = np.array([base_load.at(begins_s + (step + 0.5) * step_s) for step in range(steps)])
        step_wh = self.charger * step_s / 3600
        forecast = Forecast(
            step_s=step_s,
            arrivals=normal_arrivals(
                self.cars, _DAY_BEGINS_BEFORE_S / step_s, self.arrival_sd / step_s, steps
            ),
            need_steps=np.linspace(*self.need, 200) / step_wh,
            base_load=base_load_w / self.charger,
        )
        return AutoQuota(datetime.fromtimestamp(begins_s, UTC).time(), zone, forecast)
