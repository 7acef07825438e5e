"""What the planner is given: a charge as it stands, and the job of finishing it by its deadline."""

from bisect import bisect_right
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from gateway.core.ev.control.current_steps import OFF, CurrentSteps, highest_within
from gateway.core.ev.planning.worst_case import CompetingLoad, Spending, worst_spending
from gateway.core.ev.session import Session, Target
from gateway.core.limits.contract import Contract
from gateway.core.limits.timeline import Timeline, in_force
from gateway.core.settings import Charger

# No limit comes but those announced. That is so in a house that nobody can limit. In any other house without
# a contract, a policy that waits plans as if it were so.
NO_CONTRACT = Contract(0.0, 0.0, 0.0, 86400.0)
_LEAST_SHARE = 1e-6


class FreePower(NamedTuple):
    """What the other cars' schedules leave for a car, from `start` until the next such entry."""

    start: float
    power_w: float


@dataclass(frozen=True, slots=True)
class ChargeJob:
    """A session with a target, under a contract that can be trusted."""

    contract: Contract
    timeline: Timeline
    charger: Charger
    session: Session
    target: Target
    # The steps that a plan may count on. Under a tight fuse, these are only the charger's lower ones.
    steps: CurrentSteps
    now: float
    # The most that the appliances can take, for the guarantee.
    competing: CompetingLoad
    # What the other cars leave and what the heaters are likely to take, for the schedule.
    free_power: tuple[FreePower, ...] = ()
    heaters_w: tuple[float, ...] = ()
    # Under a tight fuse, the steps' capacity is what the fuse leaves. A cut takes this much before it bites.
    above_fuse_w: float = 0.0
    # How long the other cars' deadlines let this one wait, and how long before a guarantee would be lost.
    site_spare_s: float = inf
    site_slack_s: float = inf

    @property
    def finish_by(self) -> float:
        """When the car is planned to be ready in the worst case: its margin before the deadline."""
        return self.target.deadline - self.charger.margin_s

    @property
    def deepest_cut_w(self) -> float:
        """The most that the operator and the appliances together can take at any moment."""
        return self._biting_share * self.contract.deepest_cut_w + self.competing.peak_w

    @property
    def _biting_share(self) -> float:
        """The most of any cut that reaches below the fuse. That share is highest for the deepest cut."""
        deepest_w = self.contract.deepest_cut_w
        return max(_LEAST_SHARE, 1 - self.above_fuse_w / deepest_w) if deepest_w else 1.0

    def worst_spending(self, until: float, since: float | None = None) -> Spending:
        """Returns the most harmful cuts that can still come between `since`, by default now, and then."""
        since = self.now if since is None else since
        share = self._biting_share
        if share == 1:
            return worst_spending(self.contract, self.timeline, self.competing, since, until)
        # The share is only of the operator's cuts, so the appliances' part is first raised by as much.
        competing = CompetingLoad(self.competing.peak_w, self.competing.energy_wh / share)
        spending = worst_spending(self.contract, self.timeline, competing, since, until)
        return [(seconds, share * cut_w) for seconds, cut_w in spending]

    def allowed_step(self, at: float) -> int:
        """Returns the highest step that the limit announced for that time allows."""
        limit = in_force(self.timeline, at)
        if limit is None:
            return self.steps.top
        return highest_within(self.steps.claims_w, limit.limit_w - self.contract.base_load_w)

    def likely_step(self, at: float) -> int:
        """Returns the highest step that the announced limit and the other loads are likely to leave then."""
        free_w = self.steps.capacity_w
        if limit := in_force(self.timeline, at):
            free_w = min(free_w, limit.limit_w - self.contract.base_load_w)
        if begun_count := bisect_right(self.free_power, (at, inf)):
            free_w = min(free_w, self.free_power[begun_count - 1].power_w)
        for heater_w in self.heaters_w:
            # A car's lowest current comes before a heater.
            if highest_within(self.steps.claims_w, free_w - heater_w) != OFF:
                free_w -= heater_w
        return highest_within(self.steps.claims_w, free_w)


@dataclass(frozen=True, slots=True)
class SessionContext:
    """A session at one moment, as the policies and the guarantee see it, with or without a job."""

    charger: Charger
    session: Session
    # All that the charger can offer this car.
    steps: CurrentSteps
    # None if there is no target, or no worst case that can be trusted.
    job: ChargeJob | None
    has_worst_case: bool
    now: float
    # Its schedule is made by the site's plan, and not at a decision.
    is_shared: bool = False
