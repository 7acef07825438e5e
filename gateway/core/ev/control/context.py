"""What the chargers plan with in one decision."""

from dataclasses import dataclass

from gateway.core.ev.control.current_steps import CurrentSteps
from gateway.core.ev.planning.job import ChargeJob, ExpectedDraw, SessionContext
from gateway.core.ev.planning.worst_case import CompetingLoad
from gateway.core.ev.session import Session
from gateway.core.grid.allocation import Claim
from gateway.core.grid.capacity import Capacity
from gateway.core.limits.ledger import Ledger
from gateway.core.model.prices import Prices
from gateway.core.programs.broadcasts import Broadcasts
from gateway.core.settings import Charger, Home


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
class LoadsAhead:
    """The loads that are served before a car: the appliances, and the cars with earlier deadlines."""

    # The most that they can take, in all and on any one phase.
    competing: CompetingLoad
    competing_per_phase: CompetingLoad
    # What is taken until further notice, by loads that cannot be turned down.
    stuck_w: float
    # The solar surplus that they leave. None where there is no grid meter.
    surplus_w: float | None
    # What those cars are likely to take.
    expected_draws: tuple[ExpectedDraw, ...]


@dataclass(frozen=True, slots=True)
class ChargerContext:
    """What one charger plans with."""

    site: SiteConditions
    ahead: LoadsAhead
    # With the policy that the owner has chosen.
    charger: Charger
    steps: CurrentSteps
    # None if there is nothing to plan: no target, or no worst case that can be trusted.
    job: ChargeJob | None
    # A car with a later deadline is at risk, so this one must charge flat out.
    makes_way: bool

    def for_session(self, session: Session) -> SessionContext:
        """Returns what the policies and the guarantee need to know about that session."""
        has_worst_case = self.site.home.has_worst_case
        return SessionContext(self.charger, session, self.steps, self.job, has_worst_case, self.site.now)
