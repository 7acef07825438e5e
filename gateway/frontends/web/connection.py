"""One HTTP connection. h11 has the protocol; this has the bounds on size and time.

It reads from the socket itself, as a stream would buffer 256 kB for each client that sends that much.
"""

import asyncio
import io
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from http import HTTPStatus
from urllib.parse import parse_qsl

import h11

from gateway.base.clock import monotonic
from gateway.frontends.web.exchange import RefusedError, Request, Response

MAX_BODY_BYTES = 4096
MAX_HEAD_BYTES = 16384
# For a whole request to arrive, and for each piece of an answer to be taken.
PATIENCE_S = 15.0
_LINGER_S = 2.0
_PIECE_BYTES = 65536
_ALWAYS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; manifest-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}

Handler = Callable[[Request], Awaitable[Response]]


class Connection:
    def __init__(self, channel: socket.socket, peer: str, turn: Callable[[], Awaitable[None]]) -> None:
        """`turn` is awaited before each piece of work, so that no client can keep the loop busy."""
        self.peer, self.heard_at = peer, monotonic()
        self._channel, self._turn, self._loop = channel, turn, asyncio.get_running_loop()
        self._http = h11.Connection(h11.SERVER, max_incomplete_event_size=MAX_HEAD_BYTES)
        self._wants_body = True

    async def converse(self, handle: Handler) -> None:
        with suppress(OSError, h11.ProtocolError):
            try:
                while request := await self._request_in_time():
                    self.heard_at = monotonic()
                    await self._send(await handle(request))
                    if self._http.our_state is not h11.DONE:
                        return
                    self._http.start_next_cycle()
            except RefusedError as refusal:
                await self._send(refusal.response, last=True)
                await self._linger()

    async def _request_in_time(self) -> Request | None:
        try:
            async with asyncio.timeout(PATIENCE_S):
                return await self._next_request()
        except TimeoutError:
            if self._http.their_state is h11.IDLE and not self._http.trailing_data[0]:
                return None
            raise RefusedError(408, f"a request has to arrive within {PATIENCE_S:g} s") from None

    async def _next_request(self) -> Request | None:
        self._wants_body = True
        head = await self._next_event()
        if not isinstance(head, h11.Request):
            return None
        self._wants_body = head.method != b"HEAD"
        headers = {name.decode(): value.decode("latin-1") for name, value in head.headers}
        if len(head.target) + sum(len(name) + len(value) for name, value in head.headers) > MAX_HEAD_BYTES:
            raise RefusedError(431, f"the headers may have {MAX_HEAD_BYTES} bytes")
        body = await self._body(int(headers.get("content-length", 0)))
        path, _, query = head.target.decode("latin-1").partition("?")
        method = "GET" if head.method == b"HEAD" else head.method.decode()
        return Request(method, path, dict(parse_qsl(query, keep_blank_values=True)), headers, body, self.peer)

    async def _body(self, announced: int) -> bytes:
        body = b""
        if announced <= MAX_BODY_BYTES and self._http.they_are_waiting_for_100_continue:
            await self._write(h11.InformationalResponse(status_code=100, headers=[]))
        while max(announced, len(body)) <= MAX_BODY_BYTES:
            if not isinstance(event := await self._next_event(), h11.Data):
                return body
            body += event.data
        raise RefusedError(413, f"a body may have {MAX_BODY_BYTES} bytes", "body")

    async def _next_event(self) -> object:
        try:
            if self._http.their_state is h11.IDLE and self._http.trailing_data[0]:
                await self._turn()
            while (event := self._http.next_event()) is h11.NEED_DATA:
                data = await self._loop.sock_recv(self._channel, 4096)
                await self._turn()
                self._http.receive_data(data)
        except h11.RemoteProtocolError as error:
            if error.error_status_hint == 431:
                raise RefusedError(431, f"the headers may have {MAX_HEAD_BYTES} bytes") from None
            # h11's own words could repeat a header with the password in it.
            raise RefusedError(400, "expected a request in plain HTTP/1.1, with a Host header") from None
        return event

    async def _send(self, response: Response, last: bool = False) -> None:
        with io.BytesIO(response.body) if isinstance(response.body, bytes) else response.body as body:
            headers = _ALWAYS | {"Content-Type": response.content_type, **response.headers}
            if response.status != HTTPStatus.NOT_MODIFIED:
                headers["Content-Length"] = str(body.seek(0, io.SEEK_END))
            if last:
                headers["Connection"] = "close"
            reason = HTTPStatus(response.status).phrase
            events: list[h11.Event] = [
                h11.Response(status_code=response.status, reason=reason, headers=[*headers.items()])
            ]
            body.seek(0)
            while self._wants_body and len(piece := body.read(_PIECE_BYTES)):
                events.append(h11.Data(piece))
                if len(piece) == _PIECE_BYTES:
                    await self._write(*events)
                    await self._turn()
                    events.clear()
            await self._write(*events, h11.EndOfMessage())

    async def _write(self, *events: h11.Event) -> None:
        data = b"".join(self._http.send(event) or b"" for event in events)
        async with asyncio.timeout(PATIENCE_S):
            await self._loop.sock_sendall(self._channel, data)

    async def _linger(self) -> None:
        """To close on a client that is still sending would reset it before it has read the refusal."""
        self._channel.shutdown(socket.SHUT_WR)
        async with asyncio.timeout(_LINGER_S):
            while len(await self._loop.sock_recv(self._channel, 16 * _PIECE_BYTES)):
                await self._turn()
