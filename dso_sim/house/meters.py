"""Meters at the grid connection. Currents are magnitudes: only power shows the direction."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from math import nan
from typing import ClassVar

from dso_sim.house.device import HOLDING, INPUT, Emulator, Values, padded, values

_NO_READING = {"f": nan, "i": 2**31 - 1, "I": 2**32 - 1, "Q": 2**64 - 1}


@dataclass
class Mains:
    """What flows at the grid connection, for a meter to show."""

    # For each phase; import is positive.
    powers_w: Callable[[], Sequence[float]]
    voltage_v: float = 230.0
    import_wh: float = 4_321_000.0
    export_wh: float = 0.0


@dataclass(eq=False)
class MeterEmulator(Emulator):
    mains: Mains
    _: KW_ONLY
    # Every value shows as overflow, or NaN.
    no_reading: bool = False

    low_first: ClassVar[bool] = False

    def _phases(self) -> tuple[list[float], list[float], list[float]]:
        """Returns the volts, the amps and the watts, each for three phases."""
        powers_w = [*self.mains.powers_w(), 0.0, 0.0, 0.0][:3]
        voltage_v = self.mains.voltage_v
        return [voltage_v] * 3, [abs(power_w) / voltage_v for power_w in powers_w], powers_w

    def _encode(self, address: int, kind: str, per_count: float, *numbers: float) -> Values:
        """Lays numbers out as registers, in counts of `per_count` each."""
        counts = [_NO_READING[kind] if self.no_reading else number / per_count for number in numbers]
        return values(address, kind, *counts, low_first=self.low_first)


@dataclass(eq=False, kw_only=True)
class Eastron(MeterEmulator):
    # How many phases it has registers for: the first SDM72 gives only totals.
    phases_shown: int = 3
    # The wait that openWB keeps before each read.
    needs_silence_s: float = 0.1

    def readable(self) -> dict[int, Values]:
        volts, amps, watts = self._phases()
        known = self._encode(0x48, "f", 1000, self.mains.import_wh, self.mains.export_wh)
        for address, numbers in ((0x00, volts), (0x06, amps), (0x0C, watts)):
            known |= self._encode(address, "f", 1, *numbers[: self.phases_shown])
        if self.phases_shown != 1:
            known |= self._encode(0x34, "f", 1, sum(watts))
        return {INPUT: known}


@dataclass(eq=False, kw_only=True)
class Gavazzi(MeterEmulator):
    energy_at: int = 0x34

    low_first: ClassVar[bool] = True

    def readable(self) -> dict[int, Values]:
        volts, amps, watts = self._phases()
        known = (
            self._encode(0x00, "i", 0.1, *volts)
            | self._encode(0x0C, "i", 0.001, *amps)
            | self._encode(0x12, "i", 0.1, *watts)
            | self._encode(0x28, "i", 0.1, sum(watts))
            | self._encode(self.energy_at, "i", 100, self.mains.import_wh)
        )
        return dict.fromkeys((HOLDING, INPUT), padded(known, range(self.energy_at)))


@dataclass(eq=False, kw_only=True)
class AbbB23(MeterEmulator):
    def readable(self) -> dict[int, Values]:
        volts, amps, watts = self._phases()
        return {
            HOLDING: self._encode(0x5000, "Q", 10, self.mains.import_wh, self.mains.export_wh)
            | self._encode(0x5B00, "I", 0.1, *volts)
            | self._encode(0x5B0C, "I", 0.01, *amps)
            | self._encode(0x5B14, "i", 0.01, sum(watts), *watts)
        }


@dataclass(eq=False, kw_only=True)
class ShellyPro3em(MeterEmulator):
    low_first: ClassVar[bool] = True

    def readable(self) -> dict[int, Values]:
        volts, amps, watts = self._phases()
        known = self._encode(1013, "f", 1, sum(watts))
        for phase, numbers in enumerate(zip(volts, amps, watts, strict=True)):
            known |= self._encode(1020 + 20 * phase, "f", 1, *numbers)
        return {INPUT: known | self._encode(1162, "f", 1, self.mains.import_wh, self.mains.export_wh)}
