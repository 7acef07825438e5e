"""What the chargers plan with in one decision."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gateway.core.ev.control.current_steps import CurrentSteps
from gateway.core.ev.planning.job import ChargeJob, SessionContext
from gateway.core.ev.planning.worst_case import CompetingLoad
from gateway.core.ev.session import ChargerState, Session
from gateway.core.grid.capacity import Capacity
from gateway.core.grid.claim import Claim
from gateway.core.limits.ledger import Ledger
from gateway.core.model.prices import Prices
from gateway.core.model.readings import ChargerReading, Offline
from gateway.core.programs.broadcasts import Broadcasts
from gateway.core.settings import Charger, Home

if TYPE_CHECKING:
    from gateway.core.ev.site.pressure import Pressure


@dataclass(frozen=True, slots=True)
class SiteConditions:
    """What is the same for every charger."""

    home: Home
    now: float
    ledger: Ledger
    broadcasts: Broadcasts
    prices: Prices
    clock_in_doubt: bool
    seed: str
    capacity: Capacity
    # What the chargers together could take without buying any. None where there is no grid meter.
    surplus_w: float | None
    # The other loads. Appliances come before a car's deadline, and heaters after it unless they are stuck on.
    appliances: CompetingLoad
    heaters: tuple[Claim, ...]


@dataclass(frozen=True, slots=True)
class ObservedCharger:
    """A charger as configured, with its latest reading and its state after that reading."""

    charger: Charger
    state: ChargerState
    reading: ChargerReading | Offline


@dataclass(frozen=True, slots=True)
class ChargerContext:
    """What one charger plans with."""

    site: SiteConditions
    # With the policy that the owner has chosen.
    charger: Charger
    steps: CurrentSteps
    # Its claim before it has asked for anything: its steps and phases, and what it draws.
    claim: Claim
    # None if there is nothing to plan: no target, or no worst case that can be trusted.
    job: ChargeJob | None
    # What other loads that cannot be turned down take until further notice.
    stuck_w: float
    # The solar surplus that the cars before it leave. None where there is no grid meter.
    surplus_w: float | None
    # None unless it shares the site, and has a deadline ahead.
    pressure: "Pressure | None"
    # How much more site time is needed, if the cars that wait unmeasured turn out to use fewer phases.
    unmeasured_s: float = 0.0

    def for_session(self, session: Session) -> SessionContext:
        """Returns what the policies and the guarantee need to know about that session."""
        home = self.site.home
        return SessionContext(
            self.charger, session, self.steps, self.job, home.has_worst_case, self.site.now, home.is_shared
        )
