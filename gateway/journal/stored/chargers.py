"""The stored form of a charger: the owner's choices, and the session of the car that is plugged in."""

from datetime import time
from typing import Literal

from pydantic import Field

from gateway.core import settings
from gateway.core.ev import car, cost, energy, phase_state, promise, session
from gateway.core.ev.control import pacing
from gateway.core.ev.planning import schedule, solar_hysteresis
from gateway.journal.stored.model import Number, Stored, blank
from gateway.journal.stored.programs import StoredPdr, StoredTicket


class StoredBattery(Stored):
    core_class = settings.Battery

    capacity_wh: Number
    level: Number


class StoredTarget(Stored):
    core_class = session.Target

    energy_wh: Number
    deadline: Number
    battery: StoredBattery | None = None


class StoredDroppedTarget(Stored):
    core_class = session.DroppedTarget

    target: StoredTarget
    has_expired: bool = False


class StoredUsual(Stored):
    core_class = settings.Usual

    energy_wh: Number
    by: time
    battery: StoredBattery | None = None


class StoredCounterMark(Stored):
    core_class = energy.CounterMark

    at: Number
    counter_wh: Number
    grid_wh: Number


class StoredTally(Stored):
    core_class = energy.Tally

    at: Number = 0.0
    grid_wh: Number = 0.0
    battery_wh: Number = 0.0
    power_w: Number | None = None
    counter_wh: Number | None = None
    counter_at: Number = 0.0
    provisional_wh: Number = 0.0
    efficiency: Number | None = None
    before_jump: StoredCounterMark | None = None


class StoredCar(Stored):
    core_class = car.Car

    # If these are lost, the defaults make a set-point count as the most that it can be, until it is measured.
    phases: int = Field(3, ge=1, le=3)
    peak_volts: Number = Field(277.0, gt=0)
    shortfall_a: Number = 0.0
    ceiling_w: Number | None = None
    overdraw: Number = 1.0
    measured_up_to_a: Number = 0.0
    shortfall_share: Number = 0.0
    earlier_phases: int | None = Field(None, ge=1, le=3)


class StoredResponse(Stored):
    core_class = car.CarResponse

    offered_a: Number = 0.0
    flowing: bool = False
    steady_since: Number = 0.0
    steady_w: Number = 0.0
    lower_volts_since: Number | None = None
    idle_since: Number | None = None
    woke: bool = False
    stalled: bool = False
    disobeying: bool = False


class StoredPacing(Stored):
    core_class = pacing.Pacing

    current_a: Number = 0.0
    switched_at: Number | None = None
    pauses: int = 0
    interruptions: int = 0
    interrupted: bool = False
    can_charge_since: Number | None = Field(None, alias="room_since")
    had_short_cut: bool = Field(False, alias="chopped")
    held_back: bool = False
    wakes: int = 0
    waking_until: Number = 0.0
    raises: int = 0
    is_raised: bool = False
    is_pressed: bool = False


class StoredStretch(Stored):
    core_class = cost.Stretch

    battery_wh: Number
    cost: Number
    unpriced_wh: Number


class StoredCost(Stored):
    core_class = cost.Bill

    cost: Number
    unpriced_wh: Number
    at_once_wh: Number
    at_once_cost: Number
    at_once_unpriced_wh: Number
    baseline: tuple[StoredStretch, ...] = ()


class StoredRun(Stored):
    core_class = schedule.Run

    start: Number
    end: Number
    current_a: Number
    gain_w: Number


class StoredSchedule(Stored):
    core_class = schedule.Schedule

    runs: tuple[StoredRun, ...]
    made_at: Number
    review_at: Number
    limits: int
    basis: int
    allowed: int = 0


class StoredSolar(Stored):
    core_class = solar_hysteresis.SolarState

    has_surplus: bool = Field(False, alias="shines")
    changing_since: Number | None = Field(None, alias="turning_since")


class StoredPromise(Stored):
    core_class = promise.Promise

    standing: Literal["guaranteed", "hoped", "behind", "new_target"]
    by: Number | None = None
    short_wh: Number = 0.0
    change: Literal["new_car", "new_target", "less_room"] | None = None
    changed_at_load: str = ""


class StoredSession(Stored):
    core_class = session.Session

    plugged_in: Number
    target: StoredTarget | None = None
    tally: StoredTally = blank(StoredTally)
    car: StoredCar = blank(StoredCar)
    response: StoredResponse = blank(StoredResponse, alias="conduct")
    pacing: StoredPacing = blank(StoredPacing)
    ready_at: Number | None = None
    ticket: StoredTicket | None = None
    pdr: StoredPdr = blank(StoredPdr)
    run_now: bool = Field(False, alias="hurried")
    bill: StoredCost | None = None
    schedule: StoredSchedule | None = None
    solar: StoredSolar | None = Field(None, alias="sun")
    peak_w: Number = 0.0
    full_w: Number | None = None
    misdated_s: Number = 0.0
    full_at: Number | None = None
    behind_since: Number | None = None
    dropped: StoredDroppedTarget | None = None
    promise: StoredPromise | None = None
    site_share: Number | None = None
    best_guarantee: Number | None = None


class StoredDeparture(Stored):
    core_class = session.Departure

    session: StoredSession
    at: Number


class StoredPhases(Stored):
    core_class = phase_state.PhaseState

    wanted: Literal[1, 3] | None = None
    asked_at: Number | None = None
    switched_at: Number | None = None
    other_suits_since: Number | None = Field(None, alias="leaning_since")
    car_on_all_phases: StoredCar | None = Field(None, alias="whole_car")
    failed: bool = False


class StoredCharger(Stored):
    core_class = session.ChargerState

    session: StoredSession | None = Field(None, alias="charge")
    next_target: StoredTarget | None = None
    failsafe_a: Number | None = None
    policy: Literal["threshold", "fastest", "cheapest", "solar"] | None = None
    week: dict[int, StoredUsual | None] = Field(default_factory=dict)
    phase_state: StoredPhases = blank(StoredPhases, alias="phasing")
    earlier_w: tuple[Number, ...] = ()
    departure: StoredDeparture | None = None
    silent_since: Number | None = None
