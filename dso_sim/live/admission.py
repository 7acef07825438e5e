"""Admission control, live: answers each request, and admits those that wait as places come free."""

import asyncio
from dataclasses import dataclass, replace
from math import inf
from typing import Literal

import numpy as np

from dso_sim.live.program import MAX_RECORDS, publish_all
from dso_sim.live.settings import AdmissionSettings
from dso_sim.live.store import Store
from dso_sim.programs.admission import Control, admitted
from gateway import mqtt
from gateway.base.clock import Clock, wait
from gateway.base.logs import log
from gateway.core.model.localtime import next_occurrence
from gateway.protocol import topics
from gateway.protocol.messages import DroppedError, decode
from gateway.protocol.programs import DecisionMessage, DoneMessage, RequestMessage

# A home that never reports `done` loses its place after this many times the duration it stated.
_LEASE = 1.5
_LONGEST_WAIT_S = 86400.0
# A finished request is remembered this long, so that a late copy of it takes no place.
_REMEMBERED_S = 86400.0
_MOST_A_HOME = 32
_REVIEW_S = 1.0
_PAUSE_REAL_S = 0.02


@dataclass(frozen=True)
class Request:
    state: Literal["waiting", "running", "done"]
    received: float
    duration_s: float
    until: float


class LiveAdmission:
    def __init__(self, settings: AdmissionSettings, clock: Clock, store: Store) -> None:
        self._settings, self._clock, self._store = settings, clock, store
        # By "home/id".
        self._requests = store.records("admission", Request)
        self._open: dict[str, set[str]] = {}
        for key, request in list(self._requests.all.items()):
            self._put(key, request)
        self._unanswered: set[str] = set()
        self._news = asyncio.Event()
        self.topics = [topics.admission("+", "request"), topics.admission("+", "done")]

    def receive(self, topic: str, payload: bytes) -> None:
        home_id, now = topics.home_of(topic), self._clock.now()
        if self._settings.homes is not None and home_id not in self._settings.homes:
            return
        is_request = topic == topics.admission(home_id, "request")
        message = decode(RequestMessage, payload) if is_request else decode(DoneMessage, payload)
        key = f"{home_id}/{message.id}"
        if key not in self._requests.all and (len(home_id) > 64 or len(self._requests.all) >= MAX_RECORDS):
            raise DroppedError(
                f"an id has 64 characters at most, and at most {MAX_RECORDS} requests are kept"
            )
        if isinstance(message, DoneMessage):
            self._put(key, Request("done", now, 0.0, now + _REMEMBERED_S))
        elif key in self._requests.all:
            self._unanswered.add(key)
        elif message.at.timestamp() < now - _REMEMBERED_S:
            raise DroppedError("expired")
        elif len(self._open.get(home_id, ())) >= _MOST_A_HOME:
            raise DroppedError(f"a home may have {_MOST_A_HOME} requests open")
        else:
            self._put(key, Request("waiting", now, message.duration_s, now + _LONGEST_WAIT_S))
            self._unanswered.add(key)
        if (
            isinstance(message, RequestMessage)
            and message.started
            and self._requests.all[key].state == "waiting"
        ):
            self._start(key, now)
        self._news.set()

    async def run(self, client: mqtt.Client) -> None:
        # The last answers may have been saved but never sent.
        self._unanswered |= {key for keys in self._open.values() for key in keys}
        while True:
            self._admit(self._clock.now())
            # With no record, silence is the safe answer: the appliances then run.
            if self._store.save():
                keys, self._unanswered = self._unanswered, set()
                await publish_all(
                    client, [self._answer(key) for key in keys if key in self._requests.all], retain=False
                )
            await asyncio.sleep(_PAUSE_REAL_S)
            await wait(self._news, _REVIEW_S / self._clock.speed)

    def _admit(self, now: float) -> None:
        requests = self._requests.all
        lapsed = [key for key, request in requests.items() if request.until <= now]
        self._requests.drop([key for key in lapsed if requests[key].state == "done"])
        for key in requests.keys() & lapsed:
            log.info("request lapsed", request=key, state=requests[key].state)
            self._put(key, Request("done", now, 0.0, now + _REMEMBERED_S))
        waiting = [key for key, request in requests.items() if request.state == "waiting"]
        running = sum(request.state == "running" for request in requests.values())
        for index in admitted(np.array([requests[key].received for key in waiting]), running, self._cap(now)):
            self._start(waiting[index], now)

    def _start(self, key: str, now: float) -> None:
        request = self._requests.all[key]
        self._put(key, replace(request, state="running", until=now + _LEASE * request.duration_s))
        self._unanswered.add(key)
        log.info("admitted", request=key, waited_s=round(now - request.received))

    def _cap(self, now: float) -> float:
        """Under the day's control period, and the ramp that follows the one before."""
        settings, cap = self._settings, inf
        if settings.hours is None:
            return settings.cap
        start = now - 2 * 86400
        for _ in range(4):
            start = next_occurrence(settings.hours[0], start, settings.zone)
            end = next_occurrence(settings.hours[1], start, settings.zone)
            cap = min(
                cap,
                float(Control(settings.cap, start, end, settings.cycle_s, settings.ramp_per_s).cap_at(now)),
            )
        return cap

    def _answer(self, key: str) -> tuple[str, str]:
        home_id, request_id = key.split("/", 1)
        decision = DecisionMessage(id=request_id, admit=self._requests.all[key].state != "waiting")
        return topics.admission(home_id, "decision"), decision.model_dump_json()

    def _put(self, key: str, request: Request) -> None:
        self._requests.put(key, request)
        home_id = key.split("/")[0]
        keys = self._open.setdefault(home_id, set())
        (keys.discard if request.state == "done" else keys.add)(key)
        if not keys:
            del self._open[home_id]
