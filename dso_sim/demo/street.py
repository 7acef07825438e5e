"""The neighbours: cars that compete for the quota, and a washer that holds the only place."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from gateway import mqtt
from gateway.base.clock import Clock
from gateway.base.errors import FailureError
from gateway.mqtt.broker import Broker, client_for, describe
from gateway.protocol import topics
from gateway.protocol.messages import encode_status, instant
from gateway.protocol.programs import DoneMessage, RequestMessage

# When each neighbour's car wants power, and when the washer runs, in hours from the beginning.
_CARS = ((0.2, 4.5), (0.7, 6.0), (1.2, 5.0), (1.4, 7.5), (2.3, 6.5))
_WASHER = (0.6, 2.4)


@asynccontextmanager
async def street_link(broker: Broker, prefix: str) -> AsyncIterator[mqtt.Client]:
    """Connects to the broker for the neighbours. At the end it clears what the night left retained."""
    retained = [topics.limit(f"{prefix}-{home}") for home in ("you", *range(len(_CARS)))]
    retained += [
        topics.ddls(prefix, "codebook"),
        topics.ddls(prefix, "release"),
        topics.pdr(prefix, "water_heater"),
    ]
    try:
        async with client_for(broker) as client:
            try:
                yield client
            finally:
                for topic in retained:
                    await client.publish(topic, b"", qos=1, retain=True)
    except mqtt.MqttError as error:
        raise FailureError(f"the broker at {broker} cannot be used: {describe(error)}") from None


async def drive_cars(client: mqtt.Client, prefix: str, clock: Clock, start: float) -> None:
    """Reports every minute whether each neighbour's car wants power."""
    while True:
        for number, (arrives_h, full_h) in enumerate(_CARS):
            waiting = arrives_h <= (clock.now() - start) / 3600 < full_h
            status = encode_status(clock.now(), 11040.0 if waiting else 0.0, waiting)
            await client.publish(topics.status(f"{prefix}-{number}"), status)
        await clock.sleep(60)


async def wash(client: mqtt.Client, prefix: str, clock: Clock, start: float) -> None:
    """Has a neighbour's washer take the only place under admission control, and give it back."""
    begins, ends = (start + hours * 3600 for hours in _WASHER)
    await clock.sleep(begins - clock.now())
    request = RequestMessage(id="wash", at=instant(begins), power_w=1500, duration_s=ends - begins)
    await client.publish(topics.admission(f"{prefix}-0", "request"), request.model_dump_json(), qos=1)
    await clock.sleep(ends - clock.now())
    await client.publish(
        topics.admission(f"{prefix}-0", "done"),
        DoneMessage(id="wash", at=instant(ends)).model_dump_json(),
        qos=1,
    )
