"""Mennekes Amtron Compact 2.0s."""

from dataclasses import dataclass, field
from math import inf
from typing import ClassVar

from dso_sim.house.device import HOLDING, WRITE_MANY, WRITE_ONE, Values, Writable, require, singles, values
from dso_sim.house.models.base import ChargerEmulator

_SETPOINT = 0x0302
_HEARTBEAT = 0x0D00
_ONE_PHASE = 0x0D04
_RELEASE = 0x0D05


@dataclass(eq=False, kw_only=True)
class AmtronCompact(ChargerEmulator):
    units: tuple[int, ...] = (50,)
    layout: int = 0x0102
    # The installer's setting: 0 keeps the last values, 1 pauses, 6 to 32 is a current.
    fallback: int = 1
    can_switch: bool = True
    setpoint_a: float = field(default=0.0, init=False)
    released: bool = field(default=False, init=False)
    # What must still be written to end the error state after a reboot or a lost heartbeat.
    _owed: set[int] = field(default_factory=set, init=False)

    hold_s: ClassVar[float] = 5.0
    switch_spacing_s: ClassVar[float] = 300.0
    switch_pause_s: ClassVar[float] = 300.0

    def __post_init__(self) -> None:
        """It begins as a charger that is in service, not as one that has just rebooted."""
        super().__post_init__()
        self._owed = set()

    def power_up(self) -> None:
        self.setpoint_a = 0.0
        self.released = False
        self._owed = {_HEARTBEAT, _RELEASE, _SETPOINT}

    def commanded_a(self) -> float:
        return (self.setpoint_a or self.max_a) * self.released

    def failsafe(self) -> tuple[float, float]:
        return 10.0, self.fallback * self.released if self.fallback else self.commanded_a()

    def has_timed_out(self) -> bool:
        return super().has_timed_out() or bool(self._owed)

    def readable(self) -> dict[int, Values]:
        box = self.box
        state = self.by_state(no_car=1, paused=2, offered=4, charging=5, fault=6)
        if self.has_timed_out() and not box.power_w:
            state = 6
        error = 1 if self.fault else 200 if super().has_timed_out() else 0
        known = (
            singles({0x0000: self.layout, 0x0100: state, 0x030C: 2 if self.can_switch else 1, 0x0E00: error})
            | singles({_ONE_PHASE: box.phases == 1, _RELEASE: self.released})
            | values(_SETPOINT, "f", self.setpoint_a)
            | values(0x0500, "f", *box.currents_a, *self.voltages_v)
            | values(0x0512, "f", box.power_w)
        )
        if self.layout >= 0x0102:
            pilot = self.by_state(no_car=10, paused=11, offered=27, charging=28, fault=15)
            known |= singles({0x0108: pilot, 0x030E: self.fallback})
            known |= values(0x1000, "f", box.counter_wh / 1000)
        return {HOLDING: known}

    def writable(self) -> dict[int, Writable]:
        short = dict.fromkeys((_HEARTBEAT, _ONE_PHASE, _RELEASE), Writable((WRITE_ONE,)))
        return short | {_SETPOINT: Writable((WRITE_MANY,), "f")}

    def store(self, address: int, value: float) -> None:
        if address == _HEARTBEAT:
            require(value == 0x55AA)
            if super().has_timed_out():
                self._owed = {_RELEASE, _SETPOINT}
            self.feed()
        elif address == _SETPOINT:
            require(0 <= value < inf)
            if value == 0:
                self.misuse.append("set-point 0 means no limit")
            self.setpoint_a = value
        elif address == _RELEASE:
            require(value in (0, 1))
            if value and self.setpoint_a == 0:
                self.misuse.append("released while the set-point means no limit")
            self.released = bool(value)
        else:
            require(value in (0, 1))
            require(self.can_switch)
            self.switch_phases(1 if value else 3)
        self._owed.discard(address)
