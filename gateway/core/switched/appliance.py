"""A washer, dishwasher or dryer: held back at most once, at its start, and then left to finish."""

from dataclasses import dataclass, field, replace
from math import inf
from typing import Literal

from gateway.core.ev.control.current_steps import OFF
from gateway.core.grid.allocation import Claim
from gateway.core.model.moments import Moment
from gateway.core.model.readings import Offline, SwitchCommand, SwitchReading
from gateway.core.model.reasons import Reason
from gateway.core.programs.broadcasts import Broadcasts
from gateway.core.programs.tickets import Demand, Ticket, let_go, open_ticket, reviewed
from gateway.core.settings import Appliance
from gateway.core.switched import cycles
from gateway.core.switched.cycles import BIN_S, LEAST_CYCLE_WH, Cycle, Detector

_CYCLES_KEPT = 5
# Out of sight for longer than this, it may have been started unseen.
_BLIND_S = 300.0
_BLINK_S = 60.0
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
    """Its heater can come on at any moment, so this much is kept free throughout a cycle."""
    known_w = max((cycle.peak_w for cycle in state.learned), default=0.0)
    # A cold wash says nothing about the heater.
    usual_w = known_w if known_w > appliance.power_w / 2 else appliance.power_w
    cycle = state.detector.cycle
    drawn_w = state.detector.power_w if state.phase == "running" else 0.0
    return max(usual_w, drawn_w, cycle.peak_w if cycle else 0.0)


def demand(appliance: Appliance, state: ApplianceState) -> Demand:
    """The median of its last cycles; before the first, a third of its rating for the configured time."""
    if not state.learned:
        return Demand(appliance.duration_s, (appliance.power_w / 3,))
    typical = sorted(state.learned, key=lambda cycle: cycle.energy_wh)[len(state.learned) // 2]
    return Demand(BIN_S, tuple(energy_wh * 3600 / BIN_S for energy_wh in typical.bins_wh))


def may_take_wh(appliance: Appliance, state: ApplianceState, now: float) -> float:
    """What a car's guarantee allows for: the rest of this cycle, and one more."""
    cycle_s = max((cycle.end - cycle.start for cycle in state.learned), default=appliance.duration_s)
    cycle_s += appliance.detection.rest_s * appliance.metered
    left_s = {"idle": 0.0, "running": max(0.0, state.since + cycle_s - now)}.get(state.phase, cycle_s)
    return peak_w(appliance, state) * (left_s + cycle_s) / 3600


def observe(
    appliance: Appliance,
    state: ApplianceState,
    reading: SwitchReading | Offline,
    broadcasts: Broadcasts,
    seed: str,
    now: float,
) -> ApplianceState:
    state = _with_sight(appliance, state, reading, now)
    if state.phase != "waiting":
        state = _with_power(appliance, state, reading, now)
    order, started = state.order, state.detector.confirmed
    if state.phase == "idle" and (started or order):
        ticket = appliance.program and open_ticket(
            appliance.program, demand(appliance, state), broadcasts, seed, now, appliance.answer_s
        )
        state = replace(state, phase="asking", since=now, ticket=ticket)
        if started and state.detector.cycle and state.detector.cycle.start < state.sure_from:
            state = _running(state, Reason("began_unseen"), now)
    if state.phase == "asking" and state.detector.cycle and not appliance.resumes:
        state = _running(state, Reason("would_not_resume"), now)
    ticket = state.ticket and reviewed(state.ticket, broadcasts, appliance.max_wait_s, now)
    is_out = now < state.opted_out_until and state.phase != "idle"
    if (order == "run_now" or is_out) and state.phase != "running":
        why = Reason("run_now") if order == "run_now" else Reason("opted_out")
        # An admission request is withdrawn; a DDLS scheduler still has to count the load.
        ticket = let_go(ticket, why) if ticket and ticket.program == "ddls" else None
        return replace(state, ticket=ticket, order=None, why=why)
    return replace(
        state, ticket=ticket, order=None, why=ticket.why if ticket and state.phase != "running" else state.why
    )


def claim(
    appliance: Appliance, state: ApplianceState, reading: SwitchReading | Offline, most_w: float
) -> Claim:
    """`most_w` is the room with no limit in force. To wait for more than that would be to wait for ever."""
    power_w = peak_w(appliance, state)
    drawing_w = (reading.power_w or 0.0) if isinstance(reading, SwitchReading) else 0.0
    if state.phase == "running" and not appliance.interruptible:
        return Claim((power_w,), held=0, stuck_w=power_w)
    if state.phase == "idle" or _is_held(state):
        return Claim((power_w,), drawing_w=drawing_w * (state.phase == "asking"))
    return Claim((min(power_w, most_w),), held=OFF if state.phase == "waiting" else 0, keep=0)


def conclude(
    appliance: Appliance, state: ApplianceState, granted: bool, room_w: float, bound: Reason, now: float
) -> tuple[ApplianceState, SwitchCommand, float]:
    ticket, look_again = state.ticket, cycles.next_change(state.detector, appliance.detection)
    why = state.why or Reason("has_room")
    undecided = ticket is not None and ticket.verdict != "go"
    if ticket and undecided:
        look_again = min(ticket.patient_until, ticket.at + appliance.max_wait_s)
    if state.phase == "idle":
        return state, SwitchCommand("idle", Reason("no_cycle")), look_again
    if not granted and (state.phase != "running" or appliance.interruptible):
        reason = why if _is_held(state) else Reason("no_room", {"bound": bound})
        waiting = state if state.phase == "waiting" else replace(state, phase="waiting", since=now)
        return waiting, SwitchCommand("waiting", reason, off=True), look_again if undecided else inf
    if undecided:
        return state, SwitchCommand("asking", why), look_again
    if state.phase != "running":
        state = _running(state, why, now)
    look_again = cycles.next_change(state.detector, appliance.detection)
    if not state.detector.confirmed:
        look_again = min(look_again, state.since + _unseen_for_s(appliance))
    warning = None
    if peak_w(appliance, state) > room_w:
        warning = Reason("cycle_may_exceed", {"bound": bound})
    return state, SwitchCommand("running", why, warning=warning), look_again


def released(state: ApplianceState, now: float) -> ApplianceState:
    """The gateway is stopping, and switches everything on."""
    return _running(state, Reason("gateway_stopped"), now) if state.phase in ("asking", "waiting") else state


def _is_held(state: ApplianceState) -> bool:
    verdict = state.ticket.verdict if state.ticket else "go"
    return verdict == "wait" or (verdict == "open" and state.phase == "waiting")


def _running(state: ApplianceState, why: Reason, now: float) -> ApplianceState:
    detector = state.detector
    if state.phase == "waiting":
        detector = cycles.postponed(detector, now - state.since, now)
    ticket = state.ticket and let_go(state.ticket, why)
    return replace(state, phase="running", since=now, why=why, ticket=ticket, detector=detector)


def _with_sight(
    appliance: Appliance, state: ApplianceState, reading: SwitchReading | Offline, now: float
) -> ApplianceState:
    unseen_s = 0.0 if state.seen_at is None else now - state.seen_at
    if isinstance(reading, Offline):
        return _running(state, Reason("cannot_switch"), now) if state.phase == "asking" else state
    sure_from = state.sure_from
    if state.seen_at is None or reading.watched_since > state.seen_at:
        if state.phase == "waiting" and unseen_s > max(
            appliance.stays_off_s, _BLINK_S * (not state.detector.confirmed)
        ):
            state = _running(state, Reason("switched_on_unseen"), now)
        elif state.phase == "asking" and state.detector.confirmed:
            state = _running(state, Reason("ran_on_unseen"), now)
        if state.seen_at is None or unseen_s > _BLIND_S:
            sure_from = now + (_BLIND_S if state.seen_at is None else appliance.detection.rest_s)
        if state.detector.confirmed and state.phase == "running":
            state = replace(state, detector=cycles.postponed(state.detector, 0.0, now))
    if state.phase == "waiting" and reading.overridden:
        state = _running(state, Reason("switched_on_by_hand"), now)
    # On the very first day, a reading at rest is all the evidence there can be.
    if (
        state.detector.at == 0
        and reading.power_w is not None
        and reading.power_w < appliance.detection.active_w
    ):
        sure_from = min(sure_from, reading.power_at)
    return replace(state, seen_at=max(now, reading.watched_since), sure_from=sure_from)


def _with_power(
    appliance: Appliance, state: ApplianceState, reading: SwitchReading | Offline, now: float
) -> ApplianceState:
    if (
        isinstance(reading, Offline)
        and appliance.metered
        and now < (state.seen_at or 0.0) + appliance.duration_s
    ):
        return state
    detector, ended = state.detector, None
    if isinstance(reading, SwitchReading) and reading.power_w is not None and reading.power_at > detector.at:
        detector, ended = cycles.feed(detector, appliance.detection, reading.power_at, reading.power_w)
    if ended is None:
        detector, ended = cycles.elapse(detector, appliance.detection, now)
    never_began = (
        state.phase == "running" and not detector.confirmed and now >= state.since + _unseen_for_s(appliance)
    )
    if ended or never_began:
        learned = (*state.learned, ended) if ended and ended.energy_wh >= LEAST_CYCLE_WH else state.learned
        return replace(
            state,
            phase="idle",
            since=now,
            why=None,
            ticket=None,
            detector=detector,
            learned=learned[-_CYCLES_KEPT:],
        )
    if (
        detector.cycle
        and state.phase == "running"
        and state.ticket
        and detector.power_w < appliance.detection.active_w
    ):
        long_enough = detector.cycle.end - detector.cycle.start >= 0.8 * state.ticket.duration_s
        if long_enough and now >= detector.cycle.end + _PROBABLY_DONE_S:
            state = replace(state, ticket=None)
    return replace(state, detector=detector)


def _unseen_for_s(appliance: Appliance) -> float:
    return _START_WITHIN_S if appliance.metered else appliance.duration_s
