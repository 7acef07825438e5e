"""A car's part in DDLS and PDR. Both use only time that the worst case leaves to spare."""

from dataclasses import replace
from math import inf

from gateway.core.ev.control.context import ChargerContext
from gateway.core.ev.control.current_steps import OFF, CurrentSteps
from gateway.core.ev.control.pacing import MAX_CHOSEN_PAUSES
from gateway.core.ev.control.request import Request
from gateway.core.ev.planning.threshold import needed_s, spare_s
from gateway.core.ev.session import Session
from gateway.core.model.readings import ChargerCommand
from gateway.core.model.reasons import Reason
from gateway.core.programs.pdr import Period, follow
from gateway.core.programs.tickets import Demand, let_go, open_ticket, review_ticket

_RUN_NOW = Reason("run_now")


def apply_programs(context: ChargerContext, session: Session, request: Request) -> tuple[Session, Request]:
    """Returns the session and the request as the charger's programme, if it has one, changes them."""
    charger = context.charger
    if session.ready_at is not None:
        return (replace(session, ticket=None) if session.ticket else session), request
    if charger.in_ddls:
        return _queue_under_ddls(context, session, request)
    if charger.pdr:
        signals = context.site.broadcasts.pdr.get(charger.pdr.load_class, ())
        exemption = _RUN_NOW if session.run_now else None
        pdr, changes_at = follow(
            session.pdr, charger.pdr, signals, _seed(context), exemption, context.site.now
        )
        session = replace(session, pdr=pdr)
        request = replace(request, look_again=min(request.look_again, changes_at))
        return session, _curtail_under_pdr(context, session, request)
    return session, request


def _seed(context: ChargerContext) -> str:
    return f"{context.site.seed}/{context.charger.name}"


def _queue_under_ddls(context: ChargerContext, session: Session, request: Request) -> tuple[Session, Request]:
    """Holds the car until the operator releases it or its spare time ends, and then lets it run flat out."""
    if request.command.state != "charging":
        return session, request
    charger = context.charger
    job = context.job
    now = context.site.now
    left_s = spare_s(job) if job else 0.0

    ticket = session.ticket
    # It may have begun before it had a target. Joining after a pause would cost another for little.
    may_join = ticket is None and not session.run_now and session.pacing.pauses == 0
    if job and may_join and left_s > charger.min_pause_s + charger.min_run_s:
        block = Demand(max(1.0, needed_s(job, job.steps.top)), (job.steps.claims_w[-1],))
        ticket = open_ticket("ddls", block, context.site.broadcasts, _seed(context), now, 0.0)
    if ticket is None:
        return session, request
    ticket = review_ticket(ticket, context.site.broadcasts, charger.max_wait_s, now)
    if session.run_now or left_s < 1:
        ticket = let_go(ticket, _RUN_NOW if session.run_now else Reason("deadline_ends_wait"))
    session = replace(session, ticket=ticket)

    if ticket.verdict == "go":
        command = replace(request.command, reason=Reason("car_released", {"why": ticket.why}))
        return session, replace(
            request, command=command, claim=replace(request.claim, want=context.steps.top)
        )
    command = ChargerCommand("queued", Reason("car_queued", {"why": ticket.why}), waiting=True)
    claim = replace(request.claim, need=OFF, floor=OFF, want=OFF)
    look_again = min(now + left_s, ticket.patient_until, ticket.at + charger.max_wait_s)
    return session, Request(command, claim, request.pacing, look_again, by_choice=True)


def _curtail_under_pdr(context: ChargerContext, session: Session, request: Request) -> Request:
    """Returns the request scaled to the period's share, if the deadline can afford the whole period."""
    period = session.pdr.period
    if period is None or period.share == 1 or request.command.state != "charging":
        return request
    left_s = inf
    if session.target:
        left_s = spare_s(context.job) if context.job else 0.0
    is_running = session.pacing.current_a > 0
    # A pause, once begun, lasts for the minimum pause.
    new_pause_s = context.charger.min_pause_s if is_running else 0.0
    if left_s < max(period.end - context.site.now, new_pause_s, 1):
        return request

    step = _scale_step(context.steps, request.claim.want, period)
    if step == OFF and is_running and session.pacing.pauses >= MAX_CHOSEN_PAUSES:
        step = 0
    command = ChargerCommand("paused" if step == OFF else "charging", Reason("car_curtailed"), waiting=True)
    claim = replace(request.claim, need=OFF, floor=min(0, step), want=step)
    return replace(request, command=command, claim=claim, by_choice=True)


def _scale_step(steps: CurrentSteps, wanted: int, period: Period) -> int:
    """Returns the step for the period's share of the wanted current.

    It is rounded at random between the two nearest steps, of which the lower may be OFF, so the mean holds.
    """
    scaled_a = period.share * steps.currents_a[wanted]
    below = steps.step_at(scaled_a)
    if below >= wanted:
        return below
    below_a = 0.0 if below == OFF else steps.currents_a[below]
    chance_of_above = (scaled_a - below_a) / (steps.currents_a[below + 1] - below_a)
    return below + 1 if period.chance < chance_of_above else below
