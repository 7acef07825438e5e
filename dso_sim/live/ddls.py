"""DDLS, live: counts anonymous arrivals, and broadcasts each step's release."""

import asyncio
import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from hashlib import blake2s
from math import inf
from typing import Literal

import numpy as np

from dso_sim.live.program import MAX_RECORDS, publish_all, steps
from dso_sim.live.settings import DdlsSettings
from dso_sim.live.store import Store
from dso_sim.programs.ddls import Counts, Scheduler, Situation, release_threshold
from gateway import mqtt
from gateway.base.clock import Clock
from gateway.base.logs import log
from gateway.core.programs.broadcasts import STAMPS_A_STEP, Codebook
from gateway.protocol import topics
from gateway.protocol.messages import DroppedError, decode, instant
from gateway.protocol.programs import ArrivalMessage, CodebookMessage, ReleaseMessage
from gateway.sources.dso.notices import ARRIVAL_REPEAT_S

# A waiting load says so again and again. After this long without a word it has gone.
_FORGOTTEN_S = 3.5 * ARRIVAL_REPEAT_S
# After this many steps with no release, homes stop waiting.
_VALID_STEPS = 3


@dataclass(frozen=True)
class Arrival:
    """One anonymous load, as stored under its token. `stamp` is its place in the queue."""

    codebook: str
    queue: int
    stamp: int
    state: Literal["waiting", "started", "left"]
    # When it was last heard of while waiting, or when it started or left.
    at: float


@dataclass(frozen=True)
class Released:
    """The last release, as stored: for each queue, the latest stamp that may start."""

    stamps: list[int]


class LiveDdls:
    """Digital direct load scheduling for one cell: publishes the codebook, then one release in each step."""

    def __init__(self, settings: DdlsSettings, clock: Clock, store: Store) -> None:
        self._settings = settings
        self._clock = clock
        self._store = store
        codes = tuple(tuple(round(1000.0 * kw, 1) for kw in code) for code in settings.terms.codes)
        name = blake2s(json.dumps([settings.step_s, codes]).encode(), digest_size=4).hexdigest()
        self._codebook = Codebook(name, settings.step_s, codes)
        self._arrivals = store.records("arrival", Arrival)
        self._released = store.records("release", Released)
        # Homes queued under another codebook hear no release for it, and so start by themselves.
        self._arrivals.drop(
            [token for token, arrival in self._arrivals.all.items() if arrival.codebook != name]
        )
        self._released.drop([other for other in self._released.all if other != name])
        self._thresholds = self._released.all.get(name, Released([-1] * len(codes))).stamps
        self._scheduler = Scheduler(settings.terms)
        self.topics = [topics.ddls(settings.cell, "arrival")]

    def receive(self, topic: str, payload: bytes) -> None:
        """Records what a load says of itself. Once it has started or left, later messages change nothing."""
        message = decode(ArrivalMessage, payload)
        now = self._clock.now()
        if message.codebook != self._codebook.id or message.queue >= len(self._thresholds):
            raise DroppedError("it is not for this codebook")
        if message.stamp > self._codebook.stamp(now + _FORGOTTEN_S):
            raise DroppedError("its stamp is in the future")
        known = self._arrivals.all.get(message.token)
        if known is None and len(self._arrivals.all) >= MAX_RECORDS:
            raise DroppedError(f"at most {MAX_RECORDS} arrivals are kept")
        if known is None or known.state == "waiting":
            # If its first message was lost, a release may have passed it already.
            is_passed = message.state == "waiting" and message.stamp <= self._thresholds[message.queue]
            state = "started" if is_passed else message.state
            self._arrivals.put(
                message.token, Arrival(message.codebook, message.queue, message.stamp, state, now)
            )
            if known is None or known.state != state:
                self._store.save()

    async def run(self, client: mqtt.Client) -> None:
        codebook = self._codebook
        cell = self._settings.cell
        message = CodebookMessage(
            id=codebook.id, step_s=codebook.step_s, codes=list(map(list, codebook.codes))
        )
        await publish_all(
            client,
            [(topics.ddls(cell, "codebook"), message.model_dump_json()), self._release_message()],
            retain=True,
        )
        async for number in steps(self._clock, codebook.step_s):
            await self._schedule(number)
            if self._store.save():
                await publish_all(client, [self._release_message()], retain=True)

    def _release_message(self) -> tuple[str, str]:
        now = self._clock.now()
        until = instant(now + _VALID_STEPS * self._codebook.step_s)
        message = ReleaseMessage(
            codebook=self._codebook.id, issued=instant(now), until=until, stamps=self._thresholds
        )
        return topics.ddls(self._settings.cell, "release"), message.model_dump_json()

    async def _schedule(self, number: int) -> None:
        """Decides the release for step `number`, and marks the loads that it lets through as started."""
        now = number * self._codebook.step_s
        arrivals = self._arrivals
        arrivals.drop([token for token, arrival in arrivals.all.items() if now > self._kept_until(arrival)])
        starts = await asyncio.to_thread(self._scheduler.starts, self._situation(number))
        waiting = {token: arrival for token, arrival in arrivals.all.items() if arrival.state == "waiting"}
        self._thresholds = self._next_thresholds(waiting.values(), starts, number)
        self._released.put(self._codebook.id, Released(self._thresholds))
        released = [
            token for token, arrival in waiting.items() if arrival.stamp <= self._thresholds[arrival.queue]
        ]
        for token in released:
            arrivals.put(token, replace(waiting[token], state="started", at=now))
        log.info("ddls step", waiting=len(waiting) - len(released), released=len(released))

    def _next_thresholds(self, waiting: Iterable[Arrival], starts: Counts, number: int) -> list[int]:
        """Returns the stamp that releases about `starts` loads of each queue. A threshold never goes back."""
        stamps_by_queue: list[list[int]] = [[] for _ in self._thresholds]
        for arrival in waiting:
            stamps_by_queue[arrival.queue].append(arrival.stamp)
        latest = number * STAMPS_A_STEP - 1
        has_capacity = self._settings.terms.capacity < inf
        return [
            max(before, release_threshold(np.array(stamps, dtype=np.int64), int(count), latest, has_capacity))
            for before, stamps, count in zip(self._thresholds, stamps_by_queue, starts, strict=True)
        ]

    def _kept_until(self, arrival: Arrival) -> float:
        """Returns when to forget a load. One that has started is kept for as long as it runs, too."""
        if arrival.state != "started":
            return arrival.at + _FORGOTTEN_S
        running_s = len(self._codebook.codes[arrival.queue]) * self._codebook.step_s
        return arrival.at + _FORGOTTEN_S + running_s

    def _situation(self, number: int) -> Situation:
        """Returns the scheduler's input at step `number`: who waits, and what running loads will draw."""
        settings = self._settings
        terms = self._settings.terms
        points = terms.horizon + 1
        waiting = np.zeros((len(terms.codes), terms.longest_wait + 1), dtype=np.int64)
        committed = np.zeros(points)
        for arrival in self._arrivals.all.values():
            if arrival.state == "waiting" and arrival.stamp < number * STAMPS_A_STEP:
                age_steps = min(number - arrival.stamp // STAMPS_A_STEP, terms.longest_wait)
                waiting[arrival.queue, age_steps] += 1
            elif arrival.state == "started":
                steps_run = max(0, number - round(arrival.at / settings.step_s))
                remaining_kw = terms.codes[arrival.queue][steps_run : steps_run + points]
                committed[: len(remaining_kw)] += remaining_kw
        middles = [(number + point + 0.5) * settings.step_s for point in range(points)]
        supply_kw = np.array([settings.supply_w.at(middle) / 1000 for middle in middles])
        expected = np.outer(settings.arrivals_a_step, np.ones(points))
        return Situation(waiting, expected, supply_kw, committed)
