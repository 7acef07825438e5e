"""EVSE DIN and SimpleEVSE."""

from dataclasses import dataclass, field
from typing import ClassVar

from dso_sim.house.device import HOLDING, WRITE_MANY, Values, Writable, singles
from dso_sim.house.models.base import ChargerEmulator

_HUNDREDTHS = 1 << 7


@dataclass(eq=False, kw_only=True)
class SimpleEvse(ChargerEmulator):
    has_watchdog: bool = False
    has_meter: bool = False
    has_counter: bool = False
    firmware: int = 18
    # The registers that survive a reboot. Some bits of 2005 are set so that losing them shows.
    stored: dict[int, int] = field(default_factory=lambda: {2000: 32, 2001: 1, 2005: 0b1001})
    setpoint: int = field(default=0, init=False)

    spacing_s: ClassVar[dict[str, float]] = {"requests": 0.1}

    @property
    def _counts_per_a(self) -> int:
        return 100 if self.stored[2005] & _HUNDREDTHS and self.firmware >= 17 else 1

    def power_up(self) -> None:
        self.setpoint = int(min(self.stored[2000], self.max_a)) * self._counts_per_a

    def commanded_a(self) -> float:
        return self.setpoint / self._counts_per_a

    def readable(self) -> dict[int, Values]:
        state = self.by_state(no_car=1, paused=2, offered=2, charging=3, fault=5)
        live = {1000: self.setpoint, 1001: self.box.offered_a * self._counts_per_a, 1002: state}
        return {HOLDING: singles({**live, 1005: self.firmware, **self.stored})}

    def writable(self) -> dict[int, Writable]:
        return dict.fromkeys((1000, *self.stored), Writable((WRITE_MANY,)))

    def store(self, address: int, value: float) -> None:
        if address == 1000:
            self.setpoint = int(value)
            return
        changed = self.stored[address] ^ int(value)
        if not changed:
            self.misuse.append(f"{address} is stored permanently, and was written with nothing changed")
        if address == 2005 and changed & ~_HUNDREDTHS:
            self.misuse.append("the other bits of 2005 were not preserved")
        self.stored[address] = int(value)
