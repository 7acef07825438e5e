"""One client's connection: aiohttp's HTTP protocol, with the limits that aiohttp has no setting for.

Left to itself, aiohttp reads 256 kB at a time, queues 32 requests of up to 128 full-sized headers each, and
waits for a body or a slow reader without end. Here it is given one request at a time, in small pieces and at
a set pace, so that a flood takes neither the memory nor the time that the control loop needs.

aiohttp exports `RequestHandler` but does not document subclassing it, and `_has_queued_request` reads a
private attribute. So pyproject.toml pins the minor version, and test_guards.py checks all that is relied on.
"""

import asyncio
import io
from collections.abc import Awaitable, Callable
from contextlib import suppress
from http import HTTPStatus
from typing import IO, Any, cast

from aiohttp import HttpVersion11, web
from aiohttp.http_exceptions import LineTooLong
from aiohttp.typedefs import Handler

from gateway.base.clock import monotonic
from gateway.base.logs import Outage
from gateway.frontends.web.messages import BODY, JSON_TYPE, SECURITY_HEADERS, RefusedError, encode_json

MAX_BODY_BYTES = 4096
MAX_HEAD_BYTES = 16384
MAX_HEADERS = 128
# For a whole request to arrive, and for a response, or each piece of a download, to be taken.
TIMEOUT_S = 15.0
# A head as it is sent, with its separators, and a body with its chunk sizes and trailers.
_MAX_HEAD_WIRE_BYTES = MAX_HEAD_BYTES + 1024
_MAX_BODY_WIRE_BYTES = 8 * MAX_BODY_BYTES
_READ_BYTES = 4096
_WRITE_BYTES = 65536
_LINGER_S = 2.0
_END_OF_HEAD = b"\r\n\r\n"
# All connections read into this what a client sends after a refusal.
_DISCARDED = bytearray(262144)


class Connection(web.RequestHandler, asyncio.BufferedProtocol):
    def __init__(
        self, server: web.Server, peer: str, take_turn: Callable[[], Awaitable[None]], outage: Outage
    ) -> None:
        """`take_turn` is awaited before each piece of work, and `outage` is told of aiohttp's own faults."""
        super().__init__(
            server,
            loop=asyncio.get_running_loop(),
            access_log=None,  # type: ignore[arg-type]
            auto_decompress=False,
            lingering_time=0,
            max_line_size=MAX_HEAD_BYTES,
            max_field_size=MAX_HEAD_BYTES,
            max_headers=MAX_HEADERS,
        )
        self.peer = peer
        self.last_request_at = monotonic()
        self._take_turn = take_turn
        self._outage = outage
        self._read_buffer = bytearray(_READ_BYTES)
        self._unparsed = b""
        self._has_input = asyncio.Event()
        self._is_mid_request = False
        self._refusal: RefusedError | None = None
        self._head_task: asyncio.Task[None] | None = None

    def abort(self) -> None:
        """Closes the connection at once, which cancels the handler of its request."""
        self._socket.abort()

    # What asyncio calls.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._socket = cast(asyncio.Transport, transport)
        # With no allowance, a response counts as written only when the kernel has all of it.
        self._socket.set_write_buffer_limits(0)
        self._expect_request()

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._read_buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._socket.pause_reading()
        if self._read_buffer is not _DISCARDED:
            self._unparsed += self._read_buffer[:nbytes]
        self._has_input.set()

    def eof_received(self) -> None:
        if self._is_mid_request:
            self._socket.write(_encode_refusal(_malformed()))

    def connection_lost(self, exc: BaseException | None) -> None:
        super().connection_lost(exc)
        if self._head_task:
            self._head_task.cancel()

    # What aiohttp calls.

    async def start(self) -> None:
        """Answers the requests. On a target like `http://xn--/`, aiohttp raises and closes nothing."""
        try:
            await super().start()
        except Exception:
            await self._refuse(_malformed())

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        """Notes why a request was not answered, for `finish_response`.

        aiohttp's own reply and log entry would quote the request, which may hold the password.
        """
        if request.writer.output_size > 0:
            self.abort()
        elif isinstance(exc, RefusedError):
            self._refusal = exc
        else:
            self._refusal = _head_too_large() if isinstance(exc, LineTooLong) else _malformed()
        return web.Response(status=status)

    async def finish_response(
        self, request: web.BaseRequest, resp: web.StreamResponse, start_time: float | None
    ) -> tuple[web.StreamResponse, bool]:
        """Sends the response or the refusal. Returns the response, and whether the connection has ended."""
        if isinstance(resp, web.HTTPExpectationFailed):
            # aiohttp raises this before any middleware, for a request that has no route.
            self._refusal = RefusedError(417, "only '100-continue' can be expected", "Expect")
        if self._refusal:
            await self._refuse(self._refusal, with_body=request.method != "HEAD")
            return resp, True
        try:
            async with asyncio.timeout(TIMEOUT_S):
                resp, has_ended = await super().finish_response(request, resp, start_time)
        except TimeoutError:
            has_ended = True
        if has_ended:
            self.abort()
        elif resp.keep_alive:
            if self._unparsed or self._has_queued_request():
                await self._take_turn()
            self._expect_request()
        return resp, has_ended

    def log_exception(self, *args: Any, **kw: Any) -> None:
        """Logs only the kind of error, as its text or traceback could quote the request."""
        self._outage.begin(type(kw.get("exc_info")).__name__)

    # Receiving a request.

    def _expect_request(self) -> None:
        self._deadline = asyncio.get_running_loop().time() + TIMEOUT_S
        if not self._has_queued_request():
            self._head_task = asyncio.create_task(self._receive_head())

    def _has_queued_request(self) -> bool:
        """Returns whether the parser has produced a request, or an error, that no handler has taken yet."""
        return bool(self._messages)

    async def _receive_head(self) -> None:
        try:
            await self._parse_until(self._has_queued_request, _MAX_HEAD_WIRE_BYTES, _head_too_large)
        except RefusedError as refusal:
            if self._is_mid_request:
                await self._refuse(refusal)
            else:
                # An idle connection is closed without a word.
                self.abort()

    async def receive_body(self, request: web.Request) -> bytes:
        """Returns the body once it is all there. Raises RefusedError for a large, slow or broken request."""
        _check_head(request)
        stream = request.content
        body = bytearray()

        def collect() -> bool:
            """Takes what has been parsed, as aiohttp keeps an object a chunk. Returns whether that is all."""
            # The parser reports a broken chunk as if it were the next request.
            if stream.exception() or (self._has_queued_request() and not stream.is_eof()):
                raise _malformed()
            body.extend(stream.read_nowait())
            # Reading the stream makes aiohttp resume the socket.
            self._socket.pause_reading()
            if len(body) > MAX_BODY_BYTES:
                raise _body_too_large()
            return stream.is_eof()

        if request.content_length or "Transfer-Encoding" in request.headers:
            await self._parse_until(collect, _MAX_BODY_WIRE_BYTES, _body_too_large)
        self._is_mid_request = False
        self.last_request_at = monotonic()
        return bytes(body)

    async def _parse_until(
        self, is_done: Callable[[], bool], max_bytes: int, too_large: Callable[[], RefusedError]
    ) -> None:
        """Feeds aiohttp's parser, never past the end of a head, so that it holds one request at a time."""
        parsed_bytes = 0
        while not is_done():
            if parsed_bytes > max_bytes:
                raise too_large()
            if not self._unparsed:
                try:
                    async with asyncio.timeout_at(self._deadline):
                        await self._read()
                except TimeoutError:
                    raise RefusedError(408, f"a request has to arrive within {TIMEOUT_S:g} s") from None
            piece, end, self._unparsed = self._unparsed.partition(_END_OF_HEAD)
            parsed_bytes += len(piece + end)
            self._is_mid_request = True
            try:
                self.data_received(piece + end)
            except ValueError:
                raise _malformed() from None

    async def _read(self) -> None:
        """Adds the client's next bytes to `_unparsed`, and waits for a turn to work on them."""
        self._has_input.clear()
        self._socket.resume_reading()
        await self._has_input.wait()
        await self._take_turn()

    # Sending.

    async def send_file(self, request: web.Request, response: web.StreamResponse, file: IO[bytes]) -> None:
        """Sends the file as the body, one piece a turn. Raises OSError if the client stops taking it."""
        response.content_length = file.seek(0, io.SEEK_END)
        file.seek(0)
        await response.prepare(request)
        while request.method != "HEAD" and (piece := file.read(_WRITE_BYTES)):
            async with asyncio.timeout(TIMEOUT_S):
                await response.write(piece)
                await request.writer.drain()
            await self._take_turn()

    async def _refuse(self, refusal: RefusedError, with_body: bool = True) -> None:
        """Sends the refusal, and closes the connection when the client has, or after `_LINGER_S`.

        To close on a client that is still sending would reset it before it has read the refusal.
        """
        self._is_mid_request = False
        self._read_buffer = _DISCARDED
        with suppress(OSError):
            self._socket.write(_encode_refusal(refusal, with_body))
            self._socket.write_eof()
            async with asyncio.timeout(_LINGER_S):
                while True:
                    await self._read()
        self.abort()


def connection_of(request: web.Request) -> Connection:
    return cast(Connection, request.protocol)


@web.middleware
async def receive_whole_request(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Lets no handler wait for a client. What this raises goes to `Connection.handle_error`."""
    request[BODY] = await connection_of(request).receive_body(request)
    return await handler(request)


async def invite_small_body(request: web.Request) -> None:
    """Answers `Expect: 100-continue`, unless the body will be refused. Other expectations are ignored."""
    is_waiting = request.version == HttpVersion11 and request.headers["Expect"].lower() == "100-continue"
    if is_waiting and (request.content_length or 0) <= MAX_BODY_BYTES and request.transport:
        request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")


def _check_head(request: web.Request) -> None:
    if request.version.major != 1:
        raise _malformed()
    header_bytes = sum(len(name) + len(value) for name, value in request.raw_headers)
    if len(request.raw_path) + header_bytes > MAX_HEAD_BYTES:
        raise _head_too_large()
    if (request.content_length or 0) > MAX_BODY_BYTES:
        raise _body_too_large()


def _encode_refusal(refusal: RefusedError, with_body: bool = True) -> bytes:
    """Returns the whole response, as aiohttp can send none before it has parsed a request."""
    body = encode_json(refusal.body)
    headers = {**SECURITY_HEADERS, "Content-Type": JSON_TYPE, "Content-Length": len(body)}
    lines = [
        f"HTTP/1.1 {refusal.status} {HTTPStatus(refusal.status).phrase}",
        *(f"{name}: {value}" for name, value in headers.items()),
        "Connection: close",
    ]
    return "\r\n".join(lines).encode() + _END_OF_HEAD + (body if with_body else b"")


def _malformed() -> RefusedError:
    return RefusedError(400, "expected a request in plain HTTP/1.1, with a Host header")


def _head_too_large() -> RefusedError:
    return RefusedError(431, f"the headers may have {MAX_HEAD_BYTES} bytes")


def _body_too_large() -> RefusedError:
    return RefusedError(413, f"a body may have {MAX_BODY_BYTES} bytes", "body")
