"""A temperature from an MQTT topic: a bare number, or one in a JSON object."""

from dataclasses import dataclass

from gateway import mqtt
from gateway.core.model.readings import Temperature
from gateway.core.switched.heater import TEMPERATURE_HOLDS_S
from gateway.devices.mqtt.payloads import field, number
from gateway.mqtt.broker import Broker, stay_connected, subscribe
from gateway.ports.devices import Device, DeviceContext, DeviceSpec, Publish
from gateway.protocol.messages import DroppedError

# A retained reading may be of any age. At the start it serves this long, until the sensor itself is heard.
_RETAINED_HOLDS_S = 600.0


@dataclass(frozen=True)
class Thermometer(DeviceSpec):
    broker: Broker
    topic: str
    # Where the value is, in a JSON payload.
    path: tuple[str, ...]

    @property
    def address(self) -> str:
        return f"thermometer:{self.broker}/{self.topic}#{'.'.join(self.path)}"

    def build(self, context: DeviceContext, handed_over: object = None) -> Device:
        return _Driver(self, context)


class _Driver(Device):
    def __init__(self, thermometer: Thermometer, context: DeviceContext) -> None:
        self._thermometer = thermometer
        self._context = context
        self._has_read = False

    async def run(self, publish: Publish) -> None:
        topic = self._thermometer.topic

        async def use(client: mqtt.Client) -> None:
            await subscribe(client, topic)
            async for message in client.messages:
                if message.topic.value == topic and not (message.retain and self._has_read):
                    try:
                        publish(self._read(message))
                    except DroppedError as why:
                        self._context.drops.note(topic, str(why))

        await stay_connected(self._thermometer.broker, None, self._context.outage("temperature"), use)

    def _read(self, message: mqtt.Message) -> Temperature:
        path = self._thermometer.path if message.payload.lstrip().startswith(b"{") else ()
        if (celsius := number(field(message.payload, *path), "temperature", -60, 150)) is None:
            raise DroppedError(f"it has no '{'.'.join(path)}'")
        self._has_read = True
        age_s = TEMPERATURE_HOLDS_S - _RETAINED_HOLDS_S if message.retain else 0.0
        return Temperature(self._context.clock.now() - age_s, celsius)
