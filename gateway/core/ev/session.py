"""One plug-in, from the first reading with a car to the first without."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, time, timedelta, tzinfo
from math import ceil

from gateway.core.ev.car import Car, Conduct, as_configured, is_settled, learn, watch
from gateway.core.ev.control.pacing import Pacing
from gateway.core.ev.cost import Bill
from gateway.core.ev.energy import Tally, count, out_of_sight
from gateway.core.ev.phase_state import Phasing, followed
from gateway.core.ev.planning.schedule import Schedule
from gateway.core.ev.planning.solar_hysteresis import Sun
from gateway.core.model.localtime import next_occurrence
from gateway.core.model.readings import Offline, Reading
from gateway.core.programs.pdr import PdrState
from gateway.core.programs.tickets import Ticket
from gateway.core.settings import Battery, Charger, Policy, Usual

_DONE_WITHIN_WH = 0.01
# Out of sight for this long, a car may have left and come back.
_TRIP_S = 1800.0
_SWAP_S = 120.0
_CARS_REMEMBERED = 5
_HIGH_MAINS = 1.15


@dataclass(frozen=True, slots=True)
class Target:
    # Into the battery, counted from the plug-in.
    energy_wh: float
    deadline: float
    battery: Battery | None = None


@dataclass(frozen=True, slots=True)
class Charge:
    plugged_in: float
    target: Target | None
    tally: Tally
    car: Car
    conduct: Conduct = field(default_factory=Conduct)
    pacing: Pacing = field(default_factory=Pacing)
    ready_at: float | None = None
    ticket: Ticket | None = None
    pdr: PdrState = field(default_factory=PdrState)
    # The owner wants it flat out, and out of DDLS and PDR.
    hurried: bool = False
    # None where the house has no prices.
    bill: Bill | None = None
    # What `cheapest` and `solar` remember.
    schedule: Schedule | None = None
    sun: Sun | None = None
    # The most that it has steadily taken, and what that showed it to take at the full offer.
    peak_w: float = 0.0
    full_w: float | None = None
    # How far the clock has been set since. `plugged_in` itself stays, as it names the charge in the journal.
    misdated_s: float = 0.0

    @property
    def missing_wh(self) -> float:
        return max(0.0, self.target.energy_wh - self.tally.battery_wh) if self.target else float("inf")


@dataclass(frozen=True, slots=True)
class ChargerState:
    charge: Charge | None = None
    # Set while no car was there: it is for the next one.
    next_target: Target | None = None
    # What the device itself says it will do when the gateway goes silent.
    failsafe_a: float | None = None
    # The owner's choices, in place of the config's. A weekday (0 is Monday) with None has no trip.
    policy: Policy | None = None
    week: Mapping[int, Usual | None] = field(default_factory=dict)
    phasing: Phasing = field(default_factory=Phasing)
    # `full_w` of the last few cars.
    earlier_w: tuple[float, ...] = ()


def observe(state: ChargerState, charger: Charger, reading: Reading | Offline, zone: tzinfo) -> ChargerState:
    if isinstance(reading, Offline):
        return lose_sight(state)
    charge, next_target = state.charge, state.next_target
    if reading.plug == "no_car" or (charge and _is_stale(charge, reading)):
        state, charge = _after_unplugging(state), None
    if charge is None and reading.plug in ("connected", "charging"):
        unexpired = next_target if next_target and next_target.deadline > reading.at else None
        target = unexpired or usual_target(charger, reading.at, zone, state.week)
        conduct = Conduct(steady_since=reading.at)
        charge, next_target = (
            Charge(reading.at, target, Tally(reading.at), as_configured(charger), conduct),
            None,
        )
    charge = _advance(charge, charger, reading) if charge else None
    phasing, car = followed(state.phasing, charger, charge.car if charge else as_configured(charger), reading)
    if charge and state.phasing.wanted is None:
        charge = _with_peak(charge, charger, reading)
    elif charge:
        charge = replace(charge, car=car)
    return replace(
        state, charge=charge, next_target=next_target, failsafe_a=reading.failsafe_a, phasing=phasing
    )


def slowest_likely(state: ChargerState, charge: Charge) -> Car:
    """On all phases. A car that waits cannot be measured, so it is taken for the slowest of the last few."""
    car, slowest_w = state.phasing.whole_car or charge.car, _slowest_w(state, charge)
    if not slowest_w or (charge.full_w is not None and charge.peak_w):
        return car
    return replace(car, ceiling_w=max(slowest_w, charge.peak_w // 50 * 50))


def fewest_phases(state: ChargerState, charge: Charge, charger: Charger) -> int:
    """That the car may turn out to use. On a charger that is switched to one, it can show nothing."""
    car = state.phasing.whole_car or charge.car
    if charge.peak_w:
        return car.phases
    most_on_one_w = charger.voltage_v * charger.max_current_a * _HIGH_MAINS
    return min(car.phases, max(1, ceil(_slowest_w(state, charge) / most_on_one_w)))


def _slowest_w(state: ChargerState, charge: Charge) -> float:
    return charge.full_w or min(state.earlier_w, default=0.0)


def lose_sight(state: ChargerState) -> ChargerState:
    """The charger is silent, or the gateway was down."""
    if state.charge is None or state.charge.tally.power_w is None:
        return state
    return replace(state, charge=replace(state.charge, tally=out_of_sight(state.charge.tally)))


def usual_target(
    charger: Charger, now: float, zone: tzinfo, week: Mapping[int, Usual | None] | None = None
) -> Target | None:
    """The first trip after now."""
    today = datetime.fromtimestamp(now, zone).date()
    for day in (today + timedelta(ahead) for ahead in range(8)):
        if usual := (week or {}).get(day.weekday(), charger.usual):
            begins = datetime.combine(day, time(), zone).timestamp()
            deadline = next_occurrence(usual.by, max(now, begins - 1), zone)
            if deadline < datetime.combine(day + timedelta(1), time(), zone).timestamp():
                return Target(usual.energy_wh, deadline, usual.battery)
    return None


def with_target(state: ChargerState, target: Target) -> ChargerState:
    if state.charge is None:
        return replace(state, next_target=target)
    charge = replace(state.charge, target=target)
    ready_at = (charge.ready_at or charge.tally.at) if charge.missing_wh <= _DONE_WITHIN_WH else None
    return replace(state, charge=replace(charge, ready_at=ready_at))


def _after_unplugging(state: ChargerState) -> ChargerState:
    if state.charge is None:
        return state
    earlier_w = (*state.earlier_w, *filter(None, [state.charge.full_w]))[-_CARS_REMEMBERED:]
    return replace(state, earlier_w=earlier_w, phasing=replace(state.phasing, whole_car=None, failed=False))


def _with_peak(charge: Charge, charger: Charger, reading: Reading) -> Charge:
    car, conduct = charge.car, charge.conduct
    if not is_settled(conduct, reading) or (reading.power_w <= charge.peak_w and charge.full_w is not None):
        return charge
    full_w = None
    if car.ceiling_w is not None or reading.offered_a > charger.max_current_a - charger.step_a:
        full_w = max(charge.peak_w, reading.power_w)
    elif car.phases < charger.phases:
        full_w = car.phases * charger.voltage_v * charger.max_current_a
    return replace(charge, peak_w=max(charge.peak_w, reading.power_w), full_w=full_w)


def _is_stale(charge: Charge, reading: Reading) -> bool:
    """A finished charge must not keep tomorrow's car waiting."""
    unseen = charge.tally.power_w is None and reading.at - charge.tally.at > _TRIP_S
    finished = charge.ready_at is not None
    return unseen and finished and charge.target is not None and charge.target.deadline < reading.at


def _advance(charge: Charge, charger: Charger, reading: Reading) -> Charge:
    car, conduct = charge.car, charge.conduct
    if charge.tally.power_w is None:
        conduct = Conduct(steady_since=reading.at)
        if reading.at - charge.tally.at > _SWAP_S and (reading.power_w <= 0 or not reading.currents_a):
            # It may be another car now, and one on more phases would draw more than is allowed.
            car = replace(car, phases=max(car.phases, charger.phases))
            if car != charge.car:
                # It is more likely the same, so it is not safe to wait as if it had all phases.
                charge = replace(charge, peak_w=0.0)
    conduct = watch(conduct, car, reading)
    tally = count(charge.tally, charger, reading)
    ready_at = charge.ready_at
    if ready_at is None and charge.target and tally.battery_wh >= charge.target.energy_wh - _DONE_WITHIN_WH:
        ready_at = reading.at
    car, conduct = learn(car, charger, conduct, reading)
    return replace(charge, tally=tally, car=car, conduct=conduct, ready_at=ready_at)
