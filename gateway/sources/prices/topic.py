"""Prices from the house's broker, read at a pace that a flood cannot raise."""

import asyncio
from collections import deque
from collections.abc import Callable

from gateway import mqtt
from gateway.base.drops import Drops
from gateway.base.logs import Outage
from gateway.base.tasks import running
from gateway.mqtt.broker import Broker, stay_connected, subscribe
from gateway.protocol.messages import DroppedError
from gateway.sources.prices.messages import MAX_BYTES, decode_prices
from gateway.sources.prices.stretches import Stretch

_MAX_WAITING = 4
_PAUSE_S = 0.25
# A retained message follows the subscription at once; this is how long to give it.
_RETAINED_WITHIN_S = 0.2


class PriceTopic:
    """Subscribes to prices and passes them to `on_prices`, which may raise DroppedError to refuse them."""

    def __init__(
        self, broker: Broker, topic: str, unit: str | None, on_prices: Callable[[list[Stretch]], None]
    ) -> None:
        self._broker = broker
        self._unit = unit
        self._on_prices = on_prices
        # A broker retains one message a topic, and some publishers send each day on its own.
        self._topics = (topic, f"{topic}/today", f"{topic}/tomorrow")
        self._waiting: deque[tuple[str, bytes]] = deque()
        self._arrived = asyncio.Event()
        self._caught_up = False
        self._outage = Outage("price topic", broker=str(broker))
        self._drops = Drops()
        self._last_drop: str | None = None

    @property
    def tried(self) -> bool:
        return self._caught_up or self._outage.cause is not None

    @property
    def problem(self) -> str | None:
        if self._outage.cause:
            return f"no connection to {self._broker}: {self._outage.cause}"
        return self._last_drop and f"the last message was dropped: {self._last_drop}"

    async def run(self) -> None:
        await stay_connected(self._broker, None, self._outage, self._serve_connection)

    async def _serve_connection(self, client: mqtt.Client) -> None:
        await subscribe(client, self._topics[0])
        await client.subscribe([(topic, 1) for topic in self._topics[1:]])
        async with running(self._read_waiting()):
            async for message in client.messages:
                # An empty message only clears a retained one.
                if message.topic.value in self._topics and message.payload:
                    self._queue(message.topic.value, message.payload[: MAX_BYTES + 1])

    def _queue(self, topic: str, payload: bytes) -> None:
        if len(self._waiting) == _MAX_WAITING:
            self._drops.note(self._waiting.popleft()[0], "too many messages: the newest are read")
        self._waiting.append((topic, payload))
        self._arrived.set()

    async def _read_waiting(self) -> None:
        """Keeps reading the queued messages, and pauses after each batch in proportion to its size."""
        await asyncio.sleep(_RETAINED_WITHIN_S)
        while True:
            self._arrived.clear()
            count = len(self._waiting)
            for _ in range(count):
                self._read(*self._waiting.popleft())
                # This lets a limit that has arrived meanwhile go first.
                await asyncio.sleep(0.001)
            self._caught_up = True
            await asyncio.sleep(_PAUSE_S * count)
            await self._arrived.wait()

    def _read(self, topic: str, payload: bytes) -> None:
        try:
            self._on_prices(decode_prices(payload, self._unit))
            self._last_drop = None
        except DroppedError as why:
            self._last_drop = str(why)
            self._drops.note(topic, str(why))
