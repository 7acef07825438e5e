"""Time that moves on only when every message has been handled, so that no machine is too slow for a fleet."""

import asyncio
import heapq
import secrets
from itertools import count
from math import inf

from gateway import mqtt
from gateway.base.clock import Clock

_QUIET_ROUND_TRIPS = 2


class LockstepClock(Clock):
    """Stands still until `advance` moves it. It counts how often it is read, to tell when all is quiet."""

    def __init__(self, start: float) -> None:
        super().__init__(start)
        self._at = start
        self._readings = 0
        self._alarm_numbers = count()
        self._alarms: list[tuple[float, int, asyncio.Event]] = []
        self._pending_alarms: set[int] = set()
        self._topic = f"dso-sim/fleet/{secrets.token_hex(8)}"

    def now(self) -> float:
        self._readings += 1
        return self._at

    async def sleep(self, seconds: float) -> None:
        await self.wait(asyncio.Event(), seconds)

    async def wait(self, event: asyncio.Event, seconds: float) -> None:
        number = next(self._alarm_numbers)
        if seconds < inf:
            heapq.heappush(self._alarms, (self._at + seconds, number, event))
            self._pending_alarms.add(number)
        try:
            await event.wait()
        finally:
            self._pending_alarms.discard(number)
        event.clear()

    async def join(self, client: mqtt.Client) -> None:
        await client.subscribe(self._topic)

    async def advance(self, until: float, client: mqtt.Client) -> None:
        """Wakes all that is due by then, and returns when the broker and the homes have fallen quiet."""
        self._at = until
        before = self._readings
        while self._alarms and self._alarms[0][0] <= until + 1e-3:
            _, number, event = heapq.heappop(self._alarms)
            if number in self._pending_alarms:
                event.set()
        await asyncio.sleep(0)
        if self._readings > before:
            await self.settle(client)

    async def settle(self, client: mqtt.Client) -> None:
        """Waits until no message is under way.

        It sends a message of its own, which queues behind all others. Whatever handles a message reads the
        clock, so a round trip in which nobody read it was a quiet one.
        """
        quiet = 0
        while quiet < _QUIET_ROUND_TRIPS:
            before = self._readings
            await client.publish(self._topic, b"")
            async for message in client.messages:
                if message.topic.value == self._topic:
                    break
            quiet = quiet + 1 if self._readings == before else 0
