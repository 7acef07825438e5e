"""Webasto Next, and Vestel EVC04 (sold as Webasto Unite). The maps look alike but differ."""

from dataclasses import dataclass, field
from typing import ClassVar

from dso_sim.house.device import (
    HOLDING,
    INPUT,
    WRITE_MANY,
    WRITE_ONE,
    Values,
    Writable,
    require,
    singles,
    values,
)
from dso_sim.house.models.base import ChargerEmulator


@dataclass(eq=False, kw_only=True)
class _LifeBitCharger(ChargerEmulator):
    units: tuple[int, ...] = (255,)
    one_connection: bool = True
    accepts_failsafe_0: bool = False
    holding: dict[int, int] = field(default_factory=dict, init=False)

    reads_singly: ClassVar[bool] = True

    def power_up(self) -> None:
        self.holding = {2000: 6, 2002: 20, 5004: int(self.max_a)}

    def commanded_a(self) -> float:
        return self.holding[5004]

    def failsafe(self) -> tuple[float, float]:
        return self.holding[2002], self.holding[2000]

    def _readings(self, state: int, energy: float) -> Values:
        box = self.box
        return (
            singles({1000: state, 1001: box.power_w > 0, 1004: 3 if box.car else 1})
            | values(1008, "H", *self.currents_ma)
            | values(1020, "I", box.power_w)
            | values(1036, "I", int(energy))
        )

    def _settings(self) -> Values:
        return singles({2000: self.holding[2000], 2002: self.holding[2002], 6000: 0})

    def writable(self) -> dict[int, Writable]:
        return dict.fromkeys((2000, 2002, 5004, 6000), Writable((WRITE_ONE,)))

    def store(self, address: int, value: float) -> None:
        if address == 6000:
            require(value == 1)
            self.feed()
            return
        if address == 2000:
            require(6 <= value <= 32 or (value == 0 and self.accepts_failsafe_0))
        self.holding[address] = int(value)


@dataclass(eq=False, kw_only=True)
class WebastoNext(_LifeBitCharger):
    def readable(self) -> dict[int, Values]:
        state = self.by_state(no_car=0, paused=4, offered=1, charging=3, fault=7)
        return {
            HOLDING: self._readings(state, self.box.counter_wh) | self._settings(),
            INPUT: values(1008, "H", *self.currents_ma),
        }

    def writable(self) -> dict[int, Writable]:
        return super().writable() | {5004: Writable((WRITE_MANY,))}


@dataclass(eq=False, kw_only=True)
class VestelEvc04(_LifeBitCharger):
    accepts_failsafe_0: bool = True
    # Firmware before 3.187 lacks register 405.
    can_switch: bool = True
    # Register 405 is only a request. With this, a car that is plugged in stays on the phases that it has.
    session_keeps_phases: bool = False
    # What 405 asks for, while that is not yet in force.
    _pending_phases: int | None = field(default=None, init=False)

    def power_up(self) -> None:
        super().power_up()
        self._pending_phases = None

    def readable(self) -> dict[int, Values]:
        if self._pending_phases and self.box.car is None:
            self._request_phases(self._pending_phases)
        requested = self._pending_phases or self.box.phases
        state = self.by_state(no_car=0, paused=3, offered=4, charging=2, fault=8)
        return {
            INPUT: self._readings(state, self.box.counter_wh / 100) | values(1014, "H", *self.voltages_v),
            # A pause reads back as 6 A.
            HOLDING: self._settings()
            | singles({5004: self.holding[5004] or 6})
            | singles({405: requested == 3} if self.can_switch else {}),
        }

    def writable(self) -> dict[int, Writable]:
        return super().writable() | ({405: Writable((WRITE_ONE,))} if self.can_switch else {})

    def store(self, address: int, value: float) -> None:
        if address == 405:
            require(value in (0, 1))
            self._request_phases(3 if value else 1)
        else:
            super().store(address, value)

    def _request_phases(self, phases: int) -> None:
        if self.session_keeps_phases and self.box.car:
            self._pending_phases = phases
        else:
            self._pending_phases = None
            self.switch_phases(phases)
