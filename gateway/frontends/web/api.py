"""Answers the API, /healthz and /metrics, as docs/api.md describes them."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime
from math import inf

from aiohttp import web

from gateway.base import units
from gateway.base.clock import monotonic
from gateway.base.errors import FailureError, FieldError, naming
from gateway.base.fields import suggest
from gateway.config.settings import Config
from gateway.frontends.web import records
from gateway.frontends.web.connection import connection_of
from gateway.frontends.web.messages import (
    JSON_TYPE,
    RefusedError,
    encode_json,
    gzip_json,
    gzip_response,
    json_response,
    parse_fields,
    too_many,
)
from gateway.frontends.web.monitoring import METRICS_TYPE, find_problems, format_metrics
from gateway.frontends.web.rates import Cached, RateLimit, cache_expiry
from gateway.owner.parsing import COMMANDS, parse_command
from gateway.ports.household import Household
from gateway.ports.status import Status


@dataclass(frozen=True)
class _CachedHistory:
    since: str | None = None
    expiry: float = -inf
    gzipped: bytes = b""


class Api:
    """The handlers. All clients share what they read, so that their number does not add to the work."""

    def __init__(self, config: Config, household: Household) -> None:
        self._config = config
        self._household = household
        self._status = Cached(self._read_status, 0.5)
        self._chart = Cached(lambda: gzip_json(household.chart()), 1.0)
        self._history = _CachedHistory()
        # Each command is a write to the SD card.
        self._commands = RateLimit(40, 0.5)
        self._reading = asyncio.Lock()
        # A read goes on when its connection is closed, and must not take the threads that the links need.
        self._reader = ThreadPoolExecutor(1, "history")

    async def status(self, request: web.Request) -> web.Response:
        _, encoded = self._status.get()
        return web.Response(body=encoded, content_type=JSON_TYPE)

    async def chart(self, request: web.Request) -> web.Response:
        return gzip_response(request, self._chart.get())

    async def metrics(self, request: web.Request) -> web.Response:
        status, _ = self._status.get()
        return web.Response(body=format_metrics(status).encode(), headers={"Content-Type": METRICS_TYPE})

    async def health(self, request: web.Request) -> web.Response:
        """Answers 503 if the journal fails. No restart mends other problems, so only `strict` counts them."""
        status, _ = self._status.get()
        problems = find_problems(status)
        is_ok = not problems if "strict" in request.query else "journal" not in problems
        return json_response({"ok": is_ok, "problems": problems}, 200 if is_ok else 503)

    async def history(self, request: web.Request) -> web.Response:
        asked = request.query.get("since")
        since = self._parse_since(request, "31d")
        now = self._now()
        async with self._reading:
            if (began := monotonic()) >= self._history.expiry or asked != self._history.since:
                gzipped = await asyncio.get_running_loop().run_in_executor(
                    self._reader, lambda: gzip_json(records.read_latest(self._config, since, now))
                )
                self._history = _CachedHistory(asked, cache_expiry(began, 1.0), gzipped)
        return gzip_response(request, self._history.gzipped)

    async def history_csv(self, request: web.Request) -> web.StreamResponse:
        table = request.match_info["table"]
        since = self._parse_since(request, None)
        async with self._reading:
            try:
                file = await asyncio.get_running_loop().run_in_executor(
                    self._reader, records.export_csv, self._config, table, since
                )
            except OSError as error:
                raise FailureError(f"the CSV cannot be put together: {error.strerror}") from None
        with file:
            response = web.StreamResponse()
            response.headers["Content-Type"] = "text/csv; charset=utf-8"
            response.headers["Content-Disposition"] = f'attachment; filename="{table}.csv"'
            await connection_of(request).send_file(request, response, file)
        return response

    async def command(self, request: web.Request) -> web.Response:
        """Carries out an owner's command, and answers with the load's new status."""
        command = request.match_info["command"]
        if command not in COMMANDS:
            hint = suggest(command[:64], COMMANDS)
            raise RefusedError(404, f"{command[:64]!r} is not a command: {hint}", "command")
        words = parse_fields(request)
        if not isinstance(name := words.pop("name", None), str):
            raise FieldError("name", "expected the load's name, as text")
        if wait_s := self._commands.wait_s():
            raise too_many("commands", wait_s)
        self._commands.spend()
        try:
            load = await self._household.execute(parse_command(command, name, words))
        except FieldError:
            self._commands.spend(-1)
            raise
        except FailureError:
            # It holds, though it is not on disk.
            self._status.forget()
            raise
        self._status.forget()
        return json_response(load)

    def _read_status(self) -> tuple[Status, bytes]:
        """Returns the status, and the same as JSON text."""
        status = self._household.status()
        return status, encode_json(status)

    def _parse_since(self, request: web.Request, default: str | None) -> float:
        """Returns the time from which the query asks for rows. Raises FieldError."""
        for name in set(request.query) - {"since"}:
            raise FieldError(name[:64], f"there is no parameter {name[:64]!r}: did you mean 'since'?")
        if (text := request.query.get("since", default)) is None:
            return 0.0
        with naming("since"):
            return self._now() - units.duration_s(text)

    def _now(self) -> float:
        """Returns the time by the gateway's clock, which in a demo is not the machine's."""
        status, _ = self._status.get()
        return datetime.fromisoformat(status["at"]).timestamp()
