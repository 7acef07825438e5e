"""A car's part in DDLS and PDR. Both use only time that the worst case leaves to spare."""

from dataclasses import replace
from math import inf

from gateway.core.ev.control.current_steps import OFF, Ladder, highest_within
from gateway.core.ev.control.pacing import MOST_PAUSES
from gateway.core.ev.control.request import Wish
from gateway.core.ev.planning.threshold import Problem, needed_s, spare_s
from gateway.core.ev.session import Session
from gateway.core.model.readings import ChargerCommand
from gateway.core.model.reasons import Reason
from gateway.core.programs.broadcasts import Broadcasts
from gateway.core.programs.pdr import follow
from gateway.core.programs.tickets import Demand, let_go, open_ticket, reviewed
from gateway.core.settings import Charger

_RUN_NOW = Reason("run_now")


def yielded(
    charger: Charger,
    session: Session,
    wished: Wish,
    ladder: Ladder,
    problem: Problem | None,
    broadcasts: Broadcasts,
    seed: str,
    now: float,
) -> tuple[Session, Wish]:
    """The wish as the charger's program changes it."""
    if session.ready_at is not None:
        return (replace(session, ticket=None) if session.ticket else session), wished
    if charger.in_ddls:
        return _queued(charger, session, wished, problem, broadcasts, seed, now)
    if charger.pdr:
        signals = broadcasts.pdr.get(charger.pdr.load_class, ())
        pdr, next_period = follow(
            session.pdr, charger.pdr, signals, seed, _RUN_NOW if session.run_now else None, now
        )
        session, wished = (
            replace(session, pdr=pdr),
            replace(wished, look_again=min(wished.look_again, next_period)),
        )
        return session, _curtailed(charger, session, wished, ladder, problem, now)
    return session, wished


def _queued(
    charger: Charger,
    session: Session,
    wished: Wish,
    problem: Problem | None,
    broadcasts: Broadcasts,
    seed: str,
    now: float,
) -> tuple[Session, Wish]:
    if wished.command.state != "charging":
        return session, wished
    ticket, left_s = session.ticket, spare_s(problem) if problem else 0.0
    # It may have begun before it had a target; joining later than that would cost a pause for little.
    may_join = ticket is None and not session.run_now and session.pacing.pauses == 0
    if problem and may_join and left_s > charger.min_pause_s + charger.min_run_s:
        top = problem.ladder.top
        block = Demand(max(1.0, needed_s(problem, top)), (problem.ladder.claims_w[top],))
        ticket = open_ticket("ddls", block, broadcasts, seed, now, 0.0)
    if ticket is None:
        return session, wished
    ticket = reviewed(ticket, broadcasts, charger.max_wait_s, now)
    if session.run_now or left_s < 1:
        ticket = let_go(ticket, _RUN_NOW if session.run_now else Reason("deadline_ends_wait"))
    session, claim = replace(session, ticket=ticket), wished.claim
    if ticket.verdict == "go":
        command = replace(wished.command, reason=Reason("car_released", {"why": ticket.why}))
        return session, replace(wished, command=command, claim=replace(claim, want=len(claim.claims_w) - 1))
    look_again = min(now + left_s, ticket.patient_until, ticket.at + charger.max_wait_s)
    command = ChargerCommand("queued", Reason("car_queued", {"why": ticket.why}), waiting=True)
    return session, Wish(
        command, replace(claim, need=OFF, floor=OFF, want=OFF), wished.pacing, look_again, by_choice=True
    )


def _curtailed(
    charger: Charger, session: Session, wished: Wish, ladder: Ladder, problem: Problem | None, now: float
) -> Wish:
    period, claim = session.pdr.period, wished.claim
    if period is None or period.share == 1 or wished.command.state != "charging":
        return wished
    left_s = inf if session.target is None else spare_s(problem) if problem else 0.0
    # A pause, once begun, lasts `min_pause`; and the rest of the period must be affordable as a whole.
    if left_s < max(period.end - now, charger.min_pause_s * (session.pacing.current_a > 0), 1):
        return wished
    wanted_a = period.share * ladder.currents_a[claim.want]
    rung = highest_within(ladder.currents_a, wanted_a)
    if rung < claim.want:
        # Rounded at random between the two nearest currents, of which the lower may be none: the mean holds.
        low_a = 0.0 if rung == OFF else ladder.currents_a[rung]
        rung += period.chance < (wanted_a - low_a) / (ladder.currents_a[rung + 1] - low_a)
    if rung == OFF and session.pacing.pauses >= MOST_PAUSES and session.pacing.current_a > 0:
        rung = 0
    reason = Reason("car_curtailed")
    command = ChargerCommand("paused" if rung == OFF else "charging", reason, waiting=True)
    claim = replace(claim, need=OFF, floor=min(0, rung), want=rung)
    return replace(wished, command=command, claim=claim, by_choice=True)
