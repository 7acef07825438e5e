"""A house with its page switched on, an HTTP client, and a browser."""

import asyncio
import http.client
import json
import socket
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass

from playwright.async_api import async_playwright

from dso_sim.embedded_broker import free_port
from dso_sim.house.chargers import AlfenEve, serve_tcp, sim_device
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base import passwords
from gateway.base.clock import Clock
from gateway.config.load import load_config
from gateway.runtime.daemon import run_gateway
from testkit.home import CONTRACT, charger, write_config
from testkit.mosquitto import stamp
from testkit.tools import tool, until

PASSWORD = "correct hörse"
BOILER = {"kind": "water_heater", "power": "2 kW", "relay": {"pin": 17}}
ODD_NAME = '<script>alert("x")</script>/../\\'
# Chromium would otherwise call its maker's servers.
_FLAGS = (
    "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
)


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def refusal(self):
        return self.status, self.json["field"]


@dataclass
class Site:
    port: int

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/"

    def is_up(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    async def ask(self, path, body=None, method=None, source="127.0.0.1", **headers):
        """A dict is sent as JSON."""
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        if body is not None:
            headers.setdefault("Content-Type", "application/json")
            body = json.dumps(body) if isinstance(body, dict) else body

        def exchange():
            with closing(http.client.HTTPConnection("127.0.0.1", self.port, 30, (source, 0))) as link:
                link.request(method or ("GET" if body is None else "POST"), path, body, headers)
                response = link.getresponse()
                return Answer(response.status, response.headers, response.read())

        return await asyncio.to_thread(exchange)

    async def command(self, command, name="garage", **words):
        return await self.ask(f"/api/v1/commands/{command}", {"name": name, **words})

    async def status(self):
        return (await self.ask("/api/v1/status")).json

    async def eventually(self, path, condition):
        async with asyncio.timeout(30):
            while not condition(answer := await self.ask(path)):
                await asyncio.sleep(0.05)
        return answer


async def send_limit(mosquitto, limit_w, issued, start, end):
    times = {"issued": stamp(issued), "start": stamp(start), "end": stamp(end)}
    await mosquitto.publish("dso/v1/homes/home-1/limit", json.dumps(times | {"limit_w": limit_w}))


def skip(clock, seconds):
    object.__setattr__(clock, "start", clock.start + seconds)


def web_section(site, **keys):
    return f"web: {json.dumps({'listen': f'127.0.0.1:{site.port}'} | keys)}"


def write_password(folder, password=PASSWORD):
    (folder / "password").write_text(passwords.hash_password(password, rounds=10))
    return {"password_file": "password"}


@dataclass
class House:
    site: Site
    box: Wallbox
    config: object
    # Closing it takes the charger off the network.
    charger: AsyncExitStack

    @asynccontextmanager
    async def running(self):
        """The gateway, in this process."""
        async with run_gateway(load_config(self.config), self.box.clock) as gateway:
            await until(self.site.is_up)
            yield gateway


@asynccontextmanager
async def house(folder, broker_url=None, extra=CONTRACT, web=None, clock=None, **others):
    """With a car at the charger `garage`."""
    site, box = Site(free_port()), Wallbox(clock or Clock(), Car())
    async with AsyncExitStack() as plugged:
        port = await plugged.enter_async_context(serve_tcp(sim_device(AlfenEve(box))))
        garage = charger(port, efficiency="100%", battery="60 kWh")
        sections = f"{extra}\n{web_section(site, **web or {})}"
        yield House(site, box, write_config(folder, broker_url, sections, garage=garage, **others), plugged)


@asynccontextmanager
async def chromium():
    path = tool("chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=_FLAGS.split())
        try:
            yield browser
        finally:
            await browser.close()
