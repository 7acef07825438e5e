"""Listening for browsers. Nothing that happens here may stop or delay the control of the house."""

import asyncio
import os
import socket
from collections import Counter

from gateway.base.logs import Outage, log
from gateway.config.settings import Config
from gateway.config.web import Web
from gateway.frontends.web.connection import Connection, Handler
from gateway.frontends.web.rates import Rate
from gateway.frontends.web.site import Site
from gateway.ports.household import Household

MAX_CONNECTIONS = 128
_RETRY_S = 2.0
# All clients together get this many turns of the loop a second. Each is well under a millisecond's work.
_TURNS_A_SECOND = 400


async def serve_web(config: Config, household: Household) -> None:
    if (web := config.web) is None:
        return
    outage = Outage("page", listen=str(web))
    while True:
        try:
            with _listener(web) as listener:
                site = await asyncio.to_thread(Site, config, web, household)
                outage.end()
                log.info("page", url=f"http://{web}/")
                await _Clients(site.answer).serve(listener)
        except OSError as error:
            outage.begin(os.strerror(error.errno) if error.errno and error.errno > 0 else str(error))
        except Exception as error:
            outage.begin(repr(error))
        await asyncio.sleep(_RETRY_S)


def _listener(web: Web) -> socket.socket:
    family = socket.AF_INET6 if ":" in web.host else socket.AF_INET
    listener = socket.create_server(
        (web.host, web.port), family=family, backlog=MAX_CONNECTIONS, dualstack_ipv6=web.host == "::"
    )
    listener.setblocking(False)
    return listener


class _Clients:
    def __init__(self, handle: Handler) -> None:
        self._handle, self._turns = handle, Rate(4, 1 / _TURNS_A_SECOND)
        self._open: dict[Connection, asyncio.Task[None]] = {}
        self._outage = Outage("a connection to the page")

    async def serve(self, listener: socket.socket) -> None:
        try:
            while True:
                await _readable(listener)
                await self._turn()
                try:
                    channel, address = listener.accept()
                except (BlockingIOError, ConnectionError):
                    continue
                self._admit(channel, address[0])
        finally:
            if tasks := [task for task in self._open.values() if task.cancel()]:
                await asyncio.wait(tasks)

    def _admit(self, channel: socket.socket, peer: str) -> None:
        def ended(task: asyncio.Task[None]) -> None:
            channel.close()
            self._open.pop(connection, None)
            if not task.cancelled() and task.exception():
                self._outage.begin(repr(task.exception()))

        if len(self._open) >= MAX_CONNECTIONS:
            # The stalest of whoever holds the most, so that idle connections lock nobody out.
            held = Counter(one.peer for one in self._open)
            self._open.pop(min(self._open, key=lambda one: (-held[one.peer], one.heard_at))).cancel()
        channel.setblocking(False)
        channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection = Connection(channel, peer, self._turn)
        self._open[connection] = asyncio.create_task(connection.converse(self._handle))
        self._open[connection].add_done_callback(ended)

    async def _turn(self) -> None:
        await asyncio.sleep(self._turns.spend())


async def _readable(listener: socket.socket) -> None:
    """The loop's `sock_accept` can lose a connection, and log a traceback, when it is cancelled."""
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(listener, ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(listener)
