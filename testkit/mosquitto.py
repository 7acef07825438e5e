"""A real broker on loopback."""

import json
import socket
import subprocess
import time
from datetime import UTC, datetime

import aiomqtt

from dso_sim.embedded_broker import free_port
from testkit.tools import tool


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._file = folder / f"mosquitto-{self.port}.conf"
        # As root it would otherwise change to a user that cannot read the test's files.
        self._file.write_text(
            f"user root\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        self._process = subprocess.Popen([tool("mosquitto"), "-c", self._file], stderr=subprocess.DEVNULL)
        while self._process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return self
            time.sleep(0.01)
        raise RuntimeError("Mosquitto did not start")

    def stop(self, *_):
        self._process.kill()
        self._process.wait()

    __enter__, __exit__ = start, stop

    def client(self):
        options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
        return aiomqtt.Client("127.0.0.1", self.port, socket_options=options)

    async def publish(self, topic, payload, retain=True):
        async with self.client() as client:
            await client.publish(topic, payload, qos=1, retain=retain)

    async def limit(self, limit_w, lasts_s=3600, now=None, home="home-1"):
        await self.publish(f"dso/v1/homes/{home}/limit", limit_payload(limit_w, lasts_s, now))


def stamp(at):
    return datetime.fromtimestamp(at, UTC).isoformat()


def limit_payload(limit_w, lasts_s=3600, now=None):
    now = time.time() if now is None else now
    return json.dumps(
        {"issued": stamp(now), "start": stamp(now), "end": stamp(now + lasts_s), "limit_w": limit_w}
    )
