"""Finding and clearing what the broker keeps for this home."""

import asyncio
import secrets
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from gateway import mqtt
from gateway.base.logs import Outage, log
from gateway.base.tasks import running
from gateway.frontends.home_assistant.memory import load_memory
from gateway.frontends.home_assistant.topics import Topics
from gateway.mqtt.broker import Broker, stay_connected

_SURVEY_S = 10.0
_KEPT_BYTES = 64


async def survey(client: mqtt.Client, topics: Topics) -> dict[str, bytes]:
    """Returns the first bytes of each of this home's retained messages, by topic.

    MQTT does not mark the last retained message, so we send one to ourselves, which arrives after them all.
    """
    found: dict[str, bytes] = {}
    end = f"{topics.root}/sync/{secrets.token_hex(8)}"
    # At QoS 1 a broker would queue only so many.
    await client.subscribe([(topic_filter, 0) for topic_filter in topics.filters])
    await client.publish(end, "end")
    try:
        async with asyncio.timeout(_SURVEY_S):
            async for message in client.messages:
                if message.topic.value == end:
                    break
                if message.retain and topics.owns(message.topic.value):
                    found[message.topic.value] = message.payload[:_KEPT_BYTES]
    except TimeoutError:
        raise mqtt.MqttError(f"the broker passes nothing on under {topics.root}/: check its ACL") from None
    await client.unsubscribe(list(topics.filters))
    return found


async def clear(client: mqtt.Client, stale: Iterable[str]) -> None:
    """Deletes those retained messages. Entities go before their states, which they would try to read."""
    for topic in sorted(stale, key=lambda topic: not topic.startswith("homeassistant/")):
        await client.publish(topic, b"", qos=1, retain=True)


async def withdraw(broker: Broker, home_id: str, path: Path) -> None:
    """Removes all of this home's entities, as soon as the broker can be reached."""
    topics = Topics(home_id)
    done = asyncio.Event()
    memory = await asyncio.to_thread(load_memory, path)
    announced = set(filter(topics.owns, memory.topics))

    async def use(client: mqtt.Client) -> None:
        await clear(client, announced.union(await survey(client, topics)))
        done.set()

    async with running(stay_connected(broker, None, Outage("Home Assistant's broker"), use)):
        await done.wait()
    with suppress(OSError):
        await asyncio.to_thread(path.unlink)
    log.info("removed from Home Assistant")
