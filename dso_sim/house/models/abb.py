"""ABB Terra AC."""

from dataclasses import dataclass, field
from typing import ClassVar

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

_SETPOINT = 0x4100
_END_SESSION = 0x4105
_TIMEOUT = 0x4106
_FALLBACK = 0x4109


@dataclass(eq=False, kw_only=True)
class AbbTerra(ChargerEmulator):
    one_connection: bool = True
    # It counts only the session.
    has_counter: bool = False
    error_in_high_word: bool = False
    # It lacks the read-back of the set-point and both registers of the fallback current.
    old_firmware: bool = False
    holding: dict[int, int] = field(default_factory=dict, init=False)

    fed_by_reads: ClassVar[bool] = True

    def power_up(self) -> None:
        self.holding = {_SETPOINT: 32000, _END_SESSION: 0, _TIMEOUT: 60, _FALLBACK: 256}

    def commanded_a(self) -> float:
        return 0.0 if self.holding[_END_SESSION] else self.holding[_SETPOINT] / 1000

    def failsafe(self) -> tuple[float, float]:
        return self.holding[_TIMEOUT], 0 if self.holding[_END_SESSION] else self.holding[_FALLBACK]

    def readable(self) -> dict[int, Values]:
        box = self.box
        held = self.holding
        error_bit = 2 << 16 if self.error_in_high_word else 2
        error = error_bit if self.fault else 0
        # A pause shows as "other". Bit 15 is no part of the state: it is set to catch a missing mask.
        state = self.by_state(no_car=0, paused=5, offered=2, charging=4, fault=5) << 8
        state |= (0 < box.offered_a < self.max_a) << 15
        known = (
            values(0x4006, "I", 1000 * self.max_a, error, 0x111 if box.car else 0, state)
            | values(0x400E, "I", 1000 * box.offered_a, *self.currents_ma)
            | values(0x4016, "I", *[10 * box.voltage_v] * 3, box.power_w, int(box.session_wh))
            | singles({0x4020: held[_TIMEOUT]})
        )
        if self.old_firmware:
            return {HOLDING: padded(known, range(0x4000, 0x4021))}
        known |= values(0x4022, "I", held[_SETPOINT]) | singles({0x4024: held[_FALLBACK]})
        return {HOLDING: padded(known, range(0x4000, 0x4025))}

    def writable(self) -> dict[int, Writable]:
        short = dict.fromkeys((_END_SESSION, _TIMEOUT, _FALLBACK), Writable((WRITE_ONE,)))
        if self.old_firmware:
            del short[_FALLBACK]
        return short | {_SETPOINT: Writable((WRITE_MANY,), "I")}

    def store(self, address: int, value: float) -> None:
        if address == _END_SESSION:
            self.misuse.append("0x4105 starts and ends sessions: it is not for pausing")
            require(value in (0, 1))
        require(address != _TIMEOUT or value > 0)
        self.holding[address] = int(value)
