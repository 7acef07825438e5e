"""What cars that share a connection leave each other. The one with the earlier deadline comes first."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, inf

from gateway.core.ev.control.context import LoadsAhead
from gateway.core.ev.control.current_steps import OFF, CurrentSteps
from gateway.core.ev.control.request import Request
from gateway.core.ev.planning.job import ChargeJob, ExpectedDraw
from gateway.core.ev.planning.threshold import needed_s, slack_s
from gateway.core.ev.planning.worst_case import CompetingLoad
from gateway.core.ev.session import ChargerState
from gateway.core.settings import Charger

# Cars that make way go on doing so until the later car has this much time beyond its margin.
_MAKE_WAY_BEYOND_S = 600.0
# The end of an expected draw is rounded up to this.
_ROUND_END_TO_S = 900.0


@dataclass(frozen=True, slots=True)
class PlannedCharger:
    """A charger with its request, before the capacity is shared."""

    charger: Charger
    state: ChargerState
    steps: CurrentSteps
    job: ChargeJob | None
    request: Request

    @property
    def name(self) -> str:
        return self.charger.name


def rank_by_deadline(state: ChargerState) -> float:
    """Returns the key by which chargers are sorted. A car with no target, or that takes nothing, is last.

    An empty charger is first: it asks for nothing, but its car may come with the earliest deadline.
    """
    session = state.session
    if session is None:
        return -inf
    return session.target.deadline if session.target and not session.response.stalled else inf


def add_car_ahead(ahead: LoadsAhead, planned: PlannedCharger) -> LoadsAhead:
    """Returns the loads that come before the next car: those before this one, and this one."""
    competing = _as_competing_load(planned)
    claim = planned.request.claim
    session = planned.state.session
    phases = session.car.phases if session else planned.charger.phases
    per_phase = CompetingLoad(competing.peak_w / phases, competing.energy_wh / phases)

    surplus_w = ahead.surplus_w
    if (
        surplus_w is not None
        and planned.charger.policy == "solar"
        and planned.request.command.state == "charging"
    ):
        wanted_w = 0.0 if claim.want == OFF else planned.steps.draws_w[claim.want]
        surplus_w -= max(claim.stuck_w, wanted_w)
    return LoadsAhead(
        competing=ahead.competing + competing,
        competing_per_phase=ahead.competing_per_phase + per_phase,
        stuck_w=ahead.stuck_w + claim.stuck_w,
        surplus_w=surplus_w,
        expected_draws=ahead.expected_draws + _expect_draws(planned),
    )


def count_cars_making_way(in_order: Sequence[PlannedCharger]) -> int:
    """Returns how many of the first cars must charge flat out, because a car after them is at risk.

    Whatever an earlier car puts off, it takes later, when the car at risk needs the power.
    """
    for place in reversed(range(1, len(in_order))):
        holding_back = [planned for planned in in_order[:place] if _holds_back(planned)]
        if holding_back and _is_at_risk(in_order[place], holding_back):
            return place
    return 0


def _holds_back(planned: PlannedCharger) -> bool:
    """Returns whether the car charges more slowly than it could, now or later in its schedule."""
    session = planned.state.session
    is_slower = planned.request.claim.want < planned.steps.top or bool(session and session.schedule)
    return is_slower and planned.request.command.state in ("charging", "waiting")


def _is_at_risk(planned: PlannedCharger, cars_ahead: Sequence[PlannedCharger]) -> bool:
    job = planned.job
    if job is None or job.session.ready_at is not None or job.session.response.stalled:
        return False
    # Hysteresis: it takes more to send a car ahead flat out than to keep it so.
    is_helped = any(ahead.request.claim.present == ahead.steps.top for ahead in cars_ahead)
    margin_s = job.charger.margin_s + _MAKE_WAY_BEYOND_S if is_helped else job.charger.margin_s / 2
    return slack_s(job, job.target.deadline - margin_s, job.steps.top) < 0


def _expect_draws(planned: PlannedCharger) -> tuple[ExpectedDraw, ...]:
    """Returns what the car is likely to draw, and when.

    The result is coarse so that it seldom changes, since each change has the later cars plan anew.
    """
    job = planned.job
    session = planned.state.session
    steps = planned.steps
    if job is None or session is None or session.ready_at is not None:
        return ()
    if session.schedule and not job.makes_way:
        return tuple(
            ExpectedDraw(run.start, run.end, steps.claims_w[max(0, steps.step_at(run.current_a))])
            for run in session.schedule.runs
        )
    step = min(planned.request.claim.want, job.steps.top)
    if step == OFF or (session.solar and not job.makes_way):
        return ()
    end = job.now + min(needed_s(job, step), job.target.deadline - job.now)
    return (ExpectedDraw(-inf, ceil(end / _ROUND_END_TO_S) * _ROUND_END_TO_S, steps.claims_w[step]),)


def _as_competing_load(planned: PlannedCharger) -> CompetingLoad:
    """Returns the most that the car can take from later ones. An empty charger counts with its usual car."""
    state = planned.state
    steps = planned.steps
    if state.session:
        missing_wh = state.session.missing_wh
    else:
        targets = [state.next_target] if state.next_target else [planned.charger.usual, *state.week.values()]
        missing_wh = max((target.energy_wh for target in targets if target), default=0.0)
    if not 0 < missing_wh < inf or not steps.currents_a:
        return CompetingLoad()
    most_claimed_per_wh = max(
        claim_w / gain_w for claim_w, gain_w in zip(steps.claims_w, steps.gains_w, strict=True)
    )
    return CompetingLoad(steps.claims_w[-1], missing_wh * most_claimed_per_wh)
