"""KEBA P30 and P40."""

from dataclasses import dataclass, field
from typing import ClassVar

from dso_sim.house.device import HOLDING, WRITE_ONE, Values, Writable, require, values
from dso_sim.house.models.base import ChargerEmulator


@dataclass(eq=False, kw_only=True)
class _Keba(ChargerEmulator):
    units: tuple[int, ...] = (255,)
    product: int
    firmware: int
    counts_per_wh: int = 10
    # The installer's setting; 3 is Modbus.
    switch_source: int = 0
    # What 1552 reads on one phase, and on three: the sources differ.
    phase_codes: tuple[int, int] = (1, 3)
    holding: dict[int, int] = field(default_factory=dict, init=False)

    reads_singly: ClassVar[bool] = True
    spacing_s: ClassVar[dict[str, float]] = {"reads": 0.5, "writes": 5.0}

    def power_up(self) -> None:
        self.holding = {5004: 63000, 5014: 1, 5016: 0, 5018: 0, 5050: self.switch_source}

    def commanded_a(self) -> float:
        return self.holding[5004] / 1000 * self.holding[5014]

    def failsafe(self) -> tuple[float, float]:
        return self.holding[5018], self.holding[5016] / 1000 * self.holding[5014]

    def readable(self) -> dict[int, Values]:
        box = self.box
        held = self.holding
        return {
            HOLDING: values(1000, "I", self.by_state(no_car=1, paused=5, offered=2, charging=3, fault=4))
            | values(1004, "I", 7 if box.car else 3)
            | values(1008, "I", *self.currents_ma)
            | values(1016, "I", self.product, self.firmware, 1000 * box.power_w)
            | values(1036, "I", int(box.counter_wh * self.counts_per_wh))
            | values(1040, "I", *self.voltages_v)
            | values(1100, "I", 1000 * box.offered_a)
            | values(1110, "I", 1000 * self.max_a)
            | values(1502, "I", int(box.session_wh * self.counts_per_wh))
            | values(1550, "I", held[5050], self.phase_codes[box.phases == 3])
            | values(1600, "I", held[5016], held[5018])
        }

    def writable(self) -> dict[int, Writable]:
        return dict.fromkeys((5004, 5016, 5018, 5050, 5052), Writable((WRITE_ONE,)))

    def accepts(self, address: int, value: float) -> bool:
        lowest, highest = {5004: (6000, 63000), 5016: (6000, 32000), 5018: (5, 600), 5050: (3, 3)}.get(
            address, (1, 1)
        )
        return value == 0 or lowest <= value <= highest

    def store(self, address: int, value: float) -> None:
        require(self.accepts(address, value))
        self.holding[address] = int(value)
        # The one keep-alive that is known to work.
        if address == 5018:
            self.feed()
        if address == 5052 and self.holding[5050] == 3:
            self.switch_phases(3 if value else 1)


@dataclass(eq=False, kw_only=True)
class KebaP40(_Keba):
    product: int = 4_212_311
    firmware: int = 10201


@dataclass(eq=False, kw_only=True)
class KebaP30(_Keba):
    product: int = 304_111
    firmware: int = 0x030A_2A00
    # The fail-safe as 5020 last stored it.
    stored: dict[int, int] = field(default_factory=dict)

    switch_spacing_s: ClassVar[float] = 300.0
    ignores_early_switches: ClassVar[bool] = True

    def power_up(self) -> None:
        super().power_up()
        self.holding |= self.stored

    def writable(self) -> dict[int, Writable]:
        return super().writable() | dict.fromkeys((5014, 5020), Writable((WRITE_ONE,)))

    def accepts(self, address: int, value: float) -> bool:
        if (address == 5004 and value == 0) or (address == 5018 and 0 < value < 10):
            return False
        return super().accepts(address, value)

    def store(self, address: int, value: float) -> None:
        super().store(address, value)
        if address == 5020 and value:
            failsafe = {place: self.holding[place] for place in (5016, 5018)}
            if failsafe == self.stored:
                self.misuse.append("5020 stored the fail-safe again with nothing changed")
            self.stored = failsafe
