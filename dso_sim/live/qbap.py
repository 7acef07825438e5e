"""QBAP, live: listens to the homes' statuses, and sends each step's limits."""

import aiomqtt
import numpy as np

from dso_sim.live.book import Book, budget_steps
from dso_sim.live.program import MAX_RECORDS, publish_all, steps
from dso_sim.live.settings import QbapSettings
from dso_sim.live.store import Store
from dso_sim.programs import qbap
from gateway.clock import Clock
from gateway.core.limits import Limit, from_its_issue
from gateway.links.operator import STATUS_PERIOD_S
from gateway.logs import log
from gateway.protocol import topics
from gateway.protocol.messages import DroppedError, StatusMessage, decode, decode_limit, encode_limit

_SILENT_AFTER_S = 10 * STATUS_PERIOD_S
# A step's limits go out this share of a step early, so that two in a row leave no gap for a car to start in.
_LEAD = 0.1


class LiveQbap:
    def __init__(self, settings: QbapSettings, clock: Clock, store: Store) -> None:
        self._settings, self._clock, self._store, self._book = settings, clock, store, Book(store)
        # Per home: the time on its latest status, and whether it is waiting.
        self._statuses: dict[str, tuple[float, bool]] = {}
        contracts = [settings.contract, *settings.homes.values()]
        self._window_s = max(contract.window_s for contract in contracts if contract)
        # Limits too: one sent by hand spends the same budget.
        self.topics = [topics.limit("+"), topics.status("+")]

    def receive(self, topic: str, payload: bytes) -> None:
        home_id, now = topics.home_of(topic), self._clock.now()
        if self._settings.contract_of(home_id) is None or not payload:
            return
        if len(home_id) > 64 or (home_id not in self._statuses and len(self._statuses) >= MAX_RECORDS):
            raise DroppedError(
                f"an id has 64 characters at most, and one operator serves {MAX_RECORDS} homes"
            )
        if topic == topics.limit(home_id):
            limit = decode_limit(payload, now, even_expired=True)
            self._book.note(home_id, from_its_issue(self._book.timeline(home_id), limit, now))
            self._store.save()
            return
        status = decode(StatusMessage, payload)
        at = status.at.timestamp()
        if abs(now - at) > _SILENT_AFTER_S:
            raise DroppedError(f"its time is more than {_SILENT_AFTER_S:g} s from ours")
        if at >= self._statuses.get(home_id, (at, False))[0]:
            self._statuses[home_id] = (at, status.waiting)

    async def run(self, client: aiomqtt.Client) -> None:
        step_s = self._settings.step_s
        async for number in steps(self._clock, step_s, _LEAD):
            # Rounded as messages round them, so that the echo of a limit is the same limit.
            limits = self._decide(round(number * step_s, 3), round((number + 1) * step_s, 3))
            messages = ((topics.limit(home_id), encode_limit(limit)) for home_id, limit in limits.items())
            await publish_all(client, messages, retain=True)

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
        self._book.forget_before(now - self._window_s)
        # What is not on disk is not sent: after a restart it would be spent a second time.
        if not self._store.save():
            return {}
        log.info("qbap step", homes=len(homes), waiting=int(waiting.sum()), throttled=len(limits))
        return limits
