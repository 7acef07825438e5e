"""One DDLS queue, as the operator's file and a study both write it."""

from math import ceil
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from gateway.base import units
from gateway.base.fields import Power, Section, between
from gateway.protocol.programs import MAX_CODE_STEPS


class QueueKeys(Section):
    power: Power | None = None
    duration: Annotated[float, between(units.duration_s, "0.2s", "24h")] | None = None
    profile: Annotated[tuple[Power, ...], Field(min_length=1)] | None = None
    arrivals_per_hour: Annotated[float, BeforeValidator(units.number)] = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.power is None) == (self.duration is None) == (self.profile is not None):
            raise ValueError("give either 'power' and 'duration', or a 'profile' with the power in each step")
        return self

    def code_kw(self, step_s: float) -> list[float]:
        """Returns the power in each step.

        A code that is too long is cut just beyond the limit, to be refused.
        """
        if self.profile:
            return [power_w / 1000 for power_w in self.profile]
        steps = min(MAX_CODE_STEPS + 1, ceil((self.duration or 0.0) / step_s - 1e-9))
        return [(self.power or 0.0) / 1000] * steps
