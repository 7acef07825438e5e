"""Everything that passes a broker."""

import json
from contextlib import asynccontextmanager

from gateway.base.tasks import running


class Heard(list):
    def on(self, ending):
        return [json.loads(payload) for topic, payload in self if topic.endswith(ending)]


@asynccontextmanager
async def overhearing(mosquitto):
    heard = Heard()

    async def listen():
        async for message in client.messages:
            heard.append((message.topic.value, message.payload))

    async with mosquitto.client() as client:
        await client.subscribe("#", qos=1)
        async with running(listen()):
            yield heard
