"""What the readings show about the car that is plugged in."""

from dataclasses import dataclass, replace
from math import ceil, floor

from gateway.core.readings import Reading
from gateway.core.settings import Charger

FLOWING_W = 200.0
_PHASE_IN_USE_A = 1.5
# A car has 5 s to follow a set-point, and charger and meter add to that. Ramps up are slower.
_FOLLOW_S = 10.0
_SETTLE_S = 20.0
_STALL_S = 90.0
# Within this share of the offer a car is following it; below, it has a ceiling of its own.
_FOLLOWING = 0.15


@dataclass(frozen=True, slots=True)
class Car:
    phases: int
    # The most watts per amp and phase seen so far: what a set-point is counted as against a limit.
    peak_volts: float
    # The share of the nominal power that it takes, and the most that it takes at any set-point.
    uptake: float = 1.0
    ceiling_w: float | None = None


@dataclass(frozen=True, slots=True)
class Conduct:
    """How car and charger have answered the present offer."""

    offered_a: float = 0.0
    flowing: bool = False
    steady_since: float = 0.0
    idle_since: float | None = None
    # It has drawn power since the last pause, so if it stops it is full rather than asleep.
    woke: bool = False
    stalled: bool = False
    disobeying: bool = False


def as_configured(charger: Charger) -> Car:
    return Car(charger.phases, charger.voltage_v)


def watch(conduct: Conduct, car: Car, reading: Reading) -> Conduct:
    flowing, offered = reading.power_w > FLOWING_W, reading.offered_a > 0
    # The plan's own small corrections do not unsettle a car.
    moved = abs(reading.offered_a - conduct.offered_a) > 0.15 or flowing != conduct.flowing
    steady_since = reading.at if moved else conduct.steady_since
    idle_since = None
    if offered and not flowing:
        idle_since = reading.at if conduct.idle_since is None else conduct.idle_since
    timed_out = idle_since is not None and reading.at - idle_since >= _STALL_S
    tolerated_w = reading.offered_a * car.phases * car.peak_volts * (1 + _FOLLOWING) + FLOWING_W
    overdue = conduct.disobeying or reading.at - steady_since >= _FOLLOW_S
    return Conduct(
        offered_a=reading.offered_a,
        flowing=flowing,
        steady_since=steady_since,
        idle_since=idle_since,
        woke=offered and (flowing or conduct.woke),
        stalled=not flowing and (conduct.stalled or timed_out),
        disobeying=overdue and reading.power_w > tolerated_w,
    )


def learn(car: Car, charger: Charger, conduct: Conduct, reading: Reading) -> Car:
    """Whatever means more power counts at once; whatever means less, only once the car has settled."""
    steady_s = reading.at - conduct.steady_since
    phases = sum(current > _PHASE_IN_USE_A for current in reading.currents_a)
    if phases > car.phases or (0 < phases < car.phases and steady_s >= _FOLLOW_S):
        car = Car(phases, car.peak_volts)
    volts = reading.voltage_v or 0.0
    if conduct.flowing and reading.offered_a > 0 and steady_s >= _SETTLE_S:
        drawn_volts = reading.power_w / (reading.offered_a * car.phases)
        volts = max(volts, drawn_volts)
        car = _with_uptake(car, drawn_volts / charger.voltage_v, reading.power_w)
    if car.peak_volts + 1e-6 < volts <= charger.voltage_v * (1 + _FOLLOWING):
        car = replace(car, peak_volts=ceil(volts))
    return car


def _with_uptake(car: Car, uptake: float, power_w: float) -> Car:
    # Rounded down, and raised only by a clear step, so that noise does not move the plan.
    if uptake < 1 - _FOLLOWING:
        known = car.ceiling_w is not None and car.ceiling_w <= power_w < car.ceiling_w + 150
        return car if known else replace(car, ceiling_w=floor(power_w / 50) * 50.0)
    if car.ceiling_w is not None and power_w >= car.ceiling_w + 150:
        car = replace(car, ceiling_w=None)
    uptake = min(1.0, floor(uptake * 200 + 1e-6) / 200)
    return car if car.uptake <= uptake < car.uptake + 0.015 else replace(car, uptake=uptake)
