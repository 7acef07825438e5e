"""The grid meter, over Modbus or from an MQTT topic. Import is positive."""

import asyncio
from collections.abc import Callable, Sequence
from math import copysign

from gateway import mqtt
from gateway.base.clock import Clock
from gateway.base.drops import Drops
from gateway.base.logs import Outage
from gateway.core.model.readings import GridReading, Offline
from gateway.devices.endpoint import MeterDevice, MeterTopic
from gateway.devices.modbus.bus import Bus, DeviceError
from gateway.devices.modbus.profile import CURRENTS, POWERS, VOLTAGES
from gateway.devices.modbus.station import Station, Values, number
from gateway.devices.mqtt import dialects
from gateway.mqtt.broker import stay_connected, subscribe
from gateway.protocol.messages import DroppedError

_RETRY_S = 2.0
MOST_CREDIBLE_W = 1_000_000.0
MOST_CREDIBLE_A = 1500.0
CREDIBLE_V = (80.0, 300.0)

Publish = Callable[[GridReading | Offline], None]


class MeterDriver:
    def __init__(
        self, device: MeterDevice, bus: Bus, voltage_v: float, clock: Clock, publish: Publish
    ) -> None:
        self._device, self._voltage_v, self._clock, self._publish = device, voltage_v, clock, publish
        self.station = Station(device.profile, bus, device.unit)
        self.values: Values = {}

    async def run(self) -> None:
        outage = Outage("meter")
        while True:
            try:
                self.values = {}
                self.values = await self.station.read()
                self._publish(modbus_reading(self._device, self.values, self._voltage_v, self._clock.now()))
                outage.end()
                await self._clock.sleep(max(self._device.profile.poll, 0.01 * self._clock.speed))
            except DeviceError as error:
                self.station.forget()
                outage.begin(str(error))
                self._publish(Offline(str(error)))
                await asyncio.sleep(_RETRY_S)


def modbus_reading(device: MeterDevice, values: Values, voltage_v: float, at: float) -> GridReading:
    """Raises DeviceError unless all that the model measures is there, and credible."""

    def each(names: Sequence[str], low: float, high: float) -> list[float]:
        found = {name: number(values, name) for name in names if name in values}
        for name, value in found.items():
            if value is None or not low <= value <= high:
                shown = "no reading" if value is None else f"{value:g}"
                raise DeviceError(f"the meter shows {shown} for {name}: check the profile and the wiring")
        return [value for value in found.values() if value is not None]

    each(VOLTAGES[:1], *CREDIBLE_V)
    power_w, *powers_w = each(("power", *POWERS), -MOST_CREDIBLE_W, MOST_CREDIBLE_W)
    currents_a = each(CURRENTS, -MOST_CREDIBLE_A, MOST_CREDIBLE_A)
    return _reading(at, power_w, powers_w, currents_a, voltage_v, device.inverted)


def topic_reading(source: MeterTopic, payload: bytes, voltage_v: float, at: float) -> GridReading:
    """Raises DroppedError."""

    def value(path: Sequence[str], what: str, most: float) -> float:
        if (found := dialects.number(dialects.field(payload, *path), what, -most, most)) is None:
            raise DroppedError(f"it has no '{'.'.join(path)}'")
        return found

    def watts(path: Sequence[str]) -> float:
        return source.watts_a_unit * value(path, "power", MOST_CREDIBLE_W / source.watts_a_unit)

    powers_w = [watts(path) for path in source.powers]
    power_w = sum(powers_w) if powers_w else watts(source.power if payload.lstrip().startswith(b"{") else ())
    currents_a = [value(path, "current", MOST_CREDIBLE_A) for path in source.currents]
    return _reading(at, power_w, powers_w, currents_a, voltage_v, source.inverted)


async def watch_meter_topic(
    source: MeterTopic, voltage_v: float, clock: Clock, drops: Drops, publish: Publish
) -> None:
    async def use(client: mqtt.Client) -> None:
        await subscribe(client, source.topic)
        async for message in client.messages:
            # A retained reading may be of any age.
            if message.topic.value == source.topic and not message.retain:
                try:
                    publish(topic_reading(source, message.payload, voltage_v, clock.now()))
                except DroppedError as why:
                    drops.note(source.topic, str(why))

    await stay_connected(source.broker, None, Outage("meter"), use)


def _reading(
    at: float,
    power_w: float,
    powers_w: Sequence[float],
    currents_a: Sequence[float],
    voltage_v: float,
    inverted: bool,
) -> GridReading:
    """A current takes its sign from the phase's power; failing that, it counts as import."""
    sign = -1 if inverted else 1
    powers_w = powers_w or [power_w] * (len(currents_a) == 1)
    if not currents_a:
        currents_a = [abs(watts) / voltage_v for watts in powers_w]
    if len(powers_w) != len(currents_a):
        return GridReading(at, sign * power_w, tuple(map(abs, currents_a)))
    # A current that is mostly reactive shows no direction.
    signed = (
        copysign(amps, sign * watts) if abs(watts) > abs(amps) * voltage_v / 2 else abs(amps)
        for amps, watts in zip(currents_a, powers_w, strict=True)
    )
    return GridReading(at, sign * power_w, tuple(signed))
