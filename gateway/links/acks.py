"""Acknowledging messages only once they are dealt with, so that after a crash the broker sends them again."""

import asyncio
import ssl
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
    """aiomqtt takes a turn of the event loop to read each message, and three to hand it out."""
    paho, queue = getattr(client, "_client", None), getattr(client, "_queue", None)
    if not (paho and queue):
        return []
    # Bytes that TLS has already decoded would wake nobody, so they are never left behind.
    while (count := queue.qsize()) < _MOST_AT_ONCE or _has_decoded_bytes(paho.socket()):
        try:
            paho.loop_read()
        except Exception as error:
            # As in aiomqtt: whatever a broker sends, it costs no more than the connection.
            raise aiomqtt.MqttError(f"unreadable: {error}") from error
        if queue.qsize() == count and not _has_decoded_bytes(paho.socket()):
            break
    return [queue.get_nowait() for _ in range(min(queue.qsize(), _MOST_AT_ONCE))]


def _has_decoded_bytes(connection: object) -> bool:
    return isinstance(connection, ssl.SSLSocket) and connection.pending() > 0
