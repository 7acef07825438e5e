"""QBAP, live: listens to the homes' statuses, and sends each step's limits."""

import asyncio
from typing import NamedTuple

import numpy as np

from dso_sim.live.auto_quota import LiveQuota
from dso_sim.live.program import MAX_RECORDS, publish_all, steps
from dso_sim.live.sent_limits import SentLimits, budget_steps
from dso_sim.live.settings import AutoQuota, QbapSettings
from dso_sim.live.store import Store
from dso_sim.programs import qbap
from dso_sim.standing import lay_over, limits_in, standing_beside
from gateway import mqtt
from gateway.base.clock import Clock
from gateway.base.logs import log
from gateway.base.tasks import running
from gateway.core.limits.timeline import Limit, from_its_issue, overlapping
from gateway.protocol import topics
from gateway.protocol.messages import (
    DroppedError,
    StatusMessage,
    decode,
    decode_limit,
    encode_limit,
    parse_standing,
)
from gateway.sources.dso.link import STATUS_PERIOD_S

_SILENT_AFTER_S = 10 * STATUS_PERIOD_S
# A step's limits go out this share of a step early, so that two in a row leave no gap for a car to start in.
_LEAD = 0.1


class _Status(NamedTuple):
    """A home's latest report."""

    at: float
    is_waiting: bool


class LiveQbap:
    """The Quota Binary Allocation Policy: serves a quota of the waiting homes in full, and throttles the
    rest.
    """

    def __init__(self, settings: QbapSettings, clock: Clock, store: Store) -> None:
        self._settings = settings
        self._clock = clock
        self._store = store
        self._sent = SentLimits(store)
        self._statuses: dict[str, _Status] = {}
        # By home: the last limit that it was sent, where that message hides others which still stand.
        self._to_mend: dict[str, Limit] = {}
        self._mending_due = asyncio.Event()
        contracts = [settings.contract, *settings.homes.values()]
        self._window_s = max(contract.window_s for contract in contracts if contract)
        longest_reduction_s = max(contract.max_reduction_s for contract in contracts if contract)
        self._quota: LiveQuota | int
        if isinstance(settings.quota, AutoQuota):
            self._quota = LiveQuota(settings.quota, int(longest_reduction_s / settings.step_s + 1e-9), store)
        else:
            self._quota = settings.quota
        # Limits too: one sent by hand spends the same budget.
        self.topics = [topics.limit("+"), topics.status("+")]

    def receive(self, topic: str, payload: bytes) -> None:
        """Records a home's status, or a limit that anyone has sent to it."""
        home_id = topics.home_of(topic)
        now = self._clock.now()
        if self._settings.contract_of(home_id) is None or not payload:
            return
        if len(home_id) > 64 or (home_id not in self._statuses and len(self._statuses) >= MAX_RECORDS):
            raise DroppedError(
                f"an id has 64 characters at most, and one operator serves {MAX_RECORDS} homes"
            )
        if topic == topics.limit(home_id):
            self._note_limits(home_id, payload, now)
            return
        status = decode(StatusMessage, payload)
        at = status.at.timestamp()
        if abs(now - at) > _SILENT_AFTER_S:
            raise DroppedError(f"its time is more than {_SILENT_AFTER_S:g} s from ours")
        known = self._statuses.get(home_id)
        if known is None or at >= known.at:
            self._statuses[home_id] = _Status(at, status.waiting)

    async def run(self, client: mqtt.Client) -> None:
        async with running(self._mend_retained_messages(client)):
            await self._send_steps(client)

    def _note_limits(self, home_id: str, payload: bytes, now: float) -> None:
        newest = decode_limit(payload, now)
        carried = limits_in(payload, now)
        for limit in reversed(carried):
            self._sent.note(home_id, from_its_issue(self._sent.timeline(home_id), limit, now))
        self._store.save()
        # A sender of an earlier release, or another program, replaces the retained message with one limit.
        readable = lay_over((), carried)
        wanted = parse_standing(self._encode(home_id, newest).encode())
        if lay_over(readable, wanted) != readable:
            self._to_mend[home_id] = newest
            self._mending_due.set()
        else:
            self._to_mend.pop(home_id, None)

    def _encode(self, home_id: str, limit: Limit) -> str:
        return encode_limit(limit, standing_beside(limit, self._sent.timeline(home_id), self._clock.now()))

    async def _mend_retained_messages(self, client: mqtt.Client) -> None:
        while await self._mending_due.wait():
            self._mending_due.clear()
            newest, self._to_mend = self._to_mend, {}
            await self._publish(client, newest)

    async def _publish(self, client: mqtt.Client, limits: dict[str, Limit]) -> None:
        messages = (
            (topics.limit(home_id), self._encode(home_id, limit)) for home_id, limit in limits.items()
        )
        await publish_all(client, messages, retain=True)

    async def _send_steps(self, client: mqtt.Client) -> None:
        step_s = self._settings.step_s
        async for number in steps(self._clock, step_s, _LEAD):
            # Rounded as messages round them, so that the echo of a limit is the same limit.
            limits = self._decide(round(number * step_s, 3), round((number + 1) * step_s, 3))
            await self._publish(client, limits)

    def _decide(self, start: float, end: float) -> dict[str, Limit]:
        """Chooses the homes to throttle from `start` to `end`.

        Returns their limits, once they are on disk.
        """
        now = round(self._clock.now(), 3)
        self._statuses = {
            home_id: status
            for home_id, status in self._statuses.items()
            if now - status.at <= _SILENT_AFTER_S
        }
        homes = sorted(home_id for home_id, status in self._statuses.items() if status.is_waiting)
        contracts = [contract for contract in map(self._settings.contract_of, homes) if contract]
        cuts = [Limit(now, start, end, contract.min_power_w) for contract in contracts]
        timelines = [self._sent.timeline(home_id) for home_id in homes]
        budgets = list(map(budget_steps, contracts, timelines, cuts))
        if isinstance(self._quota, LiveQuota):
            since = self._quota.day_start(start)
            todays = (timeline[overlapping(timeline, since, start)] for timeline in timelines)
            days_budgets = list(map(budget_steps, contracts, todays, cuts))
            chosen = self._quota.choose_throttled(start, homes, budgets, days_budgets)
        else:
            chosen = qbap.choose_throttled(
                np.ones(len(homes), dtype=np.bool_), np.array(budgets), self._quota
            )
        limits = {homes[index]: cuts[index] for index in np.flatnonzero(chosen)}
        for home_id, limit in limits.items():
            self._sent.note(home_id, limit)
        self._sent.forget_before(now - self._window_s)
        # What is not on disk is not sent: after a restart it would be spent a second time.
        if not self._store.save():
            return {}
        log.info("qbap step", homes=len(self._statuses), waiting=len(homes), throttled=len(limits))
        return limits
