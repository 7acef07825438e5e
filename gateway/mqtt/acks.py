"""Acknowledging messages only once they are dealt with, so that after a crash the broker sends them again."""

import asyncio
from collections.abc import Awaitable, Callable

import aiomqtt

from gateway.base.tasks import running
from gateway.mqtt.internals import acknowledge, take_waiting_messages

OnDisk = Callable[[], Awaitable[None]]


async def read(
    client: aiomqtt.Client, receive: Callable[[aiomqtt.Message], None], on_disk: OnDisk | None
) -> None:
    """Passes each message to `receive`, and acknowledges it once `on_disk` has returned.

    Reading never waits for the disk. The acknowledgements do, and go out in order.
    """
    news = asyncio.Event()
    owed: list[int] = []

    async def acknowledge_when_stored(on_disk: OnDisk) -> None:
        while await news.wait():
            news.clear()
            due = owed.copy()
            owed.clear()
            await on_disk()
            for message_id in due:
                acknowledge(client, message_id)

    async with running(*([acknowledge_when_stored(on_disk)] if on_disk else [])):
        async for first in client.messages:
            for message in (first, *take_waiting_messages(client)):
                receive(message)
                if on_disk and message.qos:
                    owed.append(message.mid)
            news.set()
