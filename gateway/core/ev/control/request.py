"""One charger's part in a step: what it asks for, and what it is told once the power is shared."""

from dataclasses import dataclass, replace
from math import ceil, inf

from gateway.core.ev.control.current_steps import OFF, Ladder, highest_within
from gateway.core.ev.control.pacing import Pacing, in_minimum_run, note_current, note_raise, pause_left_s
from gateway.core.ev.planning.guarantee import Desire, guaranteed, steady_desire
from gateway.core.ev.planning.threshold import Problem, needed_s, slack_s, spare_s
from gateway.core.ev.session import ChargerState, Session
from gateway.core.grid.allocation import Claim
from gateway.core.model.readings import ChargerCommand, ChargerReading, Offline
from gateway.core.model.reasons import Reason
from gateway.core.settings import Charger

# After this many interruptions a car resumes only once the limits have left it alone for a while.
_MANY_INTERRUPTIONS = 5
_CALM_S = 1800.0
# It tells the operator this long before: a usual step of QBAP.
_NOTICE_S = 360.0
_WAKE_ATTEMPTS = 3
_WAKE_S = 30.0
_WAKE_AFTER_S = 90.0


@dataclass(frozen=True, slots=True)
class Wish:
    """`command` is what holds if the claim is met; its current is filled in after sharing."""

    command: ChargerCommand
    claim: Claim
    pacing: Pacing | None = None
    look_again: float = inf
    # Why it waits is the gateway's own choice, not a rule that charging flat out would follow too.
    by_choice: bool = False
    # Why it does not follow the policy that was asked for. That is said whatever else the reason is.
    fallback: Reason | None = None


def wish_while_offline(
    charger: Charger, state: ChargerState, ladder: Ladder, offline: Offline, limited: bool, now: float
) -> Wish:
    """Until its watchdog fires a silent charger may go on as it was, and cuts are still sent to it."""
    session = state.session
    # Its fail-safe current counts only against a limit, or a dead charger would hold others off for ever.
    presumed_a = limited * (charger.failsafe_a if state.failsafe_a is None else state.failsafe_a)
    held, expires = OFF, inf
    if session and now < session.tally.at + charger.watchdog_s:
        presumed_a = max(presumed_a, session.response.offered_a, session.pacing.current_a)
        held, expires = (
            highest_within(ladder.currents_a, session.pacing.current_a),
            session.tally.at + charger.watchdog_s,
        )
    # A reboot brings all phases back.
    phases = session.car.phases if session and state.phase_state.wanted is None else charger.phases
    stuck_w = presumed_a * phases * (session.car.peak_volts if session else charger.voltage_v)
    claim = Claim(ladder.claims_w, held, keep=held, want=held, stuck_w=stuck_w)
    return Wish(
        ChargerCommand("offline", offline.reason), claim, session.pacing if session else None, expires
    )


def wish_to_stop(wished: Wish) -> Wish:
    """It takes more than the limit, and more than it is offered: a lower offer cannot be trusted."""
    command = replace(wished.command, state="paused", reason=Reason("draws_too_much"))
    return replace(
        wished, command=command, claim=replace(wished.claim, keep=OFF, need=OFF, floor=OFF, want=OFF)
    )


def wish_to_switch(wished: Wish, phases: int | None) -> Wish:
    reason = Reason("switching_to_one_phase" if phases == 1 else "switching_to_three_phases")
    command = replace(wished.command, state="paused", reason=reason)
    has_business = wished.command.state not in ("no_car", "done", "fault")
    return replace(wish_to_stop(wished), command=command if has_business else wished.command, by_choice=True)


def wish(
    charger: Charger,
    session: Session | None,
    reading: ChargerReading,
    ladder: Ladder,
    problem: Problem | None,
    has_contract: bool,
    now: float,
    desire: Desire | None = None,
) -> Wish:
    disobeying = bool(session and session.response.disobeying)
    held = highest_within(ladder.currents_a, session.pacing.current_a) if session else OFF
    nothing = Claim(ladder.claims_w, held, drawing_w=reading.power_w, stuck_w=reading.power_w * disobeying)
    if reading.plug == "fault":
        return Wish(
            ChargerCommand("fault", Reason("charger_fault")),
            nothing,
            session.pacing if session else None,
        )
    if session is None:
        return Wish(ChargerCommand("no_car", Reason("no_car")), nothing)
    pacing = session.pacing
    if session.ready_at is not None:
        return Wish(ChargerCommand("done", Reason("target_reached")), nothing, pacing)
    if not ladder.currents_a:
        return Wish(
            ChargerCommand("paused", Reason("never_room_for_lowest_current"), waiting=True), nothing, pacing
        )

    pacing = _with_wake(pacing, session, now)
    if now < pacing.waking_until:
        command = ChargerCommand("waking", Reason("waking"))
        return Wish(command, nothing, pacing, pacing.waking_until)
    keep = 0 if in_minimum_run(pacing, charger.min_run_s, now) else OFF
    desire = desire or steady_desire(charger, ladder)
    course = guaranteed(desire, charger, session, ladder, problem, has_contract, now)
    pacing = note_raise(pacing, course.is_raised)
    if course.want == OFF and not (session.response.stalled and pacing.current_a > 0):
        may_stop = (pacing.switched_at or now) + charger.min_run_s if keep != OFF else inf
        command, look_again = ChargerCommand("waiting", course.reason), min(course.look_again, may_stop)
        return Wish(command, replace(nothing, keep=keep), pacing, look_again, by_choice=True)
    if pacing.current_a == 0 and (pause := _pause(charger, pacing, problem, nothing, now)):
        return pause
    if session.response.stalled:
        why = Reason("car_may_be_full" if session.response.woke else "car_may_be_asleep")
        command = ChargerCommand("not_drawing", why)
        return Wish(command, replace(nothing, keep=keep, floor=0, want=ladder.top), pacing)
    claim = replace(nothing, keep=keep, need=course.need, floor=0, want=course.want)
    return Wish(ChargerCommand("charging", course.reason, waiting=True), claim, pacing, course.look_again)


def conclude(
    wished: Wish, session: Session | None, ladder: Ladder, rung: int, allowed: int, bound: Reason, now: float
) -> tuple[Session | None, ChargerCommand, float]:
    """The command for the rung granted; `allowed` is the rung that the limit alone would leave."""
    command, current_a = wished.command, 0.0 if rung == OFF else ladder.currents_a[rung]
    if session is None or wished.pacing is None:
        return session, command, wished.look_again
    squeezed = rung < wished.claim.want
    if command.state != "offline" and allowed == OFF and (squeezed or command.state == "paused"):
        command = replace(
            command, state="paused", reason=Reason("no_room_for_lowest_current", {"bound": bound})
        )
    elif command.state != "offline" and squeezed:
        reason = Reason("held_down" if rung == allowed else "sharing", {"bound": bound})
        command = replace(command, state="paused" if rung == OFF else command.state, reason=reason)
    if session.response.disobeying and command.state != "offline":
        command = replace(command, insist=True)

    pacing = wished.pacing
    # No current is switched in waking a car, so that is no pause.
    if command.state != "waking":
        pacing = note_current(pacing, current_a, squeezed, now)
    if rung != OFF and command.state in ("paused", "queued", "waiting"):
        command = replace(command, state="charging", reason=Reason("minimum_run"))
    if wished.fallback and command.state in ("charging", "paused"):
        command = replace(command, fallback=wished.fallback)

    if rung < allowed and (wished.by_choice or wished.claim.want != OFF) and not pacing.held_back:
        pacing = replace(pacing, held_back=True)
    look_again = wished.look_again
    if rung != OFF:
        full_in_s = min(86400.0, session.missing_wh / ladder.gains_w[rung] * 3600)
        look_again = min(look_again, now + max(1, ceil(full_in_s * 1000)) / 1000)
    return replace(session, pacing=pacing), replace(command, current_a=current_a), look_again


def _pause(
    charger: Charger, pacing: Pacing, problem: Problem | None, nothing: Claim, now: float
) -> Wish | None:
    """Why a charger that has stopped should not start yet, if there is a reason."""
    if (left_s := pause_left_s(pacing, charger.min_pause_s, now)) > 0:
        if problem and pacing.interrupted and pacing.held_back and _would_miss_deadline(problem, left_s):
            return None
        command = ChargerCommand("paused", Reason("minimum_pause"), waiting=True)
        return Wish(command, nothing, pacing, now + left_s)
    # Only after brief cuts: if every home rested between QBAP's, all would catch up together, in a new peak.
    weary = pacing.chopped and pacing.interrupted and pacing.interruptions >= _MANY_INTERRUPTIONS
    if problem is None or not weary or pacing.room_since is None:
        return None
    wait_s = min(spare_s(problem), pacing.room_since + _CALM_S - now)
    if wait_s < 1:
        return None
    reason = Reason("waiting_for_calm")
    # An operator who took it for charging would go on cutting it, and it would never find its calm.
    is_soon = wait_s < _NOTICE_S + 1
    command = ChargerCommand("paused", reason, waiting=is_soon)
    return Wish(command, nothing, pacing, now + wait_s - _NOTICE_S * (not is_soon), by_choice=True)


def _would_miss_deadline(problem: Problem, wait_s: float) -> bool:
    """Brief cuts cost a pause each but almost no budget, and could ruin a charge that we have slowed."""
    deadline, top = problem.target.deadline, problem.ladder.top
    still_possible = needed_s(problem, top) <= deadline - problem.now + 1
    return still_possible and slack_s(problem, deadline, top) < wait_s


def _with_wake(pacing: Pacing, session: Session, now: float) -> Pacing:
    response = session.response
    if response.flowing:
        return replace(pacing, wakes=0, waking_until=0.0) if pacing.wakes else pacing
    if response.idle_since is None or response.woke or pacing.wakes >= _WAKE_ATTEMPTS:
        return pacing
    if now - max(response.idle_since, pacing.waking_until) < _WAKE_AFTER_S * (pacing.wakes + 1):
        return pacing
    return replace(pacing, wakes=pacing.wakes + 1, waking_until=now + _WAKE_S)
