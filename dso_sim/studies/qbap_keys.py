"""The keys of the QBAP study."""

from datetime import time
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from dso_sim.studies.feeder import Terms
from dso_sim.studies.model import StudyKeys
from dso_sim.studies.sources import ChargesFile, PowerFile
from dso_sim.yaml_types import LoadPower, Span, TimeOfDay, listed, spread, whole_steps
from gateway.base import units
from gateway.base.fields import Power, Section, Share, between

_MAX_HOMES = 5_000_000
# Each step beyond the first window is kept for each home, until it has slid out.
_MAX_KEPT = 60_000_000


def _parse_quota(raw: object) -> int | float | Literal["auto"]:
    """Returns a number of homes as an int, a share of them as a float, or "auto"."""
    if raw in ("auto", "adaptive"):
        return "auto"
    if isinstance(raw, str) and raw.isascii() and raw.isdecimal() and len(raw) < 10:
        return int(raw)
    if isinstance(raw, str) and raw.endswith("%") and (share := units.share(raw)) <= 1:
        return float(share)
    raise ValueError("give a number of homes, a share of them like 61%, or auto")


class _ForecastKeys(Section):
    """What the operator expects, where that differs from what happens."""

    cars: Share | None = None
    arrival: TimeOfDay | None = None
    arrival_sd: Span | None = None


class Keys(StudyKeys):
    REPLACES: ClassVar = {"charges": ("arrival_sd", "need"), "base_load": ("base_mean", "base_sd")}

    homes: int = Field(ge=1, le=_MAX_HOMES)
    quota: Annotated[int | float | Literal["auto"], PlainValidator(_parse_quota)]
    compare: Annotated[tuple[Literal["adaptive", "mcap", "bound"], ...], BeforeValidator(listed)]
    min_power: Power
    charger: LoadPower
    max_reduction: Span
    window: Annotated[float, between(units.duration_s, "1h", "48h")]
    detection: Literal["meter", "status"]
    epsilon: Annotated[float, between(units.power_w, "1 W", "1 kW")]
    given_start: TimeOfDay | None = Field(None, alias="start")
    duration: Annotated[float, between(units.duration_s, "1h", "72h")]
    step: Annotated[float, between(units.duration_s, "5min", "1h")]
    ready_by: TimeOfDay
    cars: Share
    arrival: TimeOfDay
    arrival_sd: Span
    need: Annotated[tuple[float, float], spread(units.energy_wh, "0.01 kWh", "1000 kWh")]
    base_mean: Power
    base_sd: Power
    charges: ChargesFile | None = None
    base_load: PowerFile | None = None
    forecast: _ForecastKeys = Field(default_factory=lambda: _ForecastKeys.model_validate({}))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        duration_steps = whole_steps("duration", self.duration, self.step)
        beyond = duration_steps - whole_steps("window", self.window, self.step)
        if self.max_reduction > self.window:
            raise ValueError("max_reduction is longer than the window")
        if self.detection == "meter" and 2 * self.epsilon > self.charger:
            raise ValueError("epsilon is for signalling: keep it under half of the charger's power")
        if beyond * self.homes > _MAX_KEPT:
            raise ValueError(
                f"a duration that far beyond the window allows {_MAX_KEPT // beyond} homes at most"
            )
        return self

    @property
    def start(self) -> time:
        """When the study begins: as given, or 6 hours before the mean arrival."""
        return self.given_start or self.arrival.replace(hour=(self.arrival.hour - 6) % 24)

    def terms(self) -> Terms:
        return Terms(
            self.min_power / 1000,
            self.charger / 1000,
            self.max_reduction / self.step,
            round(self.window / self.step),
            round(self.duration / self.step),
            self.epsilon / 1000 if self.detection == "meter" else None,
        )

    @property
    def quota_homes(self) -> int | None:
        """The fixed quota as a number of homes, or None for the adaptive one."""
        if self.quota == "auto":
            return None
        return round(self.quota * self.homes) if isinstance(self.quota, float) else self.quota
