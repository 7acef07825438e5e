"""DDLS, live: counts anonymous arrivals, and broadcasts each step's release."""

import asyncio
import json
from dataclasses import dataclass, replace
from hashlib import blake2s
from math import inf
from typing import Literal

import numpy as np

from dso_sim.live.program import MAX_RECORDS, publish_all, steps
from dso_sim.live.settings import DdlsSettings
from dso_sim.live.store import Store
from dso_sim.programs.ddls import Scheduler, Situation, threshold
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
    codebook: str
    queue: int
    stamp: int
    state: Literal["waiting", "started", "left"]
    # When it was last heard of while waiting, or when it started or left.
    at: float


@dataclass(frozen=True)
class Released:
    stamps: list[int]


class LiveDdls:
    def __init__(self, settings: DdlsSettings, clock: Clock, store: Store) -> None:
        self._settings, self._clock, self._store = settings, clock, store
        codes = tuple(tuple(round(1000.0 * kw, 1) for kw in code) for code in settings.terms.codes)
        name = blake2s(json.dumps([settings.step_s, codes]).encode(), digest_size=4).hexdigest()
        self._codebook = Codebook(name, settings.step_s, codes)
        self._arrivals, self._released = store.records("arrival", Arrival), store.records("release", Released)
        # Homes queued under another codebook hear no release for it, and so start by themselves.
        self._arrivals.drop(
            [token for token, arrival in self._arrivals.all.items() if arrival.codebook != name]
        )
        self._released.drop([other for other in self._released.all if other != name])
        self._stamps = self._released.all.get(name, Released([-1] * len(codes))).stamps
        self._scheduler = Scheduler(settings.terms)
        self.topics = [topics.ddls(settings.cell, "arrival")]

    def receive(self, topic: str, payload: bytes) -> None:
        message, now = decode(ArrivalMessage, payload), self._clock.now()
        if message.codebook != self._codebook.id or message.queue >= len(self._stamps):
            raise DroppedError("it is not for this codebook")
        if message.stamp > self._codebook.stamp(now + _FORGOTTEN_S):
            raise DroppedError("its stamp is in the future")
        known = self._arrivals.all.get(message.token)
        if known is None and len(self._arrivals.all) >= MAX_RECORDS:
            raise DroppedError(f"at most {MAX_RECORDS} arrivals are kept")
        if known is None or known.state == "waiting":
            # If its first message was lost, a release may have passed it already.
            is_passed = message.state == "waiting" and message.stamp <= self._stamps[message.queue]
            state = "started" if is_passed else message.state
            self._arrivals.put(
                message.token, Arrival(message.codebook, message.queue, message.stamp, state, now)
            )
            if known is None or known.state != state:
                self._store.save()

    async def run(self, client: mqtt.Client) -> None:
        codebook, cell = self._codebook, self._settings.cell
        message = CodebookMessage(
            id=codebook.id, step_s=codebook.step_s, codes=list(map(list, codebook.codes))
        )
        await publish_all(
            client, [(topics.ddls(cell, "codebook"), message.model_dump_json()), self._release()], retain=True
        )
        async for number in steps(self._clock, codebook.step_s):
            await self._schedule(number)
            if self._store.save():
                await publish_all(client, [self._release()], retain=True)

    def _release(self) -> tuple[str, str]:
        now = self._clock.now()
        until = instant(now + _VALID_STEPS * self._codebook.step_s)
        message = ReleaseMessage(
            codebook=self._codebook.id, issued=instant(now), until=until, stamps=self._stamps
        )
        return topics.ddls(self._settings.cell, "release"), message.model_dump_json()

    async def _schedule(self, number: int) -> None:
        now, arrivals = number * self._codebook.step_s, self._arrivals
        arrivals.drop([token for token, arrival in arrivals.all.items() if now > self._kept_until(arrival)])
        starts = await asyncio.to_thread(self._scheduler.starts, self._situation(number))
        stamps: list[list[int]] = [[] for _ in self._stamps]
        for arrival in arrivals.all.values():
            if arrival.state == "waiting":
                stamps[arrival.queue].append(arrival.stamp)
        latest, at_most = number * STAMPS_A_STEP - 1, self._settings.terms.capacity < inf
        self._stamps = [
            max(before, threshold(np.array(queued, dtype=np.int64), int(count), latest, at_most))
            for before, queued, count in zip(self._stamps, stamps, starts, strict=True)
        ]
        self._released.put(self._codebook.id, Released(self._stamps))
        passed = {
            token: one
            for token, one in arrivals.all.items()
            if one.state == "waiting" and one.stamp <= self._stamps[one.queue]
        }
        for token, arrival in passed.items():
            arrivals.put(token, replace(arrival, state="started", at=now))
        log.info("ddls step", waiting=sum(map(len, stamps)) - len(passed), released=len(passed))

    def _kept_until(self, arrival: Arrival) -> float:
        running_s = len(self._codebook.codes[arrival.queue]) * self._codebook.step_s
        return arrival.at + _FORGOTTEN_S + running_s * (arrival.state == "started")

    def _situation(self, number: int) -> Situation:
        settings, terms = self._settings, self._settings.terms
        points = terms.horizon + 1
        waiting, committed = (
            np.zeros((len(terms.codes), terms.longest_wait + 1), dtype=np.int64),
            np.zeros(points),
        )
        for arrival in self._arrivals.all.values():
            if arrival.state == "waiting" and arrival.stamp < number * STAMPS_A_STEP:
                waiting[arrival.queue, min(number - arrival.stamp // STAMPS_A_STEP, terms.longest_wait)] += 1
            elif arrival.state == "started":
                rest = terms.codes[arrival.queue][max(0, number - round(arrival.at / settings.step_s)) :][
                    :points
                ]
                committed[: len(rest)] += rest
        supply = [
            settings.supply_w.at((number + point + 0.5) * settings.step_s) / 1000 for point in range(points)
        ]
        return Situation(
            waiting, np.outer(settings.arrivals_a_step, np.ones(points)), np.array(supply), committed
        )
