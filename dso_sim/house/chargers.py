"""Chargers' register maps. Watchdogs run on real time, as they do in the devices."""

import struct
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any, Protocol

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from dso_sim.house.wallbox import Wallbox
from gateway.errors import FailureError


class Emulator(Protocol):
    box: Wallbox

    def check_watchdog(self) -> None:
        """Falls back to the fail-safe current if the gateway has been silent for too long."""

    def registers(self, function: int) -> dict[int, int]:
        """What a read with this function code can see now."""

    def write(self, function: int, address: int, words: Sequence[int]) -> bool:
        """Whether the write is accepted."""


@dataclass
class AlfenEve:
    box: Wallbox
    validity_s: float = 60.0
    safe_current_a: float = 0.0
    setpoint_a: float = 0.0
    # Acknowledges a set-point, and carries on as before.
    deaf: bool = False
    # time.monotonic() of each write of the set-point.
    writes: list[float] = field(default_factory=list)

    def check_watchdog(self) -> None:
        if self._validity_left_s() <= 0:
            self.box.offer(self.safe_current_a)

    def _validity_left_s(self) -> float:
        return self.writes[-1] + self.validity_s - time.monotonic() if self.writes else 0.0

    def registers(self, function: int) -> dict[int, int]:
        self.check_watchdog()
        box, left_s = self.box, self._validity_left_s()
        box.advance()
        state = "E" if box.car is None else "C2" if box.power_w else "B2" if box.offered_a else "B1"
        words = dict.fromkeys([*range(300, 426), *range(1200, 1216)], 0)
        words |= _words(306, ">3f", *[box.voltage_v] * 3) | _words(320, ">3f", *box.currents_a)
        words |= _words(344, ">f", box.power_w) | _words(374, ">d", box.counter_wh)
        words |= _words(1200, ">H10sfI", 1, state.encode(), box.offered_a, max(0, int(left_s)))
        words |= _words(1210, ">2f2H", self.setpoint_a, self.safe_current_a, left_s > 0, 3)
        return words if function == 3 else {}

    def write(self, function: int, address: int, words: Sequence[int]) -> bool:
        if (function, address, len(words)) != (16, 1210, 2):
            return False
        (self.setpoint_a,) = struct.unpack(">f", struct.pack(">2H", *words))
        self.writes.append(time.monotonic())
        if not self.deaf:
            self.box.offer(self.setpoint_a)
        return True


@dataclass
class Heidelberg:
    box: Wallbox
    holding: dict[int, int] = field(default_factory=dict)
    # time.monotonic() of each request, and (address, value) of each write.
    requests: list[float] = field(default_factory=list)
    writes: list[tuple[int, int]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.reboot()

    def reboot(self) -> None:
        self.holding = {257: 15000, 258: 0, 259: 1, 261: 0, 262: 0}
        self.box.offer(0)

    def check_watchdog(self) -> None:
        timeout_s = self.holding[257] / 1000
        if timeout_s and self.requests and time.monotonic() > self.requests[-1] + timeout_s:
            self.box.offer(self.holding[262] / 10)

    def _feed_watchdog(self) -> None:
        self.check_watchdog()
        self.requests.append(time.monotonic())
        self.box.offer(self.holding[261] / 10)

    def registers(self, function: int) -> dict[int, int]:
        self._feed_watchdog()
        box = self.box
        box.advance()
        if function == 3:
            # As in layout 1.0.7, where these two can only be written.
            return {address: word for address, word in self.holding.items() if address not in (258, 259)}
        state = (2 if box.car is None else 6 if box.power_w else 4) + (box.offered_a > 0)
        words = dict.fromkeys(range(4, 19), 0) | {
            4: 0x0107,
            5: state,
            14: round(box.power_w),
            100: 16,
            101: 6,
        }
        words |= _words(6, ">3H", *(round(10 * current) for current in box.currents_a))
        return words | _words(10, ">3H", *[round(box.voltage_v)] * 3) | _words(17, ">I", int(box.counter_wh))

    def write(self, function: int, address: int, words: Sequence[int]) -> bool:
        self._feed_watchdog()
        if address not in self.holding or len(words) != 1 or (address in (261, 262) and words[0] > 160):
            return False
        self.holding[address] = words[0]
        self.writes.append((address, words[0]))
        self.box.offer(self.holding[261] / 10)
        return True


def sim_device(emulator: Emulator, unit: int = 1) -> SimDevice:
    async def act(
        function: int, start: int, address: int, count: int, held: list[int], given: Any
    ) -> ExcCodes | None:
        if given is not None:
            return None if emulator.write(function, address, given) else ExcCodes.ILLEGAL_ADDRESS
        if function == 6:
            return None  # the library reads the value back for its reply
        words, wanted = emulator.registers(function), range(address, address + count)
        if not words.keys() >= set(wanted):
            return ExcCodes.ILLEGAL_ADDRESS
        held[address - start : address - start + count] = [words[place] for place in wanted]
        return None

    return SimDevice(unit, [SimData(0, count=0x1100, values=0, datatype=DataType.REGISTERS)], action=act)


@asynccontextmanager
async def serve_tcp(*devices: SimDevice, port: int = 0) -> AsyncIterator[int]:
    """On loopback; yields the port."""
    server = ModbusTcpServer(list(devices), address=("127.0.0.1", port))
    try:
        await server.serve_forever(background=True)
    except RuntimeError:
        raise FailureError(f"cannot listen on 127.0.0.1:{port}: is the port in use?") from None
    try:
        listener: Any = server.transport
        yield listener.sockets[0].getsockname()[1]
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]


def _words(address: int, layout: str, *values: object) -> dict[int, int]:
    raw = struct.pack(layout, *values)
    return dict(enumerate(struct.unpack(f">{len(raw) // 2}H", raw), start=address))
