"""A charger with its request."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gateway.core.ev.control.current_steps import CurrentSteps
from gateway.core.ev.control.request import Request
from gateway.core.ev.planning.job import ChargeJob
from gateway.core.ev.session import ChargerState
from gateway.core.settings import Charger

if TYPE_CHECKING:
    from gateway.core.ev.site.pressure import Pressure


@dataclass(frozen=True, slots=True)
class PlannedCharger:
    """A charger with its request, before the capacity is shared."""

    charger: Charger
    state: ChargerState
    steps: CurrentSteps
    job: ChargeJob | None
    request: Request
    pressure: "Pressure | None"

    @property
    def name(self) -> str:
        return self.charger.name
