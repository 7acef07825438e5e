"""Heidelberg Energy Control, with register layout 1.0.7, and Amperfied connect.solar."""

from dataclasses import dataclass, field
from math import inf
from typing import ClassVar

from dso_sim.house.device import (
    HOLDING,
    INPUT,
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

_ACCEPTED = {257: range(0x10000), 258: (0, 4), 259: (0, 1), 261: range(161), 262: range(161)}


@dataclass(eq=False, kw_only=True)
class Heidelberg(ChargerEmulator):
    units: tuple[int, ...] = (1, 255)
    max_a: float = 16.0
    # From this long after power-up it is silent with no car, unless 258 is 4.
    standby_after_s: float = inf
    holding: dict[int, int] = field(default_factory=dict, init=False)
    # The time of each request, and (address, value) of each write.
    requests: list[float] = field(default_factory=list)
    writes: list[tuple[int, int]] = field(default_factory=list)
    _powered_at: float = field(default=0.0, init=False)

    spacing_s: ClassVar[dict[str, float]] = {"requests": 0.1}
    hold_s: ClassVar[float] = 20.0
    fed_by_reads: ClassVar[bool] = True

    def power_up(self) -> None:
        self.holding = {257: 15000, 258: 0, 259: 1, 261: 0, 262: 0}
        self._powered_at = self.box.monotonic()

    def listening(self) -> bool:
        early = self.box.monotonic() - self._powered_at < self.standby_after_s
        return early or self.box.car is not None or self.holding[258] == 4

    def commanded_a(self) -> float:
        return self.holding[261] / 10 * self.holding[259]

    def failsafe(self) -> tuple[float, float]:
        return self.holding[257] / 1000, self.holding[262] / 10 * self.holding[259]

    def _note_request(self, kind: str, address: int) -> None:
        self.requests.append(self.box.monotonic())
        super()._note_request(kind, address)

    def readable(self) -> dict[int, Values]:
        box = self.box
        state = self.by_state(no_car=3 if box.offered_a else 2, paused=4, offered=5, charging=7, fault=11)
        if not self.holding[259] and not self.fault:
            state = 10
        known = (
            singles({4: 0x0107, 5: state, 14: box.power_w, 100: self.max_a, 101: 6})
            | singles({6 + phase: 10 * current_a for phase, current_a in enumerate(box.currents_a)})
            | singles(dict(enumerate(self.voltages_v, 10)))
            | values(17, "I", int(box.counter_wh))
        )
        # In this layout 258 and 259 can only be written.
        settings = singles({address: self.holding[address] for address in (257, 261, 262)})
        return {INPUT: padded(known, range(4, 19)), HOLDING: settings}

    def writable(self) -> dict[int, Writable]:
        return dict.fromkeys(_ACCEPTED, Writable((WRITE_ONE, WRITE_MANY)))

    def store(self, address: int, value: float) -> None:
        require(value in _ACCEPTED[address])
        self.holding[address] = int(value)
        self.writes.append((address, int(value)))
        self.feed()


@dataclass(eq=False, kw_only=True)
class ConnectSolar(Heidelberg):
    # For this long after a switch, its active phases read 0.
    switching_s: float = 30.0

    def readable(self) -> dict[int, Values]:
        tables = super().readable()
        is_switching = self.box.clock.now() < self._switched_at + self.switching_s
        return tables | {INPUT: tables[INPUT] | singles({5001: 0 if is_switching else self.box.phases})}

    def writable(self) -> dict[int, Writable]:
        return super().writable() | {501: Writable((WRITE_ONE, WRITE_MANY))}

    def store(self, address: int, value: float) -> None:
        if address == 501:
            require(value in (1, 3))
            self.switch_phases(int(value))
            self.feed()
        else:
            super().store(address, value)
