"""The conditions of "guaranteed" that the gateway can watch. docs/promise.md has them all.

A condition is a function that returns a reason if it is known not to hold, and else None. The guarantee is
withdrawn while any in `_CONDITIONS` does. Two more are a matter of degree, since spare time may make up for
them: a car that is steadily slow, and other loads that take more than planned. For those, `outlook.py` works
out the worst case with things as they are now, using `leave_room_for`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import inf

from gateway.core.ev.control.current_steps import restrict_steps
from gateway.core.ev.planning.job import ChargeJob
from gateway.core.ev.session import ChargerState, Session
from gateway.core.grid.base_load import BaseLoad
from gateway.core.grid.capacity import Capacity
from gateway.core.grid.claim import Claim, Room
from gateway.core.limits.ledger import Ledger, is_broken
from gateway.core.model.readings import ChargerCommand
from gateway.core.model.reasons import Reason
from gateway.core.settings import Home

# Longer than a car takes to start, and than it takes to measure a car that is steadily slow.
_BEHIND_S = 120.0
# A charger may round its set-point down by this much.
_ROUNDING_A = 1.0


@dataclass(frozen=True, slots=True)
class Situation:
    """One session after a decision, with all that bears on its deadline."""

    home: Home
    name: str
    state: ChargerState
    session: Session
    command: ChargerCommand
    # None if there is no worst case to plan with.
    job: ChargeJob | None
    ledger: Ledger
    capacity: Capacity
    base_load: BaseLoad
    # Of every load, by name.
    claims: Mapping[str, Claim]
    now: float

    @property
    def depends_on_meter(self) -> bool:
        """Whether the plan does: under a fuse, or where limits cover the house. It never counts on sun."""
        mains = self.home.mains
        return mains is not None and (mains.usable_a < inf or mains.covered)


def find_broken_condition(situation: Situation) -> Reason | None:
    """Returns why nothing can be promised about this charge, or None if no condition is known to fail."""
    return next(filter(None, (condition(situation) for condition in _CONDITIONS)), None)


def leave_room_for(situation: Situation, job: ChargeJob, taken_w: Mapping[str, float]) -> ChargeJob | None:
    """Returns the job if the household goes on as it is now, and the other loads take that much throughout.

    It is None if that leaves no room for the lowest current.
    """
    capacity = situation.capacity
    mains = situation.home.mains
    power_w = capacity.planned_w
    if mains and mains.covered and situation.base_load.estimates:
        power_w = min(power_w, capacity.most_w - situation.base_load.recent_peak.power_w)
    left_w = power_w - sum(taken_w.values())
    power_w = min(job.steps.capacity_w, left_w)
    above_fuse_w = min(job.above_fuse_w, left_w - power_w) if power_w < left_w else 0.0

    room = Room(inf, tuple(map(min, capacity.planned_a, capacity.fuse_a)), unbalanced_a=capacity.unbalanced_a)
    for name, watts in taken_w.items():
        room.take(situation.claims[name], watts)
    own = situation.claims[situation.name]
    current_a = room.free_w(own) * max(own.amps_per_watt) if own.amps_per_watt else inf
    steps = restrict_steps(job.steps, power_w, current_a)
    return replace(job, steps=steps, above_fuse_w=above_fuse_w) if steps.currents_a else None


def _charger_works(situation: Situation) -> Reason | None:
    if situation.command.state == "offline":
        return Reason("charger_silent")
    return Reason("charger_reports_fault") if situation.command.state == "fault" else None


def _car_draws(situation: Situation) -> Reason | None:
    is_idle = situation.session.response.stalled or situation.command.state == "waking"
    return Reason("car_takes_nothing") if is_idle else None


def _set_point_is_followed(situation: Situation) -> Reason | None:
    session = situation.session
    if session.response.disobeying:
        return Reason("ignores_set_point")
    if session.behind_since is None or situation.now - session.behind_since < _BEHIND_S:
        return None
    holds_less = session.response.offered_a < session.pacing.current_a - _ROUNDING_A
    return Reason("ignores_set_point" if holds_less else "car_is_slower")


def _phases_switch(situation: Situation) -> Reason | None:
    return Reason("phase_switch_failed") if situation.state.phase_state.failed else None


def _meter_is_reliable(situation: Situation) -> Reason | None:
    problem = situation.capacity.meter_problem
    if problem and situation.depends_on_meter:
        return Reason("meter_unreliable", {"why": problem})
    return None


def _contract_is_kept(situation: Situation) -> Reason | None:
    contract = situation.home.contract
    if contract and is_broken(situation.ledger, contract, situation.now):
        return Reason("contract_broken")
    return None


def _cuts_outlast_the_pause(situation: Situation) -> Reason | None:
    """If the gateway has slowed the car, it cuts pauses short instead, and the guarantee stands."""
    pacing = situation.session.pacing
    if situation.home.contract and pacing.had_short_cut and not pacing.held_back:
        return Reason("short_cuts")
    return None


# If several fail, the first is the one that is shown.
_CONDITIONS: tuple[Callable[[Situation], Reason | None], ...] = (
    _charger_works,
    _car_draws,
    _set_point_is_followed,
    _phases_switch,
    _meter_is_reliable,
    _contract_is_kept,
    _cuts_outlast_the_pause,
)
