"""Shorthand for tests and demos that need just one charger and its port."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Protocol

from dso_sim.house.device import ILLEGAL_ADDRESS, READS, Emulator, RefusedError, Values
from dso_sim.house.models.alfen import AlfenEve
from dso_sim.house.models.heidelberg import Heidelberg
from dso_sim.house.server import serve

__all__ = ["AlfenEve", "Heidelberg", "serve_tcp", "sim_device"]


class RegisterMap(Protocol):
    def registers(self, function: int) -> dict[int, int]:
        """What a read with this function code can see now."""

    def write(self, function: int, address: int, words: Sequence[int]) -> bool:
        """Whether the write is accepted."""


@dataclass(eq=False)
class _Mapped(Emulator):
    source: RegisterMap

    def readable(self) -> dict[int, Values]:
        return {
            function: {address: (word,) for address, word in self.source.registers(function).items()}
            for function in READS
        }

    def write(self, function: int, address: int, words: Sequence[int]) -> None:
        if not self.source.write(function, address, words):
            raise RefusedError(ILLEGAL_ADDRESS)


def sim_device(source: Emulator | RegisterMap, unit: int | None = None) -> Emulator:
    """Makes a bare register map servable, and moves it to `unit` if one is given."""
    emulator = source if isinstance(source, Emulator) else _Mapped(source)
    if unit is not None:
        emulator.units = (unit,)
    return emulator


@asynccontextmanager
async def serve_tcp(*emulators: Emulator, port: int = 0) -> AsyncIterator[int]:
    """On loopback; yields the port."""
    async with serve(*emulators, port=port) as served:
        yield served.port
