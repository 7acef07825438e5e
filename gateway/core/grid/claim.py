"""What a load asks for, and the room that is left as loads are given power."""

from dataclasses import dataclass
from math import inf

from gateway.core.ev.control.current_steps import OFF
from gateway.core.grid.capacity import Capacity
from gateway.core.grid.flow import PerPhase


@dataclass(frozen=True, slots=True)
class Claim:
    """What one load asks for. A step is an index into `claims_w`, or OFF. A heater has only the step 0."""

    # The power that each step counts as, rising.
    claims_w: tuple[float, ...] = ()
    # The step that it is on now, and when it last started or stopped.
    present: int = OFF
    switched_at: float | None = None
    # The steps that it asks for in the rounds of `allocation.py`: to finish its minimum run or its cycle, to
    # meet its deadline, to run at all, and what it would like.
    keep: int = OFF
    need: int = OFF
    floor: int = OFF
    want: int = OFF
    # It is known to take no more than this step gives. Anything above is offered only if nobody wants it.
    useful: int | None = None
    # A car that the site's deadlines press has a tier. The tiers stand in the order of serving.
    tier: int | None = None
    # Among the cars that have no tier, a higher priority is served first. None for a load that is no car.
    priority: int | None = None
    # What it is measured to draw.
    drawing_w: float = 0.0
    # What it takes whatever it is told, as a charger does that is silent or does not obey.
    stuck_w: float = 0.0
    # Empty in a house with no bound on the current.
    amps_per_watt: PerPhase = ()
    # The safe current binds only chargers, and the bound on imbalance only cars on fewer than three phases.
    is_charger: bool = False
    is_unbalanced: bool = False

    def cost_w(self, step: int) -> float:
        """Returns the power that must be set aside for the load if it is given that step."""
        return max(self.stuck_w, 0.0 if step == OFF else self.claims_w[step])

    def of_use(self, step: int) -> int:
        """Returns that step, or a lower one if the load would take no more on it."""
        return step if self.useful is None else min(step, self.useful)

    def most_within_w(self, free_a: PerPhase) -> float:
        """Returns the power at which the load would take all that is free on one of its phases."""
        most_w = inf
        for free, amps in zip(free_a, self.amps_per_watt, strict=False):
            if amps and free < most_w * amps:
                most_w = free / amps
        return most_w


@dataclass(slots=True)
class Room:
    """What is still free under each bound. Taking and asking cost the same however many loads there are."""

    power_w: float
    # On each phase: for any load, for chargers, and for cars on fewer than three phases.
    any_a: PerPhase
    chargers_a: PerPhase = (inf, inf, inf)
    unbalanced_a: PerPhase = (inf, inf, inf)

    @staticmethod
    def at_present(capacity: Capacity) -> "Room":
        any_a = tuple(map(min, capacity.fuse_a, capacity.feed_a))
        return Room(capacity.power_w, any_a, capacity.safe_a, capacity.unbalanced_a)

    @staticmethod
    def for_planning(capacity: Capacity) -> "Room":
        """Returns what a plan may count on while no limit is in force."""
        return Room(capacity.planned_w, capacity.planned_a, unbalanced_a=capacity.unbalanced_a)

    def take(self, claim: Claim, power_w: float) -> None:
        """Gives the load that much more. A negative power gives it back."""
        if not power_w:
            return
        self.power_w -= power_w
        if claim.amps_per_watt:
            self.any_a = _less(self.any_a, claim, power_w)
            if claim.is_charger:
                self.chargers_a = _less(self.chargers_a, claim, power_w)
            if claim.is_unbalanced:
                self.unbalanced_a = _less(self.unbalanced_a, claim, power_w)

    def free_w(self, claim: Claim) -> float:
        """Returns how much more the load can have. It is negative if too much has been taken."""
        if not claim.amps_per_watt:
            return self.power_w
        free_w = min(self.power_w, claim.most_within_w(self.any_a))
        if claim.is_charger:
            free_w = min(free_w, claim.most_within_w(self.chargers_a))
        if claim.is_unbalanced:
            free_w = min(free_w, claim.most_within_w(self.unbalanced_a))
        return free_w


def _less(free_a: PerPhase, claim: Claim, power_w: float) -> PerPhase:
    first, second, third = claim.amps_per_watt
    return free_a[0] - power_w * first, free_a[1] - power_w * second, free_a[2] - power_w * third
