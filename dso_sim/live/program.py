"""The interface of a live program, and the helpers that all of them use."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from itertools import islice
from math import ceil
from typing import Protocol

from gateway import mqtt
from gateway.base.clock import Clock

MAX_RECORDS = 100_000
_IN_FLIGHT = 10


class Program(Protocol):
    topics: list[str]

    def receive(self, topic: str, payload: bytes) -> None:
        """Handles a message on one of `topics`. Raises DroppedError for one that it refuses."""

    async def run(self, client: mqtt.Client) -> None:
        """Decides and publishes for as long as this connection lasts. It is called anew for the next."""


async def steps(clock: Clock, step_s: float, lead: float = 0.0) -> AsyncIterator[int]:
    """Yields each step's number, `lead` steps before it begins. Step n begins at Unix time n * `step_s`."""
    number = 0
    while True:
        number = max(number + 1, ceil(clock.now() / step_s + lead))
        await clock.sleep((number - lead) * step_s - clock.now())
        yield number


async def publish_all(client: mqtt.Client, messages: Iterable[tuple[str, str]], retain: bool) -> None:
    """Publishes (topic, payload) pairs at QoS 1, a few at a time."""
    left = iter(messages)
    while batch := list(islice(left, _IN_FLIGHT)):
        await asyncio.gather(*(client.publish(*message, qos=1, retain=retain) for message in batch))
