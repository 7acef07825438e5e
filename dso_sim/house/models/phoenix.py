"""Phoenix Contact EV-ETH, and the Wallbe chargers built on it. The low word comes first."""

from dataclasses import dataclass, field
from typing import ClassVar

from dso_sim.house.device import (
    HOLDING,
    INPUT,
    READ_COILS,
    WRITE_COIL,
    WRITE_ONE,
    Values,
    Writable,
    require,
    singles,
    values,
)
from dso_sim.house.models.base import ChargerEmulator


@dataclass(eq=False, kw_only=True)
class PhoenixEvEth(ChargerEmulator):
    units: tuple[int, ...] = (255,)
    has_watchdog: bool = False
    counts_per_a: int = 1
    # Register 528 and coil 400.
    setpoint: int = field(default=0, init=False)
    enabled: bool = field(default=True, init=False)

    spacing_s: ClassVar[dict[str, float]] = {"requests": 0.25}
    energy_at: ClassVar[tuple[int, str]] = (904, "I")

    def power_up(self) -> None:
        self.setpoint = int(self.max_a * self.counts_per_a)
        self.enabled = True

    def commanded_a(self) -> float:
        return self.setpoint / self.counts_per_a * self.enabled

    def readable(self) -> dict[int, Values]:
        box = self.box
        state = self.by_state(no_car=65, paused=66, offered=66, charging=67, fault=70)
        readings = [*self.voltages_v, *box.currents_a, box.power_w] if self.has_meter else [0.0] * 7
        energy = values(*self.energy_at, int(box.counter_wh) if self.has_counter else 0, low_first=True)
        return {
            INPUT: singles({100: state}) | values(108, "i", *readings, low_first=True),
            HOLDING: singles({528: self.setpoint}) | energy,
            READ_COILS: singles({400: self.enabled}),
        }

    def writable(self) -> dict[int, Writable]:
        return {400: Writable((WRITE_COIL,)), 528: Writable((WRITE_ONE,))}

    def store(self, address: int, value: float) -> None:
        if address == 400:
            self.enabled = bool(value)
        else:
            # Only the coil pauses.
            require(6 <= value / self.counts_per_a <= self.max_a)
            self.setpoint = int(value)


@dataclass(eq=False, kw_only=True)
class Wallbe(PhoenixEvEth):
    counts_per_a: int = 10

    energy_at: ClassVar[tuple[int, str]] = (2980, "Q")
