"""Bender CC612 and CC613 controllers."""

from dataclasses import dataclass, field

from dso_sim.house.device import HOLDING, WRITE_MANY, Values, Writable, singles, values
from dso_sim.house.models.base import ChargerEmulator


@dataclass(eq=False, kw_only=True)
class Bender(ChargerEmulator):
    units: tuple[int, ...] = (255,)
    # None is known to work: the safe current at 131 is kept, and never applied.
    has_watchdog: bool = False
    # Firmware before 5.22 lacks the energy, the power and the voltages.
    old_firmware: bool = False
    holding: dict[int, int] = field(default_factory=dict, init=False)

    def power_up(self) -> None:
        self.holding = {131: 6, 1000: int(self.max_a)}

    def commanded_a(self) -> float:
        return self.holding[1000]

    def readable(self) -> dict[int, Values]:
        box = self.box
        readings = values(212, "I", *self.currents_ma, int(box.counter_wh), box.power_w, *self.voltages_v)
        if not self.has_meter:
            readings = dict.fromkeys(readings, (0xFFFF, 0xFFFF))
        if self.old_firmware:
            readings = {address: words for address, words in readings.items() if address < 218}
        state = self.by_state(no_car=1, paused=2, offered=2, charging=3, fault=5)
        return {HOLDING: readings | singles({122: state, **self.holding})}

    def writable(self) -> dict[int, Writable]:
        return dict.fromkeys(self.holding, Writable((WRITE_MANY,)))

    def store(self, address: int, value: float) -> None:
        self.holding[address] = int(value)
