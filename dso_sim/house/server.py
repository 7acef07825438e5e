"""Puts emulators on a loopback port, with the faults of a real link to hand."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import cast

from dso_sim.house.device import Emulator
from dso_sim.house.framing import Framing, answer, take_request
from gateway.base.errors import FailureError

# Part of a frame is forgotten after this long, so that it cannot spoil the next.
_STALE_S = 0.5


@dataclass
class Served:
    """Emulators that are being served: where they are, the faults to inject, and the requests seen."""

    emulators: Sequence[Emulator]
    # Where to find it: a TCP port or a serial device.
    port: int = 0
    path: str = ""
    # The next reply, and only that, comes this late.
    delay_s: float = 0.0
    # As if the cable were cut: requests are listed, and reach no device.
    silent: bool = False
    # How many TCP connections have been made.
    connections: int = 0
    # (loop time, unit, function, address)
    requests: list[tuple[float, int, int, int]] = field(default_factory=list)

    def __post_init__(self) -> None:
        units = [unit for emulator in self.emulators for unit in emulator.units]
        if len(units) != len(set(units)):
            raise ValueError(f"two emulators share a unit among {units}: set `units` on one")


@dataclass
class Link:
    """One client's stream of bytes."""

    served: Served
    framing: Framing
    send: Callable[[bytes], object]
    # It was opened while another was open. A device that takes one connection ignores it.
    second: bool = False
    _buffer: bytearray = field(default_factory=bytearray)
    _heard_at: float = 0.0
    _late: list[asyncio.TimerHandle] = field(default_factory=list)

    def receive(self, data: bytes) -> None:
        loop = asyncio.get_running_loop()
        served = self.served
        if loop.time() - self._heard_at > _STALE_S:
            self._buffer.clear()
        self._heard_at = loop.time()
        self._buffer += data
        while request := take_request(self._buffer, self.framing):
            served.requests.append((loop.time(), request.unit, request.function, request.address))
            emulator = next((one for one in served.emulators if request.unit in one.units), None)
            if emulator is None or served.silent or not emulator.listening():
                continue
            if self.second and emulator.one_connection:
                continue
            reply = request.reply(answer(emulator, request))
            if served.delay_s:
                self._late.append(loop.call_later(served.delay_s, self.send, reply))
                served.delay_s = 0.0
            else:
                self.send(reply)

    def close(self) -> None:
        for timer in self._late:
            timer.cancel()


class _Connection(asyncio.Protocol):
    def __init__(self, served: Served, framing: Framing, live: set["_Connection"]) -> None:
        self._served = served
        self._framing = framing
        self._live = live

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        second = any(not other.link.second and not other.transport.is_closing() for other in self._live)
        self.link: Link = Link(self._served, self._framing, self.transport.write, second)
        self._live.add(self)
        self._served.connections += 1
        for emulator in self._served.emulators:
            if second and emulator.one_connection:
                emulator.misuse.append("a second connection while one is open")

    def data_received(self, data: bytes) -> None:
        self.link.receive(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.link.close()
        self._live.discard(self)


@asynccontextmanager
async def serve(*emulators: Emulator, framing: Framing = "tcp", port: int = 0) -> AsyncIterator[Served]:
    """Serves the emulators on loopback. Framing "rtu" is RTU over TCP, as an RS-485 adapter carries it."""
    served = Served(emulators)
    live: set[_Connection] = set()
    try:
        server = await asyncio.get_running_loop().create_server(
            lambda: _Connection(served, framing, live), "127.0.0.1", port
        )
    except OSError:
        raise FailureError(f"cannot listen on 127.0.0.1:{port}: is the port in use?") from None
    try:
        served.port = server.sockets[0].getsockname()[1]
        yield served
    finally:
        server.close()
        # A connection that is being accepted just now escapes the loop below.
        served.silent = True
        for connection in list(live):
            connection.transport.abort()
        await asyncio.sleep(0)
