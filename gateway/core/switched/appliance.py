"""A washer, dishwasher or dryer: held back at most once, at its start, and then left to finish.

It is `idle` until its plug shows a start, or the owner announces one. It is then `asking`, still switched on.
If the operator says wait, or there is no capacity, it is switched off and is `waiting`. Once it may go, it is
`running` until its cycle ends.
"""

from dataclasses import dataclass, field, replace
from math import inf
from typing import Literal

from gateway.core.ev.control.current_steps import OFF
from gateway.core.grid.capacity import Bound
from gateway.core.grid.claim import Claim
from gateway.core.model.moments import Moment
from gateway.core.model.readings import Offline, SwitchCommand, SwitchReading
from gateway.core.model.reasons import Reason
from gateway.core.programs.broadcasts import Broadcasts
from gateway.core.programs.tickets import Demand, Ticket, let_go, open_ticket, review_ticket
from gateway.core.settings import Appliance
from gateway.core.switched import cycles
from gateway.core.switched.cycles import BIN_S, LEAST_CYCLE_WH, Cycle, Detector

_CYCLES_KEPT = 5
# Out of sight for longer than this, it may have been started unseen, and be at rest in mid-cycle.
_LONG_UNSEEN_S = 300.0
# After a shorter break, only power that shows with the first readings may belong to a start that was missed.
_SHORT_UNSEEN_S = 10.0
_FIRST_READINGS_S = 15.0
# A machine that waits and has not been started is taken to stay off while out of sight for up to this long.
_BRIEFLY_UNSEEN_S = 60.0
# How long a machine that was asked for, and may go, has to be started.
_START_WITHIN_S = 3600.0
# Its place in the queue is given up after this much rest, once it has run about as long as usual.
_PROBABLY_DONE_S = 300.0


@dataclass(frozen=True, slots=True)
class ApplianceState:
    # While asking it is still switched on.
    phase: Literal["idle", "asking", "waiting", "running"] = "idle"
    since: Moment = 0.0
    why: Reason | None = None
    ticket: Ticket | None = None
    detector: Detector = field(default_factory=Detector)
    learned: tuple[Cycle, ...] = ()
    seen_at: Moment | None = None
    # Power that appears before this may belong to a cycle that began unseen.
    sure_from: Moment = inf
    # What the owner has asked for since the last step.
    order: Literal["ask", "run_now"] | None = None
    # Until then the owner has taken it out of admission and DDLS.
    opted_out_until: Moment = 0.0


def peak_w(appliance: Appliance, state: ApplianceState) -> float:
    """Returns the power to keep free throughout a cycle, since its heater can come on at any moment."""
    known_w = max((cycle.peak_w for cycle in state.learned), default=0.0)
    # A cold wash says nothing about the heater.
    usual_w = known_w if known_w > appliance.power_w / 2 else appliance.power_w
    cycle = state.detector.cycle
    drawn_w = state.detector.power_w if state.phase == "running" else 0.0
    return max(usual_w, drawn_w, cycle.peak_w if cycle else 0.0)


def demand(appliance: Appliance, state: ApplianceState) -> Demand:
    """Returns the expected cycle: the median of the last few, or before the first, a third of its rating."""
    if not state.learned:
        return Demand(appliance.duration_s, (appliance.power_w / 3,))
    typical = sorted(state.learned, key=lambda cycle: cycle.energy_wh)[len(state.learned) // 2]
    return Demand(BIN_S, tuple(energy_wh * 3600 / BIN_S for energy_wh in typical.bins_wh))


def _longest_cycle_s(appliance: Appliance, state: ApplianceState) -> float:
    cycle_s = max((cycle.end - cycle.start for cycle in state.learned), default=appliance.duration_s)
    # The end of a metered cycle shows only after some rest.
    return cycle_s + appliance.detection.rest_s if appliance.metered else cycle_s


def expected_end(appliance: Appliance, state: ApplianceState) -> float:
    """Returns when the cycle that is running will give its power back."""
    return state.since + _longest_cycle_s(appliance, state)


def may_take_wh(appliance: Appliance, state: ApplianceState, now: float) -> float:
    """Returns the energy that a car's guarantee allows for: the rest of this cycle and one more, at peak."""
    cycle_s = _longest_cycle_s(appliance, state)
    if state.phase == "idle":
        left_s = 0.0
    elif state.phase == "running":
        left_s = max(0.0, state.since + cycle_s - now)
    else:
        left_s = cycle_s
    return peak_w(appliance, state) * (left_s + cycle_s) / 3600


def observe(
    appliance: Appliance,
    state: ApplianceState,
    reading: SwitchReading | Offline,
    broadcasts: Broadcasts,
    seed: str,
    now: float,
) -> ApplianceState:
    """Returns the state after the plug's reading, the operator's broadcasts and the owner's order."""
    state = _track_contact(appliance, state, reading, now)
    if state.phase != "waiting":
        state = _track_cycle(appliance, state, reading, now)
    if state.phase == "idle" and (state.detector.confirmed or state.order):
        state = _start_asking(appliance, state, broadcasts, seed, now)
    if state.phase == "asking" and state.detector.cycle and not appliance.resumes:
        state = _start_running(state, Reason("would_not_resume"), now)

    ticket = state.ticket and review_ticket(state.ticket, broadcasts, appliance.max_wait_s, now)
    why = state.why
    if state.phase != "running":
        is_opted_out = now < state.opted_out_until and state.phase != "idle"
        if state.order == "run_now" or is_opted_out:
            why = Reason("run_now" if state.order == "run_now" else "opted_out")
            # An admission request is withdrawn; a DDLS scheduler still has to count the load.
            ticket = let_go(ticket, why) if ticket and ticket.program == "ddls" else None
        elif ticket:
            why = ticket.why
    return replace(state, ticket=ticket, order=None, why=why)


def make_claim(
    appliance: Appliance, state: ApplianceState, reading: SwitchReading | Offline, most_w: float, now: float
) -> Claim:
    """Returns the appliance's claim, which is for its peak power.

    `most_w` is the capacity with no limit in force. To wait for more than that would be to wait for ever.
    """
    power_w = peak_w(appliance, state)
    if state.phase == "running" and not appliance.interruptible:
        return Claim((power_w,), present=0, stuck_w=power_w)
    stuck_w = power_w if may_be_washing_unseen(appliance, state, reading, now) else 0.0
    if state.phase == "idle" or _is_held(state):
        is_still_on = state.phase == "asking"
        measured_w = reading.power_w if isinstance(reading, SwitchReading) and is_still_on else None
        return Claim((power_w,), drawing_w=measured_w or 0.0, stuck_w=stuck_w)
    present = OFF if state.phase == "waiting" else 0
    return Claim((min(power_w, most_w),), present=present, keep=0, stuck_w=stuck_w)


def make_command(
    appliance: Appliance, state: ApplianceState, granted: bool, bound: Bound, now: float
) -> tuple[ApplianceState, SwitchCommand, float]:
    """Returns the appliance's state and command once the capacity is shared, and when to look again."""
    why = state.why or Reason("has_room")
    ticket = state.ticket
    # If the operator has yet to let it go: when it will go anyway.
    gives_up_at = None
    if ticket and ticket.verdict != "go":
        gives_up_at = min(ticket.patient_until, ticket.at + appliance.max_wait_s)

    if state.phase == "idle":
        look_again = (
            cycles.next_change(state.detector, appliance.detection) if gives_up_at is None else gives_up_at
        )
        return state, SwitchCommand("idle", Reason("no_cycle")), look_again
    if not granted and (state.phase != "running" or appliance.interruptible):
        reason = why if _is_held(state) else Reason("no_room", {"bound": bound.cause})
        if state.phase != "waiting":
            state = replace(state, phase="waiting", since=now)
        may_be_running = now > _surely_off_until(appliance, state)
        command = SwitchCommand("waiting", reason, off=True, may_be_running=may_be_running)
        return state, command, inf if gives_up_at is None else gives_up_at
    if gives_up_at is not None:
        return state, SwitchCommand("asking", why), gives_up_at

    if state.phase != "running":
        state = _start_running(state, why, now)
    look_again = cycles.next_change(state.detector, appliance.detection)
    if not state.detector.confirmed:
        look_again = min(look_again, state.since + _start_timeout_s(appliance))
    warning = None
    if peak_w(appliance, state) > bound.power_w:
        warning = Reason("cycle_may_exceed", {"bound": bound.cause})
    return state, SwitchCommand("running", why, warning=warning), look_again


def release(state: ApplianceState, now: float) -> ApplianceState:
    """Returns the state when the gateway stops, and so switches everything on."""
    return (
        _start_running(state, Reason("gateway_stopped"), now)
        if state.phase in ("asking", "waiting")
        else state
    )


def _is_held(state: ApplianceState) -> bool:
    """Returns whether the operator keeps it from starting."""
    verdict = state.ticket.verdict if state.ticket else "go"
    return verdict == "wait" or (verdict == "open" and state.phase == "waiting")


def _surely_off_until(appliance: Appliance, state: ApplianceState) -> float:
    """Returns until when a machine that waits cannot be in mid-cycle, if its plug is not heard again."""
    has_started = state.detector.confirmed
    surely_off_s = appliance.stays_off_s if has_started else max(appliance.stays_off_s, _BRIEFLY_UNSEEN_S)
    return max(state.seen_at or 0.0, state.since) + surely_off_s


def may_be_washing_unseen(
    appliance: Appliance, state: ApplianceState, reading: SwitchReading | Offline, now: float
) -> bool:
    """Returns whether a started machine that waits may have come on, and may not have finished yet."""
    if not (isinstance(reading, Offline) and state.phase == "waiting" and state.detector.confirmed):
        return False
    on_from = _surely_off_until(appliance, state)
    return on_from < now < on_from + appliance.stays_off_s + appliance.duration_s


def _start_running(state: ApplianceState, why: Reason, now: float) -> ApplianceState:
    detector = state.detector
    if state.phase == "waiting":
        detector = cycles.skip_time(detector, now - state.since, now)
    ticket = state.ticket and let_go(state.ticket, why)
    return replace(state, phase="running", since=now, why=why, ticket=ticket, detector=detector)


def _start_asking(
    appliance: Appliance, state: ApplianceState, broadcasts: Broadcasts, seed: str, now: float
) -> ApplianceState:
    """Opens a ticket if it is in a programme. A cycle that may have begun unseen is left running."""
    ticket = None
    if appliance.program:
        ticket = open_ticket(
            appliance.program, demand(appliance, state), broadcasts, seed, now, appliance.answer_s
        )
    state = replace(state, phase="asking", since=now, ticket=ticket)
    cycle = state.detector.cycle
    if state.detector.confirmed and cycle and cycle.start < state.sure_from:
        return _start_running(state, Reason("began_unseen"), now)
    return state


def _track_contact(
    appliance: Appliance, state: ApplianceState, reading: SwitchReading | Offline, now: float
) -> ApplianceState:
    """Returns the state after what may have happened while the plug was out of sight, or was overridden.

    Whenever the machine may be in the middle of a cycle, it counts as running, so that it is not cut.
    """
    if isinstance(reading, Offline):
        # A plug that is not heard may still obey, so a machine that has not been started can still be held.
        can_be_held = appliance.metered and state.detector.cycle is None
        if state.phase == "asking" and not can_be_held:
            return _start_running(state, Reason("cannot_switch"), now)
        return state
    if state.seen_at is None or reading.watched_since > state.seen_at:
        state = _regain_contact(appliance, state, reading, now)
    if state.phase == "waiting" and reading.overridden:
        state = _start_running(state, Reason("switched_on_by_hand"), now)
    sure_from = state.sure_from
    is_first_reading = state.detector.at == 0
    if is_first_reading and reading.power_w is not None and reading.power_w < appliance.detection.active_w:
        # On the very first day, a reading at rest is all the evidence there can be.
        sure_from = min(sure_from, reading.power_at)
    return replace(state, seen_at=max(now, reading.watched_since), sure_from=sure_from)


def _regain_contact(
    appliance: Appliance, state: ApplianceState, reading: SwitchReading, now: float
) -> ApplianceState:
    """Returns the state when the plug is heard for the first time, or again after a break."""
    unseen_s = 0.0 if state.seen_at is None else now - state.seen_at
    has_started = state.detector.confirmed
    may_be_on = reading.is_on is not False and now > _surely_off_until(appliance, state)
    if state.phase == "waiting" and may_be_on:
        state = _start_running(state, Reason("switched_on_unseen"), now)
    elif state.phase == "asking" and has_started:
        state = _start_running(state, Reason("ran_on_unseen"), now)
    if state.seen_at is None:
        state = replace(state, sure_from=now + _LONG_UNSEEN_S)
    elif unseen_s > _LONG_UNSEEN_S:
        state = replace(state, sure_from=now + appliance.detection.rest_s)
    elif unseen_s > _SHORT_UNSEEN_S and state.phase == "idle":
        state = replace(state, sure_from=max(state.sure_from, now + _FIRST_READINGS_S))
    if has_started and state.phase == "running":
        # The break must not count as the rest that ends a cycle.
        state = replace(state, detector=cycles.skip_time(state.detector, 0.0, now))
    return state


def _track_cycle(
    appliance: Appliance, state: ApplianceState, reading: SwitchReading | Offline, now: float
) -> ApplianceState:
    """Feeds the reading to the detector. Returns the state, which is idle again if the cycle has ended."""
    may_still_run = now < (state.seen_at or 0.0) + appliance.duration_s
    if isinstance(reading, Offline) and appliance.metered and may_still_run:
        return state
    detector = state.detector
    ended = None
    if isinstance(reading, SwitchReading) and reading.power_w is not None and reading.power_at > detector.at:
        detector, ended = cycles.feed(detector, appliance.detection, reading.power_at, reading.power_w)
    if ended is None:
        detector, ended = cycles.elapse(detector, appliance.detection, now)
    state = replace(state, detector=detector)

    is_running = state.phase == "running"
    never_began = is_running and not detector.confirmed and now >= state.since + _start_timeout_s(appliance)
    if ended or never_began:
        learned = (*state.learned, ended) if ended and _is_worth_learning(state, ended) else state.learned
        return replace(state, phase="idle", since=now, why=None, ticket=None, learned=learned[-_CYCLES_KEPT:])
    if is_running and _is_probably_done(appliance, state, now):
        return replace(state, ticket=None)
    return state


def _is_worth_learning(state: ApplianceState, cycle: Cycle) -> bool:
    """Returns whether the cycle was a programme, and was watched throughout.

    A cycle that ended while the plug was out of sight seems to have lasted until the plug came back.
    """
    return cycle.energy_wh >= LEAST_CYCLE_WH and cycle.start >= state.sure_from


def _is_probably_done(appliance: Appliance, state: ApplianceState, now: float) -> bool:
    """Returns whether it has run about as long as its ticket said, and has been at rest for a while since."""
    cycle = state.detector.cycle
    if cycle is None or state.ticket is None or state.detector.power_w >= appliance.detection.active_w:
        return False
    has_run_long_enough = cycle.end - cycle.start >= 0.8 * state.ticket.duration_s
    return has_run_long_enough and now >= cycle.end + _PROBABLY_DONE_S


def _start_timeout_s(appliance: Appliance) -> float:
    """Returns how long it counts as running without a cycle being seen. A relay never sees one."""
    return _START_WITHIN_S if appliance.metered else appliance.duration_s
