"""Puts emulators on a loopback port, with the faults of a real link to hand."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from math import inf
from typing import cast

from dso_sim.house.device import Emulator
from dso_sim.house.framing import Framing, Request, answer, take_request
from gateway.base.errors import FailureError

# Part of a frame is forgotten after this long, so that it cannot spoil the next.
_STALE_S = 0.5
# An RTU frame ends with 3.5 characters of silence, of 11 bits each; above 19200 baud, with a fixed time.
_FRAME_GAP_BITS = 3.5 * 11
_SHORTEST_FRAME_GAP_S = 0.00175
_TOLERANCE_S = 1e-6
_TARGET_DID_NOT_RESPOND = 11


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
    # The speed of the RS-485 line that the emulators share. Without one, its timing is not enforced.
    baudrate: int | None = None
    replied_at: float = -inf
    # As a Modbus TCP converter does: after this long, report a unit that does not answer with an exception.
    reports_silence_after_s: float | None = None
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
    hang_up: Callable[[], object] = lambda: None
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
                self._report_silence(request)
                continue
            if self.second and emulator.one_connection:
                continue
            if self._is_too_soon_for(emulator):
                continue
            reply = request.reply(answer(emulator, request))
            if served.delay_s:
                self._late.append(loop.call_later(served.delay_s, self._reply, emulator, reply))
                served.delay_s = 0.0
            else:
                self._reply(emulator, reply)

    def _report_silence(self, request: Request) -> None:
        after_s = self.served.reports_silence_after_s
        if after_s is not None:
            reply = request.reply(bytes([request.function | 0x80, _TARGET_DID_NOT_RESPOND]))
            self._late.append(asyncio.get_running_loop().call_later(after_s, self.send, reply))

    def _is_too_soon_for(self, emulator: Emulator) -> bool:
        """Returns whether a request now would be missed, as it follows any unit's reply too closely."""
        if self.served.baudrate is None:
            return False
        needed_s = max(
            _FRAME_GAP_BITS / self.served.baudrate, _SHORTEST_FRAME_GAP_S, emulator.needs_silence_s
        )
        silence_s = asyncio.get_running_loop().time() - self.served.replied_at
        if silence_s >= needed_s - _TOLERANCE_S:
            return False
        emulator.misuse.append(f"a request {silence_s:.4f} s after a reply: leave {needed_s:.4f} s")
        return True

    def _reply(self, emulator: Emulator, reply: bytes) -> None:
        self.served.replied_at = asyncio.get_running_loop().time()
        self.send(reply)
        if emulator.hangs_up:
            self.hang_up()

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
        self.link: Link = Link(
            self._served, self._framing, self.transport.write, second, self.transport.close
        )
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
