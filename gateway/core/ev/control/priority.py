"""What cars that share a connection leave each other. The one with the earlier deadline comes first."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, inf

from gateway.core.ev.control.current_steps import OFF, Ladder, highest_within
from gateway.core.ev.control.request import Wish
from gateway.core.ev.planning.threshold import Problem, Share, needed_s, slack_s
from gateway.core.ev.planning.worst_case import Rivals
from gateway.core.ev.session import ChargerState
from gateway.core.settings import Charger

_HELP_BEYOND_S = 600.0
_SHARE_GRAIN_S = 900.0


@dataclass(frozen=True, slots=True)
class Bid:
    name: str
    state: ChargerState
    ladder: Ladder
    problem: Problem | None
    wish: Wish


@dataclass(frozen=True, slots=True)
class Ahead:
    """What the loads that come before a car leave it."""

    rivals: Rivals
    # The same, on one phase.
    on_a_phase: Rivals
    stuck_w: float
    surplus_w: float | None
    shares: tuple[Share, ...]


def urgency(state: ChargerState) -> float:
    """An empty charger stands first: it asks for nothing, but its car may come with the earliest deadline."""
    session = state.session
    if session is None:
        return -inf
    return session.target.deadline if session.target and not session.response.stalled else inf


def behind(ahead: Ahead, charger: Charger, bid: Bid) -> Ahead:
    rival, claim, session = _as_rival(charger, bid.state, bid.ladder), bid.wish.claim, bid.state.session
    phases, surplus_w = session.car.phases if session else charger.phases, ahead.surplus_w
    if surplus_w is not None and charger.policy == "solar" and bid.wish.command.state == "charging":
        surplus_w -= (
            claim.stuck_w if claim.want == OFF else max(claim.stuck_w, bid.ladder.draws_w[claim.want])
        )
    return Ahead(
        ahead.rivals + rival,
        ahead.on_a_phase + Rivals(rival.peak_w / phases, rival.energy_wh / phases),
        ahead.stuck_w + claim.stuck_w,
        surplus_w,
        ahead.shares + _shares_of(bid),
    )


def making_way(found: Sequence[Bid]) -> int:
    """How many of the first cars must not hold back: what they put off, they take later from one at risk."""
    for place in reversed(range(1, len(found))):
        holding = [bid for bid in found[:place] if _holds_back(bid)]
        if holding and _is_at_risk(found[place], holding):
            return place
    return 0


def _holds_back(bid: Bid) -> bool:
    """Now, or later by its plan."""
    session = bid.state.session
    is_gentle = bid.wish.claim.want < bid.ladder.top or bool(session and session.schedule)
    return is_gentle and bid.wish.command.state in ("charging", "waiting")


def _is_at_risk(bid: Bid, ahead: Sequence[Bid]) -> bool:
    problem = bid.problem
    if problem is None or problem.session.ready_at is not None or problem.session.response.stalled:
        return False
    # It takes more to send a car flat out than to keep it so.
    is_helped = any(one.wish.claim.held == one.ladder.top for one in ahead)
    margin_s = problem.charger.margin_s + _HELP_BEYOND_S if is_helped else problem.charger.margin_s / 2
    return slack_s(problem, problem.target.deadline - margin_s, problem.ladder.top) < 0


def _shares_of(bid: Bid) -> tuple[Share, ...]:
    """In a form that seldom changes, since each change has the cars behind it plan anew."""
    problem, session, ladder = bid.problem, bid.state.session, bid.ladder
    if problem is None or session is None or session.ready_at is not None:
        return ()
    if session.schedule and not problem.makes_way:
        rungs = (max(0, highest_within(ladder.currents_a, run.current_a)) for run in session.schedule.runs)
        return tuple(
            (run.start, run.end, ladder.claims_w[rung])
            for run, rung in zip(session.schedule.runs, rungs, strict=True)
        )
    if (session.sun and not problem.makes_way) or (
        rung := min(bid.wish.claim.want, problem.ladder.top)
    ) == OFF:
        return ()
    end = problem.now + min(needed_s(problem, rung), problem.target.deadline - problem.now)
    return ((-inf, ceil(end / _SHARE_GRAIN_S) * _SHARE_GRAIN_S, ladder.claims_w[rung]),)


def _as_rival(charger: Charger, state: ChargerState, ladder: Ladder) -> Rivals:
    expected = [state.next_target] if state.next_target else [charger.usual, *state.week.values()]
    expected_wh = max((one.energy_wh for one in expected if one), default=0.0)
    missing_wh = state.session.missing_wh if state.session else expected_wh
    if not 0 < missing_wh < inf or not ladder.currents_a:
        return Rivals()
    worst_ratio = max(
        claim_w / gain_w for claim_w, gain_w in zip(ladder.claims_w, ladder.gains_w, strict=True)
    )
    return Rivals(ladder.claims_w[-1], missing_wh * worst_ratio)
