"""The gateway's link to the operator: limits in, status out."""

import asyncio
import time
from collections.abc import Callable
from math import inf

import aiomqtt

from gateway.clock import Clock
from gateway.core.limits import Limit
from gateway.links.broker import Broker, stay_connected, subscribe
from gateway.logs import Outage, log
from gateway.protocol import topics
from gateway.protocol.messages import DroppedError, decode_limit, encode_status
from gateway.tasks import running

STATUS_PERIOD_S = 30.0
# A retained limit follows the subscription at once; this is how long to give it.
_RETAINED_WITHIN_S = 0.2


class Drops:
    """Counts bad messages, and logs them at a pace that a flood cannot raise."""

    _LOGGED_A_MINUTE = 20

    def __init__(self) -> None:
        self.count = 0
        self._minute_began, self._logged = -inf, 0

    def note(self, topic: str, why: str) -> None:
        self.count += 1
        if time.monotonic() > self._minute_began + 60:
            self._minute_began, self._logged = time.monotonic(), 0
        self._logged += 1
        if self._logged <= self._LOGGED_A_MINUTE:
            log.warning("message dropped", topic=topic[:200], why=why, dropped=self.count)


class OperatorLink:
    """`on_limit` may raise DroppedError to have a limit counted as dropped."""

    def __init__(self, broker: Broker, home_id: str, clock: Clock, on_limit: Callable[[Limit], None]) -> None:
        self._broker, self._home_id, self._clock, self._on_limit = broker, home_id, clock, on_limit
        self._status: tuple[float, bool] | None = None
        self._status_changed = asyncio.Event()
        self.outage = Outage("operator link", broker=str(broker))
        self.drops = Drops()
        self.connected = False
        self.caught_up = False

    async def run(self) -> None:
        await stay_connected(self._broker, f"energy-gateway-{self._home_id}", self.outage, self._use)

    def report(self, power_w: float, waiting: bool) -> None:
        if self._status is None or self._status[1] != waiting:
            self._status_changed.set()
        self._status = (power_w, waiting)

    async def _use(self, client: aiomqtt.Client) -> None:
        await subscribe(client, topics.limit(self._home_id))
        self.connected = True
        try:
            async with running(self._send_statuses(client)):
                async for message in client.messages:
                    self._receive(message.topic.value, message.payload)
        finally:
            self.connected = False

    def _receive(self, topic: str, payload: bytes) -> None:
        # Some brokers hand out retained messages that nobody asked for.
        if topic != topics.limit(self._home_id):
            return
        try:
            self._on_limit(decode_limit(payload, self._clock.now()))
        except DroppedError as why:
            self.drops.note(topic, str(why))

    async def _send_statuses(self, client: aiomqtt.Client) -> None:
        await asyncio.sleep(_RETAINED_WITHIN_S)
        self.caught_up = True
        while True:
            if self._status:
                await client.publish(
                    topics.status(self._home_id), encode_status(self._clock.now(), *self._status), qos=1
                )
            await self._clock.wait(self._status_changed, STATUS_PERIOD_S)
