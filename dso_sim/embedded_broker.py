"""An MQTT broker inside the process, on loopback: for the demo and tests only."""

import socket
import warnings
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from amqtt.broker import Broker as Amqtt

from gateway.mqtt.broker import Broker


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port: int = probe.getsockname()[1]
        return port


@asynccontextmanager
async def embedded_broker(port: int | None = None) -> AsyncIterator[Broker]:
    port = port or free_port()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        broker = Amqtt(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
    await broker.start()
    try:
        yield Broker("127.0.0.1", port)
    finally:
        await broker.shutdown()
