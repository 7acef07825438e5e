"""QBAP, live: listens to the homes' statuses, and sends each step's limits."""

import asyncio
import sqlite3
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from math import ceil

import aiomqtt
import numpy as np

from dso_sim.live.book import Book, budget_steps
from dso_sim.live.settings import OperatorSettings
from dso_sim.programs import qbap
from gateway.clock import Clock
from gateway.core.limits import Limit
from gateway.journal.database import sole_use
from gateway.links.broker import stay_connected, subscribe
from gateway.links.operator import STATUS_PERIOD_S, Drops
from gateway.logs import Outage, log
from gateway.protocol import topics
from gateway.protocol.messages import DroppedError, StatusMessage, decode, decode_limit, encode_limit
from gateway.tasks import running

MAX_HOMES = 100_000
_SILENT_AFTER_S = 10 * STATUS_PERIOD_S
# A step's limits go out this share of a step early, so that two in a row leave no gap for a car to start in.
_LEAD = 0.1
_IN_FLIGHT = 10


class Operator:
    def __init__(self, settings: OperatorSettings, clock: Clock, book: Book) -> None:
        self._settings, self._clock, self._book = settings, clock, book
        # Per home: the time on its latest status, and whether it is waiting.
        self._statuses: dict[str, tuple[float, bool]] = {}
        self._drops = Drops()
        self._disk = Outage("operator's record")
        contracts = [settings.contract, *settings.homes.values()]
        self._window_s = max(contract.window_s for contract in contracts if contract)
        self.listening = asyncio.Event()

    async def run(self) -> None:
        broker = self._settings.broker
        await stay_connected(broker, None, Outage("broker link", broker=str(broker)), self._use)

    async def _use(self, client: aiomqtt.Client) -> None:
        # Limits too: one sent by hand spends the same budget.
        await subscribe(client, topics.limit("+"))
        await subscribe(client, topics.status("+"))
        self.listening.set()
        async with running(self._run_steps(client)):
            async for message in client.messages:
                try:
                    self._receive(message.topic.value, message.payload)
                except DroppedError as why:
                    self._drops.note(message.topic.value, str(why))

    def _receive(self, topic: str, payload: bytes) -> None:
        home_id, now = topics.home_of(topic), self._clock.now()
        if self._settings.contract_of(home_id) is None or not payload:
            return
        if len(home_id) > 64 or (home_id not in self._statuses and len(self._statuses) >= MAX_HOMES):
            raise DroppedError(f"an id has 64 characters at most, and one operator serves {MAX_HOMES} homes")
        if topic == topics.limit(home_id):
            self._note_limit(home_id, decode_limit(payload, now, even_expired=True))
        elif topic == topics.status(home_id):
            status = decode(StatusMessage, payload)
            at = status.at.timestamp()
            if abs(now - at) > _SILENT_AFTER_S:
                raise DroppedError(f"its time is more than {_SILENT_AFTER_S:g} s from ours")
            if at >= self._statuses.get(home_id, (at, False))[0]:
                self._statuses[home_id] = (at, status.waiting)

    def _note_limit(self, home_id: str, limit: Limit) -> None:
        self._book.note(home_id, limit)
        self._save()

    async def _run_steps(self, client: aiomqtt.Client) -> None:
        step_s, number = self._settings.step_s, 0
        while True:
            number = max(number + 1, ceil(self._clock.now() / step_s + _LEAD))
            await self._clock.sleep((number - _LEAD) * step_s - self._clock.now())
            # Rounded as messages round them, so that the echo of a limit is the same limit.
            limits = list(self._decide(round(number * step_s, 3), round((number + 1) * step_s, 3)).items())
            for first in range(0, len(limits), _IN_FLIGHT):
                await asyncio.gather(
                    *(
                        client.publish(topics.limit(home_id), encode_limit(limit), qos=1, retain=True)
                        for home_id, limit in limits[first : first + _IN_FLIGHT]
                    )
                )

    def _decide(self, start: float, end: float) -> dict[str, Limit]:
        now = round(self._clock.now(), 3)
        self._statuses = {
            home: told for home, told in self._statuses.items() if now - told[0] <= _SILENT_AFTER_S
        }
        homes = sorted(self._statuses)
        cuts, budgets = [], []
        for home_id in homes:
            contract = self._settings.contract_of(home_id)
            assert contract is not None
            cuts.append(Limit(now, start, end, contract.min_power_w))
            budgets.append(budget_steps(contract, self._book.timeline(home_id), cuts[-1]))
        waiting = np.array([self._statuses[home_id][1] for home_id in homes], dtype=np.bool_)
        chosen = qbap.throttled(waiting, np.array(budgets, dtype=np.int64), self._settings.quota)
        limits = {homes[index]: cuts[index] for index in np.flatnonzero(chosen)}
        for home_id, limit in limits.items():
            self._book.note(home_id, limit)
        # What is not on disk is not sent: after a restart it would be spent a second time.
        if not self._save(forget_before=now - self._window_s):
            return {}
        log.info("qbap step", homes=len(homes), waiting=int(waiting.sum()), throttled=len(limits))
        return limits

    def _save(self, forget_before: float | None = None) -> bool:
        try:
            self._book.save()
            if forget_before is not None:
                self._book.forget_before(forget_before)
        except sqlite3.Error as error:
            self._disk.begin(str(error))
            return False
        self._disk.end()
        return True


@asynccontextmanager
async def run_operator(settings: OperatorSettings, clock: Clock) -> AsyncIterator[Operator]:
    with sole_use(settings.state_dir, "dso-sim"), closing(Book(settings.state_dir)) as book:
        operator = Operator(settings, clock, book)
        async with running(operator.run()):
            log.info("serving", broker=str(settings.broker), quota=settings.quota, step_s=settings.step_s)
            yield operator
