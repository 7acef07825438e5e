"""One device on a bus: its registers by name, read and written no faster than its model allows."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass
from math import inf

from gateway.base.clock import monotonic
from gateway.devices.modbus.bus import Bus, DeviceError, RefusedError
from gateway.devices.modbus.profile import DeviceProfile
from gateway.devices.modbus.registers import Read, Register, Value, decode, encode, holds, plan_reads

Values = Mapping[str, Value]
Pause = Callable[[float], Awaitable[None]]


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
        # Reads of several values that the device has refused.
        self._refused_blocks: set[Read] = set()
        # A value that did not fit its register, with that register's name. Polls fail until it would fit.
        self._misfit: tuple[str, float] | None = None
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

    @property
    def has_misfit(self) -> bool:
        return self._misfit is not None

    def shows(self, name: str | None) -> bool:
        """Returns whether there is such a register, and the device has not refused it."""
        return name is not None and name not in self._absent

    def hurry(self) -> None:
        """Puts this device ahead of the others on its bus, since it has a cut to write."""
        self._bus.turns.hurry(self._unit)

    def end_hurry(self) -> None:
        self._bus.turns.end_hurry(self._unit)

    async def read(self, names: Iterable[str] | None = None, pause: Pause | None = None) -> dict[str, Value]:
        """The polled registers, or those named. `pause` may use the time until each read is due."""
        profile = self._profile
        reads = self._polls if names is None else plan_reads(profile.registers, names, profile.blocks)
        for read in reads:
            await self._fetch(read, pause)
        wanted = [name for read in reads for name in read.names]
        if names is None:
            self._rescale(self._decoded(wanted))
            if self._misfit:
                self._require_fit(*self._misfit)
                self._misfit = None
        return self._decoded(wanted)

    async def write(self, name: str, value: float) -> None:
        self._require_fit(name, value)
        await self.ready()
        self.is_writing = True
        try:
            await self._bus.write(self._unit, self._registers[name], value, self._profile.line_gap)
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
        self._refused_blocks.clear()

    async def _fetch(self, read: Read, pause: Pause | None) -> None:
        """Brings those registers' words up to date. A block that is refused is read value by value."""
        registers = self._profile.registers
        if self._absent.issuperset(read.names):
            return
        if read not in self._refused_blocks:
            await self._wait_until_due(pause)
            try:
                await self._request(read)
                return
            except RefusedError:
                if all(registers[name].optional for name in read.names):
                    self._absent.update(read.names)
                    return
                if len(plan_reads(registers, read.names, ())) == 1:
                    raise
                self._refused_blocks.add(read)
        for part in plan_reads(registers, read.names, ()):
            await self._fetch(part, pause)

    async def _wait_until_due(self, pause: Pause | None) -> None:
        due = None
        # The pause may make a read of its own.
        while due != self.read_due:
            due = self.read_due
            await (pause(due) if pause else asyncio.sleep(due - monotonic()))
        await self.ready()

    async def _request(self, read: Read) -> None:
        self.is_writing = False
        try:
            words = await self._bus.read(self._unit, read, self._profile.line_gap)
        finally:
            self._asked_at = self._read_at = monotonic()
        for name in read.names:
            register = self._profile.registers[name]
            self.words[name] = words[register.address - read.address :][: register.words]

    def _require_fit(self, name: str, value: float) -> None:
        try:
            encode(self._registers[name], value)
        except ValueError as error:
            self._misfit = (name, value)
            raise DeviceError(f"{error}: check the 'rescale' of {name!r} in the profile") from None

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
    return register.rescaled() if register.rescale and holds(register.rescale.when, values) else register
