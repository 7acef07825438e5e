"""The API, /healthz and /metrics: docs/api.md."""

import asyncio
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from math import inf

from gateway.base import units
from gateway.base.clock import monotonic
from gateway.base.errors import FailureError, FieldError, naming
from gateway.base.fields import suggest
from gateway.config.settings import Config
from gateway.frontends.web import records
from gateway.frontends.web.exchange import (
    RefusedError,
    Request,
    Response,
    fields_of,
    json_response,
    packed_json,
    packed_response,
    too_many,
)
from gateway.frontends.web.monitoring import METRICS_TYPE, metrics_of, problems_in
from gateway.frontends.web.rates import Rate, Shared, kept_until
from gateway.owner.parsing import COMMANDS, parse_command
from gateway.ports.household import Household
from gateway.ports.status import Status


class Api:
    def __init__(self, config: Config, household: Household) -> None:
        self._config, self._household = config, household
        self._status = Shared(self._fresh_status, 0.5)
        self._chart = Shared(lambda: packed_json(household.chart()), 1.0)
        # The last history that was read: its query, until when it is shared, and the answer.
        self._history: tuple[Mapping[str, str], float, bytes] = ({}, -inf, b"")
        # Each command is a write to the SD card.
        self._commands = Rate(40, 0.5)
        self._reading = asyncio.Lock()
        # A read goes on when its connection is closed, and must not take the threads that the links need.
        self._reader = ThreadPoolExecutor(1, "history")

    async def status(self, request: Request) -> Response:
        return self._status.get()[1]

    async def chart(self, request: Request) -> Response:
        return packed_response(request, self._chart.get())

    async def metrics(self, request: Request) -> Response:
        return Response(metrics_of(self._status.get()[0]).encode(), METRICS_TYPE)

    async def health(self, request: Request) -> Response:
        """No restart mends a device or a broker, so those fail the check only for whoever asks for that."""
        problems = problems_in(self._status.get()[0])
        is_ok = not problems if "strict" in request.query else "journal" not in problems
        return json_response({"ok": is_ok, "problems": problems}, 200 if is_ok else 503)

    async def history(self, request: Request) -> Response:
        since, now = self._since(request, "31d"), self._now()
        async with self._reading:
            query, until, packed = self._history
            if (began := monotonic()) >= until or query != request.query:
                packed = await asyncio.get_running_loop().run_in_executor(
                    self._reader, lambda: packed_json(records.latest_rows(self._config, since, now))
                )
                self._history = (request.query, kept_until(began, 1.0), packed)
        return packed_response(request, packed)

    async def history_csv(self, table: str, request: Request) -> Response:
        since = self._since(request, None)
        async with self._reading:
            try:
                file = await asyncio.get_running_loop().run_in_executor(
                    self._reader, records.csv_file, self._config, table, since
                )
            except OSError as error:
                raise FailureError(f"the CSV cannot be put together: {error.strerror}") from None
        saved_as = {"Content-Disposition": f'attachment; filename="{table}.csv"'}
        return Response(file, "text/csv; charset=utf-8", headers=saved_as)

    async def command(self, command: str, request: Request) -> Response:
        if command not in COMMANDS:
            hint = suggest(command[:64], COMMANDS)
            raise RefusedError(404, f"{command[:64]!r} is not a command: {hint}", "command")
        words = fields_of(request)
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

    def _fresh_status(self) -> tuple[Status, Response]:
        status = self._household.status()
        return status, json_response(status)

    def _since(self, request: Request, default: str | None) -> float:
        for name in request.query.keys() - {"since"}:
            raise FieldError(name[:64], f"there is no parameter {name[:64]!r}: did you mean 'since'?")
        if (text := request.query.get("since", default)) is None:
            return 0.0
        with naming("since"):
            return self._now() - units.duration_s(text)

    def _now(self) -> float:
        return datetime.fromisoformat(self._status.get()[0]["at"]).timestamp()
