"""Admission control, live: answers each request, and admits those that wait as places come free."""

import asyncio
from dataclasses import dataclass, replace
from math import inf
from typing import Literal

import numpy as np

from dso_sim.live.program import MAX_RECORDS, publish_all
from dso_sim.live.settings import AdmissionSettings
from dso_sim.live.store import Store
from dso_sim.programs.admission import Control, choose_admitted
from gateway import mqtt
from gateway.base.clock import Clock, wait
from gateway.base.logs import log
from gateway.core.model.localtime import next_occurrence
from gateway.protocol import topics
from gateway.protocol.messages import DroppedError, decode
from gateway.protocol.programs import DecisionMessage, DoneMessage, RequestMessage

# A home that never reports `done` loses its place after this many times the duration it stated.
_LEASE_FACTOR = 1.5
_LONGEST_WAIT_S = 86400.0
# A finished request is remembered this long, so that a late copy of it takes no place.
_REMEMBERED_S = 86400.0
_MAX_OPEN_PER_HOME = 32
_REVIEW_S = 1.0
_PAUSE_REAL_S = 0.02


@dataclass(frozen=True)
class Request:
    """One appliance's request, as stored.

    At `until` a waiting or running one lapses, and a done one is forgotten.
    """

    state: Literal["waiting", "running", "done"]
    received: float
    duration_s: float
    until: float


class LiveAdmission:
    """Keeps the number of running appliances under the cap, first come, first served."""

    def __init__(self, settings: AdmissionSettings, clock: Clock, store: Store) -> None:
        self._settings = settings
        self._clock = clock
        self._store = store
        # By "home/id".
        self._requests = store.records("admission", Request)
        self._open_by_home: dict[str, set[str]] = {}
        for key, request in list(self._requests.all.items()):
            self._put(key, request)
        self._unanswered: set[str] = set()
        self._wake_up = asyncio.Event()
        self.topics = [topics.admission("+", "request"), topics.admission("+", "done")]

    def receive(self, topic: str, payload: bytes) -> None:
        """Records a request or a `done`. A repeated request is only answered again."""
        home_id = topics.home_of(topic)
        now = self._clock.now()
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
        elif len(self._open_by_home.get(home_id, ())) >= _MAX_OPEN_PER_HOME:
            raise DroppedError(f"a home may have {_MAX_OPEN_PER_HOME} requests open")
        else:
            self._put(key, Request("waiting", now, message.duration_s, now + _LONGEST_WAIT_S))
            self._unanswered.add(key)
        # The home may have started without an answer. That appliance takes a place too.
        has_started = isinstance(message, RequestMessage) and message.started
        if has_started and self._requests.all[key].state == "waiting":
            self._start(key, now)
        self._wake_up.set()

    async def run(self, client: mqtt.Client) -> None:
        # The last answers may have been saved but never sent.
        self._unanswered |= {key for keys in self._open_by_home.values() for key in keys}
        while True:
            self._admit(self._clock.now())
            # With no record, silence is the safe answer: the appliances then run.
            if self._store.save():
                answers = [self._answer(key) for key in self._unanswered if key in self._requests.all]
                self._unanswered = set()
                await publish_all(client, answers, retain=False)
            await asyncio.sleep(_PAUSE_REAL_S)
            await wait(self._wake_up, _REVIEW_S / self._clock.speed)

    def _admit(self, now: float) -> None:
        """Clears out lapsed requests, then starts as many waiting ones as the cap allows."""
        requests = self._requests.all
        lapsed = [key for key, request in requests.items() if request.until <= now]
        self._requests.drop([key for key in lapsed if requests[key].state == "done"])
        for key in requests.keys() & lapsed:
            log.info("request lapsed", request=key, state=requests[key].state)
            self._put(key, Request("done", now, 0.0, now + _REMEMBERED_S))
        waiting = [key for key, request in requests.items() if request.state == "waiting"]
        running = sum(request.state == "running" for request in requests.values())
        received = np.array([requests[key].received for key in waiting])
        for index in choose_admitted(received, running, self._cap(now)):
            self._start(waiting[index], now)

    def _start(self, key: str, now: float) -> None:
        request = self._requests.all[key]
        self._put(key, replace(request, state="running", until=now + _LEASE_FACTOR * request.duration_s))
        self._unanswered.add(key)
        log.info("admitted", request=key, waited_s=round(now - request.received))

    def _cap(self, now: float) -> float:
        """Returns how many appliances may run now: the lowest cap of the control periods around `now`.

        Other days matter because control begins one cycle early, and a ramp goes on after the end.
        """
        settings = self._settings
        if settings.hours is None:
            return settings.cap
        from_time, to_time = settings.hours
        cap = inf
        start = now - 2 * 86400
        for _ in range(4):
            start = next_occurrence(from_time, start, settings.zone)
            end = next_occurrence(to_time, start, settings.zone)
            control = Control(settings.cap, start, end, settings.cycle_s, settings.ramp_per_s)
            cap = min(cap, float(control.cap_at(now)))
        return cap

    def _answer(self, key: str) -> tuple[str, str]:
        """Returns the topic and the payload of the decision on a request."""
        home_id, request_id = key.split("/", 1)
        decision = DecisionMessage(id=request_id, admit=self._requests.all[key].state != "waiting")
        return topics.admission(home_id, "decision"), decision.model_dump_json()

    def _put(self, key: str, request: Request) -> None:
        """Stores a request, and keeps the index of each home's open requests up to date."""
        self._requests.put(key, request)
        home_id = key.split("/")[0]
        keys = self._open_by_home.setdefault(home_id, set())
        if request.state == "done":
            keys.discard(key)
        else:
            keys.add(key)
        if not keys:
            del self._open_by_home[home_id]
