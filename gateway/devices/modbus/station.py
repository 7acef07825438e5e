"""One device on a bus: its registers by name, read and written no faster than its model allows."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass
from math import inf

from gateway.base.clock import monotonic
from gateway.devices.modbus.bus import Bus, RefusedError
from gateway.devices.modbus.profile import DeviceProfile
from gateway.devices.modbus.registers import Register, Value, decode, holds, plan_reads

Values = Mapping[str, Value]


@dataclass(frozen=True)
class LastRequests:
    asked_at: float
    read_at: float


class Station:
    def __init__(self, profile: DeviceProfile, bus: Bus, unit: int) -> None:
        self._profile, self._bus, self._unit = profile, bus, unit
        self._registers = dict(profile.registers)
        self._asked_at = self._read_at = -inf
        self._absent: set[str] = set()
        # The last request was a write that got no proper answer, or is under way.
        self.is_writing = False
        self._polls = plan_reads(profile.registers, profile.polled(), profile.blocks)
        # What the last reads gave, as it came.
        self.words: dict[str, list[int]] = {}

    async def ready(self) -> None:
        """Waits out the gap between requests, so that the caller can choose its next one late."""
        if (left_s := self._asked_at + self._profile.request_gap - monotonic()) > 0:
            await asyncio.sleep(left_s)

    @property
    def read_due(self) -> float:
        return self._read_at + self._profile.read_gap

    async def read(
        self, names: Iterable[str] | None = None, pause: Callable[[float], Awaitable[None]] | None = None
    ) -> dict[str, Value]:
        """The polled registers, or those named. `pause` may use the time until each read is due."""
        profile = self._profile
        reads = self._polls if names is None else plan_reads(profile.registers, names, profile.blocks)
        for read in reads:
            if self._absent.issuperset(read.names):
                continue
            due = None
            # The pause may make a read of its own.
            while due != self.read_due:
                due = self.read_due
                await (pause(due) if pause else asyncio.sleep(due - monotonic()))
            await self.ready()
            self.is_writing = False
            try:
                words = await self._bus.read(self._unit, read)
            except RefusedError:
                if not all(profile.registers[name].optional for name in read.names):
                    raise
                self._absent.update(read.names)
                continue
            finally:
                self._asked_at = self._read_at = monotonic()
            for name in read.names:
                register = profile.registers[name]
                self.words[name] = words[register.address - read.address :][: register.words]
        wanted = [name for read in reads for name in read.names]
        if names is None:
            self._rescale(self._decoded(wanted))
        return self._decoded(wanted)

    async def write(self, name: str, value: float) -> None:
        await self.ready()
        self.is_writing = True
        try:
            await self._bus.write(self._unit, self._registers[name], value)
            self.is_writing = False
        finally:
            self._asked_at = monotonic()

    def hand_over(self) -> LastRequests:
        return LastRequests(self._asked_at, self._read_at)

    def take_over(self, last: LastRequests) -> None:
        self._asked_at, self._read_at = last.asked_at, last.read_at

    def forget(self) -> None:
        """After an outage it may have other firmware."""
        self._absent.clear()

    def _decoded(self, names: Iterable[str]) -> dict[str, Value]:
        return {
            name: None if name in self._absent else decode(self._registers[name], self.words[name])
            for name in names
        }

    def _rescale(self, values: Values) -> None:
        for name, register in self._profile.registers.items():
            if register.rescale:
                self._registers[name] = _scaled(register, values)


def number(values: Values, name: str) -> float | None:
    value = values.get(name)
    return value if isinstance(value, float) else None


def _scaled(register: Register, values: Values) -> Register:
    rescale = register.rescale
    return (
        register.model_copy(update={"scale": rescale.scale})
        if rescale and holds(rescale.when, values)
        else register
    )
