"""A session: one stay of a car at a charger.

It ends at the first reading with no car, but is kept as a `Departure`. If a car shows again soon, the session
goes on: a cable gets reseated, and some chargers show no car while they restart or have a passing fault.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, time, timedelta, tzinfo
from math import ceil

from gateway.core.ev.car import (
    FLOWING_W,
    Car,
    CarResponse,
    as_configured,
    is_settled,
    learn_car,
    takes_less_than_planned,
    track_response,
)
from gateway.core.ev.control.pacing import Pacing, note_offer
from gateway.core.ev.cost import Bill
from gateway.core.ev.energy import Tally, count, out_of_sight
from gateway.core.ev.phase_state import PhaseState, track_phase_switch
from gateway.core.ev.planning.schedule import Schedule
from gateway.core.ev.planning.solar_hysteresis import SolarState
from gateway.core.ev.promise import Promise
from gateway.core.model.localtime import next_occurrence
from gateway.core.model.moments import Moment
from gateway.core.model.readings import ChargerReading, Offline
from gateway.core.programs.pdr import PdrState
from gateway.core.programs.tickets import Ticket
from gateway.core.settings import Battery, Charger, Policy, Usual

_DONE_WITHIN_WH = 0.01
# Out of sight for this long, a car may have left and come back.
_TRIP_S = 1800.0
# Out of sight for this long, it may have been swapped for another.
_SWAP_S = 120.0
# A gap of up to this length is the same session.
_GAP_S = 120.0
# A finished session would keep the next car waiting, so it outlasts only a gap too short to change cars.
_FLICKER_S = 8.0
# A car that stops before it has taken this much has only tried the charger, as one on a timer does.
_REALLY_DREW_WH = 200.0
_CARS_REMEMBERED = 5
# How far the voltage may lie above the nominal one.
_HIGH_MAINS = 1.15


@dataclass(frozen=True, slots=True)
class Target:
    # Into the battery, counted from the plug-in.
    energy_wh: float
    deadline: float
    battery: Battery | None = None


@dataclass(frozen=True, slots=True)
class DroppedTarget:
    target: Target
    # Its deadline passed before a car came. Otherwise, its car was unplugged for too long.
    has_expired: bool = False


@dataclass(frozen=True, slots=True)
class Session:
    plugged_in: float
    target: Target | None
    tally: Tally
    car: Car
    response: CarResponse = field(default_factory=CarResponse)
    pacing: Pacing = field(default_factory=Pacing)
    ready_at: Moment | None = None
    ticket: Ticket | None = None
    pdr: PdrState = field(default_factory=PdrState)
    # The owner wants it flat out, and out of DDLS and PDR.
    run_now: bool = False
    # None where the house has no prices.
    bill: Bill | None = None
    # What `cheapest` and `solar` remember.
    schedule: Schedule | None = None
    solar: SolarState | None = None
    # The most that it has steadily taken, and what that showed it to take at the full offer.
    peak_w: float = 0.0
    full_w: float | None = None
    # How far the clock has been set since. `plugged_in` itself stays, as it names the charge in the journal.
    misdated_s: float = 0.0
    # When the car stopped by itself, short of its target, so that it seems full. None once it draws again.
    full_at: Moment | None = None
    # Since when it has taken clearly less than the plan expects at its set-point.
    behind_since: Moment | None = None
    # A target that the owner may expect this session to have. It is kept until the owner sets one.
    dropped: DroppedTarget | None = None
    # Only on a site with several chargers, and only once its plan has seen this car.
    promise: Promise | None = None
    site_share: float | None = None
    # The earliest time that has been guaranteed since the owner last changed anything about this charge.
    best_guarantee: float | None = None

    @property
    def is_finished(self) -> bool:
        return self.ready_at is not None or self.full_at is not None

    @property
    def missing_wh(self) -> float:
        return max(0.0, self.target.energy_wh - self.tally.battery_wh) if self.target else float("inf")


@dataclass(frozen=True, slots=True)
class Departure:
    """The last session, and when the charger first showed no car."""

    session: Session
    at: Moment


@dataclass(frozen=True, slots=True)
class ChargerState:
    session: Session | None = None
    # Set while no car was there: it is for the next one.
    next_target: Target | None = None
    # What the device itself says it will do when the gateway goes silent.
    failsafe_a: float | None = None
    # The owner's choices, in place of the config's. A weekday (0 is Monday) with None has no trip.
    policy: Policy | None = None
    week: Mapping[int, Usual | None] = field(default_factory=dict)
    phase_state: PhaseState = field(default_factory=PhaseState)
    # `full_w` of the last few cars.
    earlier_w: tuple[float, ...] = ()
    # Only while there is no session.
    departure: Departure | None = None
    # None while the charger answers.
    silent_since: Moment | None = None

    @property
    def latest_session(self) -> Session | None:
        """The present session, or else the one that has ended and may yet go on."""
        return self.departure.session if self.departure else self.session


def observe_charger(
    state: ChargerState, charger: Charger, reading: ChargerReading | Offline, zone: tzinfo
) -> ChargerState:
    """Returns the charger's state after a reading, which may end a session, begin one, or carry it on."""
    if isinstance(reading, Offline):
        return lose_sight(state)
    if reading.plug == "no_car" or (state.session and _is_stale(state.session, reading)):
        state = _end_session(state, charger, reading)
    if state.session is None and reading.plug in ("connected", "charging"):
        state = _resume_session(state, charger, reading) or _begin_session(state, charger, reading.at, zone)

    session = _update_session(state.session, charger, reading) if state.session else None
    car = session.car if session else as_configured(charger)
    phase_state, car = track_phase_switch(state.phase_state, charger, car, reading)
    if session and state.phase_state.wanted is None:
        session = _learn_full_power(session, charger, reading)
    elif session:
        session = replace(session, car=car)
    return replace(state, session=session, failsafe_a=reading.failsafe_a, phase_state=phase_state)


def slowest_likely_car(state: ChargerState, session: Session) -> Car:
    """Returns the car on all its phases, for a policy that waits.

    A car that waits cannot be measured, so until it has been, it is taken for the slowest of the last few.
    """
    car = state.phase_state.car_on_all_phases or session.car
    slowest_w = _slowest_w(state, session)
    is_measured = session.full_w is not None and session.peak_w
    if is_measured or not slowest_w:
        return car
    return replace(car, ceiling_w=max(slowest_w, session.peak_w // 50 * 50))


def fewest_likely_phases(state: ChargerState, session: Session, charger: Charger) -> int:
    """Returns the fewest phases that the car may turn out to use, judging by the slowest of the last few."""
    car = state.phase_state.car_on_all_phases or session.car
    if session.peak_w:
        return car.phases
    most_on_one_w = charger.voltage_v * charger.max_current_a * _HIGH_MAINS
    return min(car.phases, max(1, ceil(_slowest_w(state, session) / most_on_one_w)))


def slower_by_phases(state: ChargerState, session: Session, charger: Charger) -> float:
    """Returns how many times longer than planned the car takes, if it uses as few phases as is likely."""
    return slowest_likely_car(state, session).phases / fewest_likely_phases(state, session, charger)


def _slowest_w(state: ChargerState, session: Session) -> float:
    return session.full_w or min(state.earlier_w, default=0.0)


def lose_sight(state: ChargerState) -> ChargerState:
    """Returns the state of a charger that is silent, or whose gateway was down."""
    if state.session is None or state.session.tally.power_w is None:
        return state
    return replace(state, session=replace(state.session, tally=out_of_sight(state.session.tally)))


def usual_target(
    charger: Charger, now: float, zone: tzinfo, week: Mapping[int, Usual | None] | None = None
) -> Target | None:
    """Returns the target of the first trip after now, by the owner's week or else the config's `usual`."""
    today = datetime.fromtimestamp(now, zone).date()
    for day in (today + timedelta(ahead) for ahead in range(8)):
        if usual := (week or {}).get(day.weekday(), charger.usual):
            day_begins = datetime.combine(day, time(), zone).timestamp()
            day_ends = datetime.combine(day + timedelta(1), time(), zone).timestamp()
            deadline = next_occurrence(usual.by, max(now, day_begins - 1), zone)
            if deadline < day_ends:
                return Target(usual.energy_wh, deadline, usual.battery)
    return None


def standing_target(state: ChargerState, now: float) -> Target | None:
    """Returns the present car's target, the next car's, or in a short gap what is left of the last one."""
    if state.session:
        return state.session.target
    target = state.next_target
    if target is None and (session := _session_in_a_gap(state, now)) and not session.is_finished:
        target = _rest_of_target(session)
    return target if target and target.deadline > now else None


def _rest_of_target(session: Session) -> Target | None:
    """Returns the session's target as it would be for a session that began now."""
    target = session.target
    if target is None:
        return None
    battery = target.battery
    if battery:
        battery = replace(battery, level=battery.level + session.tally.battery_wh / battery.capacity_wh)
    return Target(session.missing_wh, target.deadline, battery)


def with_target(state: ChargerState, target: Target) -> ChargerState:
    """Returns the state with that target: for the car that is plugged in, or else for the next one."""
    if state.session is None:
        return replace(state, next_target=target)
    session = replace(state.session, target=target, dropped=None)
    if session.promise and target != state.session.target:
        session = replace(session, promise=Promise("new_target"))
    ready_at = (session.ready_at or session.tally.at) if session.missing_wh <= _DONE_WITHIN_WH else None
    return replace(state, session=replace(session, ready_at=ready_at))


def _begin_session(state: ChargerState, charger: Charger, now: float, zone: tzinfo) -> ChargerState:
    """Returns the state with a new session. Its target is the one set for the next car, or the usual one."""
    target = state.next_target
    if target is None or target.deadline <= now:
        target = usual_target(charger, now, zone, state.week)
    session = Session(now, target, Tally(now), as_configured(charger), CarResponse(steady_since=now))
    session = replace(session, dropped=_find_dropped_target(state, target, now))
    earlier_w = state.earlier_w
    if state.departure and state.departure.session.full_w:
        earlier_w = (*earlier_w, state.departure.session.full_w)[-_CARS_REMEMBERED:]
    return replace(state, session=session, next_target=None, departure=None, earlier_w=earlier_w)


def _find_dropped_target(state: ChargerState, new_target: Target | None, now: float) -> DroppedTarget | None:
    """Returns the target that a new session does not get, although the owner may well expect it to."""
    if state.next_target:
        return DroppedTarget(state.next_target, has_expired=True) if state.next_target != new_target else None
    last = state.latest_session
    if last is None or last.ready_at is not None:
        return None
    # If the owner has not yet answered the last warning, that target is still the one to name.
    standing = last.dropped.target if last.dropped and not last.dropped.has_expired else last.target
    if standing and standing.deadline > now and standing != new_target:
        return DroppedTarget(standing)
    return None


def _end_session(state: ChargerState, charger: Charger, reading: ChargerReading) -> ChargerState:
    """Returns the state with the session as its departure."""
    session = state.session
    if session is None:
        return state
    tally = session.tally
    if reading.plug == "no_car" and tally.power_w is None:
        # The car left while nobody looked, and only the counter knows what it took until then.
        tally = count(tally, charger, reading)
    # With a car there, the session is stale, and must not go on. It is dated to when it was last seen.
    left_at = reading.at if reading.plug == "no_car" else tally.at
    departure = Departure(replace(session, tally=out_of_sight(tally)), left_at)
    phase_state = replace(state.phase_state, car_on_all_phases=None, failed=False)
    return replace(state, session=None, departure=departure, phase_state=phase_state)


def _session_in_a_gap(state: ChargerState, now: float) -> Session | None:
    """Returns the last session, if it ended so recently that it may go on."""
    if state.departure is None:
        return None
    session = state.departure.session
    longest_s = _FLICKER_S if session.is_finished else _GAP_S
    return session if abs(now - state.departure.at) <= longest_s else None


def _resume_session(state: ChargerState, charger: Charger, reading: ChargerReading) -> ChargerState | None:
    """Returns the state with the last session going on, or None if this car begins a new one."""
    session = _session_in_a_gap(state, reading.at)
    if session is None or state.next_target:
        return None
    # The charger was offered nothing in the gap. That was no pause, so the car may start again at once.
    pacing = session.pacing
    if pacing.current_a > 0:
        pacing = replace(pacing, current_a=0.0, switched_at=None)
    # The operator has been told that a car which was still waiting has left the queue.
    ticket = session.ticket if session.ticket and session.ticket.verdict == "go" else None
    session = replace(_forget_phases(session, charger), pacing=pacing, ticket=ticket)
    return replace(state, session=session, departure=None)


def _forget_phases(session: Session, charger: Charger) -> Session:
    """Returns the session for what may be another car, since one on more phases would exceed a limit."""
    if session.car.phases >= charger.phases:
        return session
    # It is more likely the same car, so it is not safe to wait as if it had all phases.
    car = replace(session.car, phases=charger.phases, earlier_phases=session.car.planned_phases)
    return replace(session, car=car, peak_w=0.0)


def _learn_full_power(session: Session, charger: Charger, reading: ChargerReading) -> Session:
    """Returns the session with the most that the car has steadily taken, and its full power if that shows."""
    car = session.car
    is_nothing_new = reading.power_w <= session.peak_w and session.full_w is not None
    if is_nothing_new or not is_settled(session.response, reading):
        return session
    full_w = None
    if car.ceiling_w is not None or reading.offered_a > charger.max_current_a - charger.step_a:
        full_w = max(session.peak_w, reading.power_w)
    elif car.phases < charger.phases:
        full_w = car.phases * charger.voltage_v * charger.max_current_a
    return replace(session, peak_w=max(session.peak_w, reading.power_w), full_w=full_w)


def _is_stale(session: Session, reading: ChargerReading) -> bool:
    """Returns whether a finished session has been out of sight for so long that this may be a new one.

    A finished charge must not keep tomorrow's car waiting.
    """
    unseen = session.tally.power_w is None and reading.at - session.tally.at > _TRIP_S
    return (
        unseen and session.is_finished and session.target is not None and session.target.deadline < reading.at
    )


def _update_session(session: Session, charger: Charger, reading: ChargerReading) -> Session:
    """Returns the session after a reading: its energy, what is known of the car, and whether it is ready."""
    # A charger with a fault does not show whether the car is there, so the car counts as out of sight.
    is_hidden = reading.plug == "fault" and reading.power_w <= FLOWING_W
    if reading.offered_a > 0 and session.response.offered_a == 0:
        session = replace(session, pacing=note_offer(session.pacing, session.tally.at, reading.at))
    if session.tally.power_w is None:
        if is_hidden:
            return _forget_phases(session, charger)
        session = _regain_sight(session, charger, reading)
    response = track_response(session.response, session.car, charger, reading)
    tally = count(session.tally, charger, reading)
    ready_at = session.ready_at
    if ready_at is None and session.target and tally.battery_wh >= session.target.energy_wh - _DONE_WITHIN_WH:
        ready_at = reading.at
    car, response = learn_car(session.car, charger, response, reading)

    full_at = None if response.flowing else session.full_at
    if full_at is None and response.stalled and response.woke and tally.grid_wh >= _REALLY_DREW_WH:
        full_at = response.idle_since
    behind_since = None
    if takes_less_than_planned(car, charger, session.pacing.current_a, reading):
        behind_since = reading.at if session.behind_since is None else session.behind_since
    session = replace(
        session,
        tally=out_of_sight(tally) if is_hidden else tally,
        car=car,
        response=response,
        ready_at=ready_at,
        full_at=full_at,
        behind_since=behind_since,
    )
    return _forget_phases(session, charger) if is_hidden else session


def _regain_sight(session: Session, charger: Charger, reading: ChargerReading) -> Session:
    """Returns the session without what may have changed while the car was out of sight."""
    unseen_s = reading.at - session.tally.at
    if unseen_s > _SWAP_S and (reading.power_w <= 0 or not reading.currents_a):
        session = _forget_phases(session, charger)
    full_at = session.full_at if unseen_s <= _TRIP_S else None
    response = CarResponse(steady_since=reading.at, stalled=full_at is not None)
    return replace(session, response=response, full_at=full_at, behind_since=None)
