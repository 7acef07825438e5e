"""Acknowledging messages only once they are dealt with, so that after a crash the broker sends them again."""

import asyncio
from collections.abc import Awaitable, Callable

import aiomqtt

from gateway.tasks import running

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
        async for message in client.messages:
            receive(message)
            if on_disk and message.qos:
                owed.append(message.mid)
            news.set()
