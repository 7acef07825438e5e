"""Alfen Eve NG9xx, one socket."""

import struct
from dataclasses import dataclass, field
from math import inf

from dso_sim.house.device import (
    HOLDING,
    WRITE_MANY,
    WRITE_ONE,
    Values,
    Writable,
    padded,
    require,
    singles,
    values,
)
from dso_sim.house.models.base import ChargerEmulator

_STATES = (b"E", b"B1", b"B2", b"C2", b"F")


@dataclass(eq=False, kw_only=True)
class AlfenEve(ChargerEmulator):
    # These two are the installer's settings.
    validity_s: float = 60.0
    safe_current_a: float = 0.0
    # Acknowledges a set-point, and carries on as before.
    deaf: bool = False
    setpoint_a: float = field(default=0.0, init=False)
    # The time of each write of the set-point.
    writes: list[float] = field(default_factory=list)
    _stuck_at_a: float | None = field(default=None, init=False)

    def power_up(self) -> None:
        # No set-point is valid yet, so the safe current applies.
        self.setpoint_a = 0.0
        self._stuck_at_a = None
        self._fed_at = -inf

    def commanded_a(self) -> float:
        return self.setpoint_a if self._stuck_at_a is None else self._stuck_at_a

    def failsafe(self) -> tuple[float, float]:
        return self.validity_s, self.safe_current_a

    def readable(self) -> dict[int, Values]:
        box = self.box
        left_s = max(0.0, self._fed_at + self.validity_s - box.monotonic())
        state = _STATES[self.by_state(no_car=0, paused=1, offered=2, charging=3, fault=4)]
        known = (
            values(306, "f", *self.voltages_v)
            | values(320, "f", *box.currents_a)
            | values(344, "f", box.power_w)
            | values(374, "d", box.counter_wh)
            | {1201: struct.unpack(">5H", state.ljust(10, b"\0"))}
            | values(1206, "f", box.offered_a)
            | values(1208, "I", int(left_s))
            | values(1210, "f", self.setpoint_a, self.safe_current_a)
            | singles({1200: not self.fault, 1214: left_s > 0, 1215: box.phases})
        )
        return {HOLDING: padded(known, range(300, 426))}

    def writable(self) -> dict[int, Writable]:
        return {1210: Writable((WRITE_MANY,), "f"), 1215: Writable((WRITE_ONE, WRITE_MANY))}

    def store(self, address: int, value: float) -> None:
        if address == 1215:
            require(value in (1, 3))
            self.switch_phases(int(value))
            return
        require(0 <= value < inf)
        self.setpoint_a = value
        self._stuck_at_a = self.box.offered_a if self.deaf else None
        self.writes.append(self.box.monotonic())
        self.feed()
