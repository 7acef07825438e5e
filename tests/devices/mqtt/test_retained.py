"""A broker hands out its retained readings at every connection, however old they are."""

import asyncio
import time
from contextlib import suppress

import pytest

from gateway.base.clock import Clock
from gateway.base.drops import Drops
from gateway.base.tasks import running
from gateway.core.switched.heater import known_celsius
from gateway.devices.mqtt.plug import Plug
from gateway.devices.mqtt.thermometer import Thermometer
from gateway.mqtt.broker import broker_at
from gateway.ports.devices import DeviceContext
from testkit.tools import until


class Relay:
    """Passes connections on to the broker, and can cut them while the broker keeps what is retained."""

    def __init__(self, port):
        self._port, self._writers = port, []
        self.is_open = asyncio.Event()
        self.is_open.set()

    async def accept(self, reader, writer):
        await self.is_open.wait()
        answers, upstream = await asyncio.open_connection("127.0.0.1", self._port)
        self._writers += [writer, upstream]
        await asyncio.gather(self._copy(reader, upstream), self._copy(answers, writer))

    def cut(self):
        for writer in self._writers:
            writer.close()

    async def _copy(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(4096):
                writer.write(data)


@pytest.fixture
async def relay(mosquitto):
    relay = Relay(mosquitto.port)
    async with await asyncio.start_server(relay.accept, "127.0.0.1", 0) as server:
        relay.broker = broker_at(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        yield relay
        relay.cut()


async def test_a_retained_temperature_serves_briefly_and_only_once(mosquitto, relay):
    await mosquitto.publish("tank", "55")
    heard, drops = [], Drops()
    sensor = Thermometer(relay.broker, "tank", ("temperature",))
    async with running(sensor.build(DeviceContext(Clock(), drops)).run(heard.append)):
        await until(lambda: heard)
        assert [known_celsius(heard[0], time.time() + later_s) for later_s in (0, 700)] == [55, None]
        relay.cut()
        # A live message shows that it is back, and has been through the retained one.
        while len(heard) < 2:
            await mosquitto.publish("tank", "40", retain=False)
            await asyncio.sleep(0.05)
    assert heard[1].celsius == known_celsius(heard[1], heard[0].at + 6000) == 40


async def test_a_retained_power_is_no_reading(mosquitto):
    power, drops = "shellies/w/relay/0/power", Drops()
    await mosquitto.publish(power, "2000")
    # It is subscribed to last, so once it has been dropped the power has been read.
    await mosquitto.publish("shellies/w/online", "garbled")
    driver = Plug(broker_at(mosquitto.url), "shelly-gen1", "w", 2200, True).build(
        DeviceContext(Clock(), drops)
    )
    async with running(driver.run(lambda reading: None)):
        await until(lambda: drops.count == 1)
        assert "never been heard" in driver.reading.cause
        await mosquitto.publish(power, "1")
        await until(lambda: getattr(driver.reading, "power_w", None) == 1)
