"""The physical side of a charger, and the car on its cable."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from gateway.base.clock import Clock

_LOWEST_CURRENT_A = 6.0


@dataclass
class Car:
    # Grid power to battery power.
    battery_w: Callable[[float], float] = lambda grid_w: grid_w
    phases: int = 3
    # The share of the offered current that it takes.
    uptake: float = 1.0
    # It takes nothing until an offer is withdrawn and made again.
    asleep: bool = False
    battery_wh: float = 0.0


@dataclass
class Wallbox:
    clock: Clock
    car: Car | None = None
    voltage_v: float = 230.0
    counter_wh: float = 1_234_000.0
    offered_a: float = 0.0
    # (monotonic(), amps) at each change of the offer.
    offers: list[tuple[float, float]] = field(default_factory=list)
    # Times the watchdogs and the spacing of requests. Energy follows `clock`, which may run faster.
    monotonic: Callable[[], float] = time.monotonic
    # How many phases the contactor connects.
    phases: int = 3
    # Since the car was plugged in.
    session_wh: float = 0.0
    _advanced_to: float | None = None

    @property
    def currents_a(self) -> list[float]:
        car = self.car
        if car is None or car.asleep:
            return [0.0] * 3
        used = min(car.phases, self.phases)
        return [self.offered_a * car.uptake if phase < used else 0.0 for phase in range(3)]

    @property
    def power_w(self) -> float:
        return sum(self.currents_a) * self.voltage_v

    def advance(self) -> None:
        """Counts the energy since the last call. Call it before anything changes the power."""
        now = self.clock.now()
        hours = 0.0 if self._advanced_to is None else (now - self._advanced_to) / 3600
        self._advanced_to = now
        self.counter_wh += self.power_w * hours
        self.session_wh += self.power_w * hours
        if self.car and self.power_w:
            self.car.battery_wh += self.car.battery_w(self.power_w) * hours

    def offer(self, current_a: float) -> None:
        """Offers the car that current, or none if it is below 6 A. Withdrawing the offer wakes the car."""
        self.advance()
        current_a = round(current_a, 3) if current_a >= _LOWEST_CURRENT_A else 0.0
        if current_a != self.offered_a:
            if self.car and current_a == 0:
                self.car.asleep = False
            self.offered_a = current_a
            self.offers.append((self.monotonic(), current_a))

    def plug(self, car: Car | None) -> None:
        self.advance()
        if car is not None and car is not self.car:
            self.session_wh = 0.0
        self.car = car
