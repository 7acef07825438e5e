"""Accepts the browsers' connections. Nothing that happens here may stop or delay the control of the house."""

import asyncio
import os
import socket
from collections import Counter

from aiohttp import web

from gateway.base.errors import FailureError
from gateway.base.logs import Outage, log
from gateway.config.settings import Config
from gateway.config.web import Web
from gateway.frontends.web.app import make_app
from gateway.frontends.web.connection import Connection
from gateway.frontends.web.rates import RateLimit
from gateway.ports.household import Household

MAX_CONNECTIONS = 128
# All clients together get this many turns of the loop a second. Each is well under a millisecond's work.
_TURNS_A_SECOND = 400


async def serve_web(config: Config, household: Household) -> None:
    """Serves the page and the API until it is cancelled. Raises FailureError if it cannot listen."""
    if (settings := config.web) is None:
        return
    with _listen(settings) as listener:
        app = await asyncio.to_thread(make_app, config, settings, household)
        log.info("page", url=f"http://{settings}/")
        await _serve(app, listener)


def _listen(settings: Web) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server(
            (settings.host, settings.port),
            family=family,
            backlog=MAX_CONNECTIONS,
            dualstack_ipv6=settings.host == "::",
        )
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
        raise FailureError(f"the page cannot be served at {settings}: {cause}") from None
    listener.setblocking(False)
    return listener


async def _serve(app: web.Application, listener: socket.socket) -> None:
    runner = web.AppRunner(app, handler_cancellation=True)
    await runner.setup()
    assert runner.server is not None
    clients = _Clients(runner.server)
    try:
        await clients.accept_from(listener)
    finally:
        listener.close()
        for connection in clients.connections():
            connection.abort()
        await runner.cleanup()


class _Clients:
    """Takes the place of aiohttp's `TCPSite`, which accepts connections at any pace and in any number."""

    def __init__(self, server: web.Server) -> None:
        self._server = server
        self._turns = RateLimit(4, 1 / _TURNS_A_SECOND)
        self._outage = Outage("a connection to the page")

    def connections(self) -> list[Connection]:
        return [one for one in self._server.connections if isinstance(one, Connection) and one.transport]

    async def accept_from(self, listener: socket.socket) -> None:
        while True:
            await _wait_until_readable(listener)
            await self._take_turn()
            try:
                client, address = listener.accept()
            except (BlockingIOError, ConnectionError):
                continue
            self._make_room()
            await self._admit(client, address[0])

    def _make_room(self) -> None:
        """At the cap, closes the stalest connection of whoever has the most, so that nobody is locked out."""
        connections = self.connections()
        if len(connections) >= MAX_CONNECTIONS:
            counts = Counter(one.peer for one in connections)
            min(connections, key=lambda one: (-counts[one.peer], one.last_request_at)).abort()

    async def _admit(self, client: socket.socket, peer: str) -> None:
        connection = Connection(self._server, peer, self._take_turn, self._outage)
        await asyncio.get_running_loop().connect_accepted_socket(lambda: connection, client)

    async def _take_turn(self) -> None:
        await asyncio.sleep(self._turns.spend())


async def _wait_until_readable(listener: socket.socket) -> None:
    """Used instead of `sock_accept`, which can lose a connection and log a traceback when it is cancelled."""
    loop = asyncio.get_running_loop()
    is_readable = asyncio.Event()
    loop.add_reader(listener, is_readable.set)
    try:
        await is_readable.wait()
    finally:
        loop.remove_reader(listener)
