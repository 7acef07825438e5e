"""What is remembered of the site's last plan. Each car's promise and schedule are in its session."""

from collections.abc import Mapping
from dataclasses import dataclass

from gateway.core.ev.planning.schedule import Run
from gateway.core.model.moments import Moment


@dataclass(frozen=True, slots=True)
class CarForecast:
    """When a car will charge if no more limits come. It is for the session and the target that it names."""

    plugged_in: float
    energy_wh: float
    deadline: float
    runs: tuple[Run, ...]
    # Whether the runs reach the target.
    is_complete: bool


@dataclass(frozen=True, slots=True)
class SitePlan:
    made_at: Moment
    # What it was made from (see `plan_basis.py`): for the whole site, and for each car that wanted energy.
    site_basis: object
    car_bases: Mapping[str, object]
    # When the promises were last reviewed.
    reviewed_at: Moment
    # None until it has been worked out. While a new plan is being made, it is the last plan's.
    forecast: Mapping[str, CarForecast] | None = None
    # The first forecast under this plan, against which it shows whether the schedules still fit.
    first_forecast: Mapping[str, CarForecast] | None = None
