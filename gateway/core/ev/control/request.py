"""What a charger asks for: the guaranteed current, unless it must pause, wake its car, or has none."""

from dataclasses import dataclass, replace
from datetime import datetime
from math import ceil, inf

from gateway.core.ev.car import Car
from gateway.core.ev.control.context import ChargerContext, ObservedCharger, SiteConditions
from gateway.core.ev.control.current_steps import OFF, CurrentSteps
from gateway.core.ev.control.pacing import Pacing, in_minimum_run, note_raise, pause_left_s
from gateway.core.ev.planning.guarantee import Preference, apply_guarantee
from gateway.core.ev.planning.job import ChargeJob
from gateway.core.ev.planning.threshold import needed_s, slack_s, spare_s
from gateway.core.ev.session import ChargerState, Session
from gateway.core.grid.claim import Claim
from gateway.core.grid.draw import possible_lines
from gateway.core.grid.flow import PerPhase
from gateway.core.model.readings import ChargerCommand, ChargerReading, Offline
from gateway.core.model.reasons import Reason
from gateway.core.settings import Charger

# After this many interruptions, a car resumes only once the limits have left it alone for `_CALM_S`.
_MANY_INTERRUPTIONS = 5
_CALM_S = 1800.0
# It tells the operator this long before it resumes: a usual step of QBAP.
_NOTICE_S = 360.0
# A car that takes nothing is woken by withdrawing the offer for `_WAKE_S`.
_WAKE_ATTEMPTS = 3
_WAKE_S = 30.0
_WAKE_AFTER_S = 90.0
_RETRY_EVERY_S = 1200.0
_RETRY_FOR_S = 120.0


@dataclass(frozen=True, slots=True)
class Request:
    """A charger's claim, and the command that holds if it is met. The current is filled in after sharing."""

    command: ChargerCommand
    claim: Claim
    # The session's pacing from now on. None with no car.
    pacing: Pacing | None = None
    look_again: float = inf
    # It holds back by the gateway's own choice, not by a rule that charging flat out would follow too.
    by_choice: bool = False
    # Why it does not follow the policy that was asked for. That is said whatever else the reason is.
    fallback: Reason | None = None


def empty_claim(site: SiteConditions, charger: Charger, car: Car, steps: CurrentSteps) -> Claim:
    """Returns the claim of that car before it has asked for anything: its steps, phases and priority."""
    per_watt: PerPhase = ()
    if site.home.phase_voltage_v:
        amps = 1 / car.phases / car.peak_volts
        per_watt = tuple(amps if is_possible else 0.0 for is_possible in possible_lines(charger, car.phases))
    return Claim(
        steps.claims_w,
        useful=steps.useful if car.ceiling_w and steps.currents_a else None,
        priority=charger.priority,
        amps_per_watt=per_watt,
        is_charger=True,
        is_unbalanced=car.phases < 3,
    )


def with_present_draw(
    site: SiteConditions, observed: ObservedCharger, steps: CurrentSteps, claim: Claim
) -> Claim:
    """Returns the claim with the step that the charger is on, and with what it takes whatever it is told.

    Until its watchdog fires, a silent charger may go on as it was. Its fail-safe current counts only under a
    limit or a feed, or a dead charger would hold the other loads off for ever. A fuse has its meter.
    """
    charger, state, reading = observed.charger, observed.state, observed.reading
    session = state.session
    present = steps.step_at(session.pacing.current_a) if session else OFF
    if isinstance(reading, ChargerReading):
        stuck_w = reading.power_w if session and session.response.disobeying else 0.0
        # Offering it what it takes anyway would make it look obedient, and it would be cut again.
        useful = present if stuck_w and site.home.is_shared else claim.useful
        switched_at = session.pacing.switched_at if session else None
        return replace(
            claim,
            present=present,
            switched_at=switched_at,
            useful=useful,
            drawing_w=reading.power_w,
            stuck_w=stuck_w,
        )

    failsafe_a = charger.failsafe_a if state.failsafe_a is None else state.failsafe_a
    presumed_a = failsafe_a if site.capacity.is_limited or site.home.feed else 0.0
    if session and site.now < session.tally.at + charger.watchdog_s:
        presumed_a = max(presumed_a, session.response.offered_a, session.pacing.current_a)
    else:
        present = OFF
    # If it was switched to one phase, a reboot brings all phases back.
    phases = session.car.phases if session and state.phase_state.wanted is None else charger.phases
    volts = session.car.peak_volts if session else charger.voltage_v
    return replace(claim, present=present, stuck_w=presumed_a * phases * volts)


def make_request(
    context: ChargerContext, session: Session | None, reading: ChargerReading, preference: Preference | None
) -> Request:
    """Returns the request of a charger that answers. With no car, there is no session and no preference."""
    idle = context.claim
    if reading.plug == "fault":
        command = ChargerCommand("fault", Reason("charger_fault"))
        return Request(command, idle, session.pacing if session else None)
    if session is None or preference is None:
        return Request(ChargerCommand("no_car", Reason("no_car")), idle)
    if session.ready_at is not None:
        return Request(ChargerCommand("done", Reason("target_reached")), idle, session.pacing)
    if not context.steps.currents_a:
        command = ChargerCommand("paused", Reason("never_room_for_lowest_current"), waiting=True)
        return Request(command, idle, session.pacing)
    return _request_charge(context, session, preference, idle)


def make_offline_request(context: ChargerContext, state: ChargerState, offline: Offline) -> Request:
    """Returns the request of a silent charger. It keeps the step that it may be on, so that cuts are sent."""
    session = state.session
    present = context.claim.present
    look_again = session.tally.at + context.charger.watchdog_s if session else inf
    claim = replace(context.claim, keep=present, want=present)
    return Request(
        ChargerCommand("offline", offline.reason), claim, session.pacing if session else None, look_again
    )


def stop_for_overdraw(request: Request) -> Request:
    """Pauses a charger that takes more than its offer and than the limit: a lower offer would not help."""
    command = replace(request.command, state="paused", reason=Reason("draws_too_much"))
    return replace(request, command=command, claim=_withdraw(request.claim))


def stop_for_phase_switch(request: Request, phases: int | None) -> Request:
    """Pauses a charger until it has switched to that number of phases."""
    command = request.command
    if command.state not in ("no_car", "done", "fault"):
        reason = Reason("switching_to_one_phase" if phases == 1 else "switching_to_three_phases")
        command = replace(command, state="paused", reason=reason)
    return replace(request, command=command, claim=_withdraw(request.claim), by_choice=True)


def _withdraw(claim: Claim) -> Claim:
    return replace(claim, keep=OFF, need=OFF, floor=OFF, want=OFF)


def _request_charge(
    context: ChargerContext, session: Session, preference: Preference, idle: Claim
) -> Request:
    """Returns the request for a car that still needs energy."""
    charger = context.charger
    now = context.site.now
    pacing = _wake_if_asleep(session, now)
    if now < pacing.waking_until:
        return Request(ChargerCommand("waking", Reason("waking")), idle, pacing, pacing.waking_until)

    keep = 0 if in_minimum_run(pacing, charger.min_run_s, now) else OFF
    requested = apply_guarantee(preference, context.for_session(session))
    pacing = note_raise(pacing, requested.is_raised)
    is_stalled = session.response.stalled
    if requested.want == OFF and not (is_stalled and pacing.current_a > 0):
        may_stop_at = (pacing.switched_at or now) + charger.min_run_s if keep != OFF else inf
        command = ChargerCommand("waiting", requested.reason)
        look_again = min(requested.look_again, may_stop_at)
        return Request(command, replace(idle, keep=keep), pacing, look_again, by_choice=True)
    if pacing.current_a == 0 and (pause := _continue_pause(context, pacing, idle)):
        return pause
    if is_stalled:
        return _request_for_stalled_car(context, session, pacing, keep)
    claim = replace(idle, keep=keep, need=requested.need, floor=0, want=requested.want)
    return Request(
        ChargerCommand("charging", requested.reason, waiting=True), claim, pacing, requested.look_again
    )


def _request_for_stalled_car(context: ChargerContext, session: Session, pacing: Pacing, keep: int) -> Request:
    """The offer stands in case the car wakes, but its deadline no longer takes power from other loads.

    Among other cars it gets only what none of them wants. It may be on a timer, or pausing to cool down, so
    it gets its lowest current now and then, and while it is being woken.
    """
    is_asleep = session.full_at is None
    command = ChargerCommand("not_drawing", Reason("car_may_be_asleep" if is_asleep else "car_may_be_full"))
    claim = replace(context.claim, keep=keep, floor=0, want=context.steps.top)
    if not context.site.home.is_shared:
        return Request(command, claim, pacing)
    now = context.site.now
    retry_ends_in_s = _RETRY_EVERY_S - (now - (session.full_at or session.plugged_in)) % _RETRY_EVERY_S
    is_retried = retry_ends_in_s <= _RETRY_FOR_S
    is_being_woken = is_asleep and pacing.wakes < _WAKE_ATTEMPTS and not session.response.woke
    least = 0 if is_retried or is_being_woken else OFF
    look_again = now + (retry_ends_in_s if is_retried else retry_ends_in_s - _RETRY_FOR_S) + 1e-3
    return Request(command, replace(claim, keep=OFF, floor=least, useful=least), pacing, look_again)


def _continue_pause(context: ChargerContext, pacing: Pacing, idle: Claim) -> Request | None:
    """Returns the request of a charger that has stopped and should not start yet, or None if it may start."""
    job = context.job
    now = context.site.now
    left_s = pause_left_s(pacing, context.charger.min_pause_s, now)
    if left_s > 0:
        if job and pacing.interrupted and _may_end_pause(job, pacing, left_s):
            return None
        until = datetime.fromtimestamp(ceil(round(now + left_s) / 60) * 60, context.site.home.zone)
        command = ChargerCommand("paused", Reason("rests_until", {"until": until}), waiting=True)
        return Request(command, idle, pacing, now + left_s)

    # Only after short cuts: if every home rested between QBAP's, all would catch up together, in a new peak.
    needs_calm = pacing.had_short_cut and pacing.interrupted and pacing.interruptions >= _MANY_INTERRUPTIONS
    if job is None or not needs_calm or pacing.can_charge_since is None:
        return None
    wait_s = min(spare_s(job), pacing.can_charge_since + _CALM_S - now)
    if wait_s < 1:
        return None
    # An operator who took the car for charging would go on cutting it, and the calm would never come.
    resumes_soon = wait_s < _NOTICE_S + 1
    command = ChargerCommand("paused", Reason("waiting_for_calm"), waiting=resumes_soon)
    look_again = now + wait_s if resumes_soon else now + wait_s - _NOTICE_S
    return Request(command, idle, pacing, look_again, by_choice=True)


def _may_end_pause(job: ChargeJob, pacing: Pacing, left_s: float) -> bool:
    """Returns whether a guarantee needs a forced pause to end. Another car may start in it, and run on."""
    if job.site_slack_s < left_s + job.charger.min_run_s:
        return True
    return pacing.held_back and _would_miss_deadline(job, left_s)


def _would_miss_deadline(job: ChargeJob, wait_s: float) -> bool:
    """Returns whether the deadline can still be met, but not in the worst case after that wait.

    Short cuts cost a pause each but almost no budget, so they could ruin a charge that we have slowed.
    """
    deadline = job.target.deadline
    is_still_possible = needed_s(job, job.steps.top) <= deadline - job.now + 1
    return is_still_possible and slack_s(job, deadline, job.steps.top) < wait_s


def _wake_if_asleep(session: Session, now: float) -> Pacing:
    """Returns the pacing, with a new attempt to wake the car if one is due. Each one waits longer."""
    pacing = session.pacing
    response = session.response
    if response.flowing:
        return replace(pacing, wakes=0, waking_until=0.0) if pacing.wakes else pacing
    has_stopped_by_itself = response.woke or session.full_at is not None
    if response.idle_since is None or has_stopped_by_itself or pacing.wakes >= _WAKE_ATTEMPTS:
        return pacing
    idle_s = now - max(response.idle_since, pacing.waking_until)
    if idle_s < _WAKE_AFTER_S * (pacing.wakes + 1):
        return pacing
    return replace(pacing, wakes=pacing.wakes + 1, waking_until=now + _WAKE_S)
