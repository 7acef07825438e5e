"""A temperature from an MQTT topic: a bare number, or one in a JSON object."""

from collections.abc import Callable

import aiomqtt

from gateway.clock import Clock
from gateway.core.readings import Temperature
from gateway.devices.dialects import field, number
from gateway.devices.endpoint import Sensor
from gateway.links.broker import stay_connected, subscribe
from gateway.links.drops import Drops
from gateway.logs import Outage
from gateway.protocol.messages import DroppedError


async def watch_temperature(
    name: str, sensor: Sensor, clock: Clock, drops: Drops, publish: Callable[[Temperature], None]
) -> None:
    async def use(client: aiomqtt.Client) -> None:
        await subscribe(client, sensor.topic)
        async for message in client.messages:
            if message.topic.value != sensor.topic:
                continue
            try:
                path = sensor.path if message.payload.lstrip().startswith(b"{") else ()
                if (celsius := number(field(message.payload, *path), "temperature", -60, 150)) is None:
                    raise DroppedError(f"it has no '{'.'.join(path)}'")
                publish(Temperature(clock.now(), celsius))
            except DroppedError as why:
                drops.note(sensor.topic, str(why))

    await stay_connected(sensor.broker, None, Outage("temperature", load=name), use)
