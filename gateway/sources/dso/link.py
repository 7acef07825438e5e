"""The gateway's link to the operator: limits and signals in, status and requests out."""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from math import inf

from gateway import mqtt
from gateway.base.clock import Clock
from gateway.base.drops import Drops
from gateway.base.logs import Outage
from gateway.base.tasks import running
from gateway.core.limits.timeline import Limit
from gateway.core.programs.broadcasts import Broadcasts, with_release, with_signal
from gateway.core.settings import Home
from gateway.mqtt.acks import OnDisk, read
from gateway.mqtt.broker import Broker, stay_connected, subscribe
from gateway.protocol import topics
from gateway.protocol.messages import DroppedError, decode, decode_limit, encode_status
from gateway.protocol.programs import DecisionMessage, decode_codebook, decode_pdr, decode_release
from gateway.sources.dso.notices import Notice

STATUS_PERIOD_S = 30.0
# A retained limit follows the subscription at once; this is how long to give it.
_RETAINED_WITHIN_S = 0.2
_REPEATS_REVIEW_S = 10.0


class OperatorLink:
    """`on_limit` and `on_decision` may raise DroppedError to have a message counted as dropped.

    With `on_disk`, a message is acknowledged only once that has returned.
    """

    def __init__(
        self,
        broker: Broker,
        home_id: str,
        cell: str | None,
        home: Home,
        clock: Clock,
        on_limit: Callable[[Limit], None],
        on_decision: Callable[[str, bool], None],
        on_news: Callable[[], None],
        status_period_s: float = STATUS_PERIOD_S,
        on_disk: OnDisk | None = None,
        read_limit: Callable[[bytes], Limit] | None = None,
    ) -> None:
        self._on_disk = on_disk
        self._broker, self._home_id, self._cell, self._clock = broker, home_id, cell or "", clock
        self._on_decision, self._on_news, self._status_period_s = on_decision, on_news, status_period_s
        self._status: tuple[float, bool] | None = None
        self._notices: dict[tuple[str, str], Notice] = {}
        self._status_changed, self._notices_changed = asyncio.Event(), asyncio.Event()
        self.broadcasts = Broadcasts()
        self.outage = Outage("operator link", broker=str(broker))
        self.drops = Drops()
        self.connected = False
        self.caught_up = False
        read_limit = read_limit or (lambda payload: decode_limit(payload, clock.now()))
        # Only what this house takes part in, since an ACL may refuse the rest.
        self._readers: dict[str, Callable[[bytes], None]] = {
            topics.limit(home_id): lambda payload: on_limit(read_limit(payload))
        }
        programs = {appliance.program for appliance in home.appliances}
        if "admission" in programs:
            self._readers[topics.admission(home_id, "decision")] = self._read_decision
        if cell and ("ddls" in programs or any(charger.in_ddls for charger in home.chargers)):
            self._readers[topics.ddls(cell, "codebook")] = self._read_codebook
            self._readers[topics.ddls(cell, "release")] = self._read_release
        for terms in [*(heater.pdr for heater in home.heaters), *(charger.pdr for charger in home.chargers)]:
            if cell and terms:
                self._readers[topics.pdr(cell, terms.load_class)] = partial(self._read_pdr, terms.load_class)

    async def run(self) -> None:
        identifier = f"energy-gateway-{self._home_id}"
        await stay_connected(self._broker, identifier, self.outage, self._use, holds_acks=bool(self._on_disk))

    def report(self, power_w: float, waiting: bool, notices: Iterable[Notice]) -> None:
        if self._status is None or self._status[1] != waiting:
            self._status_changed.set()
        self._status = (power_w, waiting)
        standing: dict[tuple[str, str], Notice] = {
            (notice.ticket.id, notice.kind): notice for notice in notices
        }
        if standing.keys() - self._notices.keys():
            self._notices_changed.set()
        self._notices = standing

    async def _use(self, client: mqtt.Client) -> None:
        limits, *others = self._readers
        await subscribe(client, limits)
        for topic in others:
            # A refusal here must not cost the limits.
            await client.subscribe(topic, qos=1)
        self.connected = True
        try:
            async with running(self._send_statuses(client), self._send_notices(client)):
                await read(client, lambda one: self._receive(one.topic.value, one.payload), self._on_disk)
        finally:
            self.connected = False

    def _receive(self, topic: str, payload: bytes) -> None:
        # Some brokers hand out retained messages that nobody asked for.
        if topic in self._readers:
            try:
                self._readers[topic](payload)
                self._on_news()
            except DroppedError as why:
                self.drops.note(topic, str(why))

    def _read_decision(self, payload: bytes) -> None:
        decision = decode(DecisionMessage, payload)
        self._on_decision(decision.id, decision.admit)

    def _read_codebook(self, payload: bytes) -> None:
        self.broadcasts = replace(self.broadcasts, codebook=decode_codebook(payload))

    def _read_release(self, payload: bytes) -> None:
        self.broadcasts = with_release(self.broadcasts, decode_release(payload, self._clock.now()))

    def _read_pdr(self, load_class: str, payload: bytes) -> None:
        self.broadcasts = with_signal(self.broadcasts, load_class, decode_pdr(payload, self._clock.now()))

    async def _send_statuses(self, client: mqtt.Client) -> None:
        await asyncio.sleep(_RETAINED_WITHIN_S)
        self.caught_up = True
        while True:
            if self._status:
                await client.publish(
                    topics.status(self._home_id), encode_status(self._clock.now(), *self._status), qos=1
                )
            await self._clock.wait(self._status_changed, self._status_period_s)

    async def _send_notices(self, client: mqtt.Client) -> None:
        """Each new connection begins by telling all that stands, since anything may have been lost."""
        sent_at: dict[tuple[str, str], float] = {}
        while True:
            sent_at = {key: at for key, at in sent_at.items() if key in self._notices}
            for key, notice in self._notices.items():
                if key not in sent_at or self._clock.steady() >= sent_at[key] + notice.repeat_s:
                    sent_at[key] = self._clock.steady()
                    await client.publish(*notice.message(self._home_id, self._cell), qos=1)
            await self._clock.wait(self._notices_changed, _REPEATS_REVIEW_S if self._notices else inf)
