"""A temperature from an MQTT topic: a bare number, or one in a JSON object."""

from collections.abc import Callable

from gateway import mqtt
from gateway.base.clock import Clock
from gateway.base.drops import Drops
from gateway.base.logs import Outage
from gateway.core.model.readings import Temperature
from gateway.core.switched.heater import TEMPERATURE_HOLDS_S
from gateway.devices.endpoint import Sensor
from gateway.devices.mqtt.dialects import field, number
from gateway.mqtt.broker import stay_connected, subscribe
from gateway.protocol.messages import DroppedError

# A retained reading may be of any age. At the start it serves this long, until the sensor itself is heard.
_RETAINED_HOLDS_S = 600.0


async def watch_temperature(
    name: str, sensor: Sensor, clock: Clock, drops: Drops, publish: Callable[[Temperature], None]
) -> None:
    has_read = False

    async def use(client: mqtt.Client) -> None:
        nonlocal has_read
        await subscribe(client, sensor.topic)
        async for message in client.messages:
            if message.topic.value != sensor.topic or (message.retain and has_read):
                continue
            try:
                path = sensor.path if message.payload.lstrip().startswith(b"{") else ()
                if (celsius := number(field(message.payload, *path), "temperature", -60, 150)) is None:
                    raise DroppedError(f"it has no '{'.'.join(path)}'")
                age_s, has_read = (TEMPERATURE_HOLDS_S - _RETAINED_HOLDS_S) * message.retain, True
                publish(Temperature(clock.now() - age_s, celsius))
            except DroppedError as why:
                drops.note(sensor.topic, str(why))

    await stay_connected(sensor.broker, None, Outage("temperature", load=name), use)
