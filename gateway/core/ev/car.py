"""What the readings show about the car that is plugged in."""

from dataclasses import dataclass, replace
from math import ceil, floor, inf

from gateway.core.model.moments import Moment
from gateway.core.model.readings import ChargerReading
from gateway.core.settings import Charger

FLOWING_W = 200.0
_PHASE_IN_USE_A = 1.5
# A car has 5 s to follow a set-point, and charger and meter add to that. Ramps up are slower.
_FOLLOW_S = 10.0
_SETTLE_S = 20.0
_STALL_S = 90.0
# Within this share of the offer, or these amps, a car is following it; below, it has a ceiling of its own.
_FOLLOWING = 0.15
_FOLLOWING_A = 1.5
_RAMPING_W = 300.0
_VOLTS_HOLD_S = 120.0


@dataclass(frozen=True, slots=True)
class Car:
    """What is known about how this car draws power."""

    phases: int
    # The most watts per amp and phase seen lately: what a set-point is counted as against a limit.
    peak_volts: float
    # How much less than the offer it takes, and the most that it takes at any set-point.
    shortfall_a: float = 0.0
    ceiling_w: float | None = None
    # The most that it has taken, as a share of the offer.
    overdraw: float = 1.0
    # The highest offer at which it has been measured, and its shortfall then, as a share of that offer.
    measured_up_to_a: float = 0.0
    shortfall_share: float = 0.0
    # After a gap, `phases` allows for another car. Until it is measured, plans count on the earlier number.
    earlier_phases: int | None = None

    @property
    def planned_phases(self) -> int:
        return min(self.phases, self.earlier_phases or self.phases)


@dataclass(frozen=True, slots=True)
class CarResponse:
    """How car and charger have answered the present offer."""

    offered_a: float = 0.0
    flowing: bool = False
    steady_since: Moment = 0.0
    steady_w: float = 0.0
    # Since when the readings have called for a lower `peak_volts`.
    lower_volts_since: Moment | None = None
    idle_since: Moment | None = None
    # It has drawn power since a pause last stopped it, so if it takes nothing it is full rather than asleep.
    woke: bool = False
    # It has taken nothing for 90 s although it is offered current.
    stalled: bool = False
    # It takes clearly more than it is offered, and has had time to follow.
    disobeying: bool = False


def as_configured(charger: Charger) -> Car:
    """Returns the car to assume before any has been measured."""
    return Car(charger.phases, charger.voltage_v)


def expected_draw_w(car: Car, offered_a: float, voltage_v: float) -> float:
    """Returns the power that a plan may count on at that offer.

    A shortfall may be a fixed current, or a share of the offer, as with a low voltage. The larger one counts.
    """
    taken_a = max(0.1, offered_a - max(car.shortfall_a, car.shortfall_share * offered_a))
    return min(taken_a * car.planned_phases * voltage_v, car.ceiling_w or inf)


def track_response(response: CarResponse, car: Car, charger: Charger, reading: ChargerReading) -> CarResponse:
    """Returns the response after a reading."""
    flowing = reading.power_w > FLOWING_W
    is_offered = reading.offered_a > 0
    # The plan's own small corrections do not unsettle a car.
    has_offer_changed = abs(reading.offered_a - response.offered_a) > 0.15
    is_ramping_up = reading.power_w > response.steady_w + _RAMPING_W
    has_changed = has_offer_changed or is_ramping_up or flowing != response.flowing
    steady_since = reading.at if has_changed else response.steady_since

    idle_since = None
    if is_offered and not flowing:
        idle_since = reading.at if response.idle_since is None else response.idle_since
    has_idled_too_long = idle_since is not None and reading.at - idle_since >= _STALL_S

    # Up to this, `learn_car` makes each set-point count as more. Beyond it, the real draw has to count.
    offered_w = reading.offered_a * car.phases * max(charger.voltage_v, reading.voltage_v or 0.0)
    tolerated_w = offered_w + max(_FOLLOWING * offered_w, FLOWING_W)
    has_had_time = response.disobeying or reading.at - steady_since >= _FOLLOW_S
    return CarResponse(
        offered_a=reading.offered_a,
        flowing=flowing,
        steady_since=steady_since,
        steady_w=reading.power_w if has_changed else min(response.steady_w, reading.power_w),
        lower_volts_since=response.lower_volts_since,
        idle_since=idle_since,
        woke=(flowing or response.woke) if is_offered else _had_stopped_by_itself(response, reading.at),
        stalled=not flowing and (response.stalled or has_idled_too_long),
        disobeying=has_had_time and reading.power_w > tolerated_w,
    )


def _had_stopped_by_itself(response: CarResponse, now: float) -> bool:
    """Returns whether a car that is offered nothing had drawn power, and had stopped before this pause."""
    if not response.woke or response.offered_a == 0:
        return response.woke
    # Power and offer are read one after the other, so a moment's idling may be the pause itself.
    return response.idle_since is not None and now - response.idle_since >= _FOLLOW_S


def is_settled(response: CarResponse, reading: ChargerReading) -> bool:
    """Returns whether the car has drawn steadily for long enough to be measured."""
    return response.flowing and reading.offered_a > 0 and reading.at - response.steady_since >= _SETTLE_S


def takes_less_than_planned(car: Car, charger: Charger, set_point_a: float, reading: ChargerReading) -> bool:
    """Returns whether the power is clearly below what this car is known to take at that set-point."""
    planned_w = expected_draw_w(car, set_point_a, charger.voltage_v)
    return reading.power_w < planned_w * (1 - _FOLLOWING) - FLOWING_W


def learn_car(
    car: Car, charger: Charger, response: CarResponse, reading: ChargerReading
) -> tuple[Car, CarResponse]:
    """Returns the car and its response, with what the reading shows about its phases, draw and voltage.

    Whatever means more power counts at once. Whatever means less counts only once the car has settled.
    """
    mains_v = reading.voltage_v or charger.voltage_v
    phases = _phases_in_use(car, response, reading, mains_v)
    is_steady = reading.at - response.steady_since >= _FOLLOW_S
    if phases == car.earlier_phases and is_steady:
        # It is the same car as before the gap, so all that was known of it still holds.
        car = replace(car, phases=phases, earlier_phases=None)
    elif phases > car.phases or (0 < phases != car.planned_phases and is_steady):
        car = Car(phases, car.peak_volts)
    if is_settled(response, reading):
        # If its currents have not told by now, its power shows below whether it is slow.
        car = replace(car, earlier_phases=None)
        share_of_offer = reading.power_w / (reading.offered_a * car.phases * mains_v)
        if car.overdraw + 1e-6 < share_of_offer <= 1 + _FOLLOWING:
            car = replace(car, overdraw=ceil(share_of_offer * 500) / 500)
        car = _learn_shortfall(car, reading.offered_a, reading.power_w, car.phases * charger.voltage_v)
    return _learn_peak_volts(car, charger, response, mains_v, reading.at)


def _learn_peak_volts(
    car: Car, charger: Charger, response: CarResponse, mains_v: float, now: float
) -> tuple[Car, CarResponse]:
    """Returns the car and its response. `peak_volts` rises at once, and falls only after two minutes."""
    volts = max(charger.voltage_v, ceil(mains_v * car.overdraw - 1e-6))
    if volts < car.peak_volts:
        if response.lower_volts_since is None:
            return car, replace(response, lower_volts_since=now)
        if now < response.lower_volts_since + _VOLTS_HOLD_S:
            return car, response
    if volts != car.peak_volts:
        highest_credible_v = charger.voltage_v * (1 + _FOLLOWING)
        car = replace(car, peak_volts=min(volts, highest_credible_v))
    if response.lower_volts_since is not None:
        response = replace(response, lower_volts_since=None)
    return car, response


def _phases_in_use(car: Car, response: CarResponse, reading: ChargerReading, mains_v: float) -> int:
    """Returns how many phases the car draws on, or 0 if the reading does not tell.

    Currents can be missing or wrong, so there are never fewer phases than the power calls for.
    """
    counted = sum(current > _PHASE_IN_USE_A for current in reading.currents_a)
    if counted:
        amps = max(reading.currents_a)
    elif response.disobeying and reading.offered_a:
        amps = reading.offered_a
    else:
        return 0
    implied_by_power = min(3, ceil((reading.power_w - FLOWING_W) / (amps * mains_v * (1 + _FOLLOWING))))
    return max(counted or car.phases, implied_by_power)


def _learn_shortfall(car: Car, offered_a: float, power_w: float, watts_per_amp: float) -> Car:
    """Returns the car with how far it stays below the offer: by a small shortfall, or at its own ceiling."""
    # Rounded to the safe side, and eased only by a clear step, so that noise does not move the plan.
    short_a = max(0.0, ceil((offered_a - power_w / watts_per_amp) * 20 - 1e-6) / 20)
    if car.ceiling_w is not None and power_w >= car.ceiling_w + 150:
        # That was no ceiling. Taking it for one again at a lower current would make the offer swing.
        return _with_shortfall(replace(car, ceiling_w=None), short_a, offered_a)
    is_at_ceiling = short_a > max(_FOLLOWING_A, _FOLLOWING * offered_a, car.shortfall_a + 0.5)
    if is_at_ceiling:
        is_known = car.ceiling_w is not None and car.ceiling_w <= power_w
        return car if is_known else replace(car, ceiling_w=floor(power_w / 50) * 50.0)
    is_noise = car.shortfall_a - 0.2 < short_a <= car.shortfall_a
    return _with_shortfall(car, car.shortfall_a if is_noise else short_a, offered_a)


def _with_shortfall(car: Car, short_a: float, offered_a: float) -> Car:
    """Returns the car with that shortfall. Only the highest offer sets the share, or offers would swing."""
    if offered_a < car.measured_up_to_a:
        return replace(car, shortfall_a=short_a)
    return replace(car, shortfall_a=short_a, measured_up_to_a=offered_a, shortfall_share=short_a / offered_a)
