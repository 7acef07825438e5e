"""Acknowledging messages only once they are dealt with, so that after a crash the broker sends them again."""

import asyncio
from collections.abc import Awaitable, Callable

import aiomqtt

from gateway.tasks import running

_MOST_AT_ONCE = 50

OnDisk = Callable[[], Awaitable[None]]


def hold_acks(client: aiomqtt.Client) -> None:
    """Before it connects. aiomqtt offers no way to, but the paho client inside it does."""
    if paho := getattr(client, "_client", None):
        paho.manual_ack_set(True)


async def read(
    client: aiomqtt.Client, receive: Callable[[aiomqtt.Message], None], on_disk: OnDisk | None
) -> None:
    """Reading never waits for the disk; the acknowledgements do, and go out in order."""
    paho, news = getattr(client, "_client", None), asyncio.Event()
    owed: list[int] = []

    async def acknowledge(on_disk: OnDisk) -> None:
        while await news.wait():
            news.clear()
            due = owed.copy()
            owed.clear()
            await on_disk()
            for mid in due:
                if paho:
                    paho.ack(mid, 1)

    async with running(*([acknowledge(on_disk)] if on_disk else [])):
        async for first in client.messages:
            for message in (first, *_waiting(client)):
                receive(message)
                if on_disk and message.qos:
                    owed.append(message.mid)
            news.set()


def _waiting(client: aiomqtt.Client) -> list[aiomqtt.Message]:
    """aiomqtt can read a message in each turn of the event loop, but takes three to hand one out."""
    queue = getattr(client, "_queue", None)
    return [queue.get_nowait() for _ in range(min(queue.qsize(), _MOST_AT_ONCE))] if queue else []
