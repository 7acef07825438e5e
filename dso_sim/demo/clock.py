"""Fast time that waits for a busy machine: the night then takes longer, but goes the same way."""

import asyncio
import time

from gateway import mqtt
from gateway.base.clock import Clock

# How far the clock may run without an answer from the broker: on the night's clock, but no less in real time.
_MAX_LEAD_S = 90.0
_MAX_LEAD_REAL_S = 0.01


class PatientClock(Clock):
    """A fast clock that stops whenever its heartbeat through the broker is late."""

    def __init__(self, start: float, speed: float) -> None:
        super().__init__(start, speed)
        self._max_lead_real_s = min(1.0, max(_MAX_LEAD_REAL_S, _MAX_LEAD_S / speed))
        self._heartbeat = (start, time.monotonic())

    def now(self) -> float:
        return self._at(time.monotonic())

    async def sleep(self, seconds: float) -> None:
        due = self.now() + seconds
        await super().sleep(seconds)
        while (left_s := due - self.now()) > 0:
            await super().sleep(left_s)

    async def run(self, client: mqtt.Client, topic: str) -> None:
        """Sends the heartbeat, which queues with all other messages, and moves the clock on with each."""
        await client.subscribe(topic)
        while True:
            real = time.monotonic()
            self._heartbeat = (self._at(real), real)
            await client.publish(topic, b"")
            await anext(client.messages)
            await asyncio.sleep(real + self._max_lead_real_s / 2 - time.monotonic())

    def _at(self, real: float) -> float:
        at, beat_real = self._heartbeat
        return at + min(max(0.0, real - beat_real), self._max_lead_real_s) * self.speed
