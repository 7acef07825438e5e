"""A message of any size costs little memory, is counted as dropped, and leaves the connection standing."""

import asyncio
import json
import subprocess
import time
import tracemalloc
from dataclasses import replace

import pytest

from dso_sim.embedded_broker import embedded_broker
from dso_sim.live.config import load_settings
from dso_sim.live.operator import run_operator
from gateway.base.clock import Clock
from gateway.config.load import load_config
from gateway.mqtt.broker import MAX_PAYLOAD_BYTES, broker_at, client_for, subscribe
from gateway.protocol import messages, programs
from gateway.runtime.daemon import run_gateway
from gateway.sources.prices import messages as price_messages
from testkit.home import write_config
from testkit.mosquitto import Mosquitto, limit_payload, stamp
from testkit.overhear import overhearing
from testkit.tools import ROOT, tool, until

LARGEST = 128 * 1024
HUGE = 8_000_000


async def receive_after_a_huge_one(broker):
    """Returns the payloads that arrive, and the most memory that was in use while they did."""
    async with client_for(broker) as sender:
        await sender.publish("huge", b"x" * HUGE, qos=1, retain=True)
        await sender.publish("largest", b"y" * LARGEST, qos=1, retain=True)
    async with client_for(broker) as client:
        tracemalloc.start()
        try:
            for topic in ("huge", "largest"):
                await subscribe(client, topic)
            payloads = [(await anext(client.messages)).payload for _ in range(2)]
            return payloads, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()


@pytest.fixture
def tls_broker(tmp_path):
    tool("openssl")
    for arguments in (["ca"], ["broker", "127.0.0.1"]):
        certify = [ROOT / "config/mosquitto/certify.sh", *arguments]
        subprocess.run(certify, cwd=tmp_path, capture_output=True, check=True)
    settings = f"allow_anonymous true\ncertfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.key"
    with Mosquitto(tmp_path, settings) as mosquitto:
        yield replace(broker_at(mosquitto.url), tls=True, ca_file=tmp_path / "ca.pem")


@pytest.mark.parametrize("tls", [False, True], ids=["plain", "tls"])
async def test_a_huge_message_is_never_held_and_the_next_arrives_whole(mosquitto, request, tls):
    broker = request.getfixturevalue("tls_broker") if tls else broker_at(mosquitto.url)
    (stub, largest), peak_bytes = await receive_after_a_huge_one(broker)
    assert peak_bytes < HUGE / 4
    assert len(stub) > LARGEST
    assert largest == b"y" * LARGEST


async def test_the_same_holds_with_the_embedded_broker():
    async with embedded_broker() as broker:
        (stub, largest), _ = await receive_after_a_huge_one(broker)
    assert LARGEST < len(stub) < 3 * LARGEST
    assert largest == b"y" * LARGEST


def test_no_reader_accepts_more_than_a_connection_lets_through():
    limits = (messages.MAX_BYTES, programs.MAX_CODEBOOK_BYTES, price_messages.MAX_BYTES)
    assert max(limits) <= MAX_PAYLOAD_BYTES == LARGEST


async def test_the_gateway_counts_huge_messages_as_dropped_and_goes_on(tmp_path, mosquitto, log_file):
    boiler = {"kind": "water_heater", "power": "2 kW", "plug": {"type": "tasmota", "topic": "b"}}
    config = write_config(tmp_path, mosquitto.url, "meter: {topic: grid, stale_after: 10min}", boiler=boiler)
    # Each would be valid if only its beginning were read.
    await mosquitto.publish("dso/v1/homes/home-1/limit", limit_payload(0).ljust(HUGE))
    await mosquitto.publish("tele/b/LWT", "Offline".ljust(HUGE))
    async with run_gateway(load_config(config), Clock()) as gateway:
        await until(
            lambda: gateway.status()["operator"]["dropped"] == gateway.status()["readings_dropped"] == 1
        )
        while gateway.status()["meter"]["power_w"] != 100:
            await mosquitto.publish("grid", "100", retain=False)
            await asyncio.sleep(0.05)
        await mosquitto.publish("grid", "200".ljust(HUGE), retain=False)
        await mosquitto.publish("grid", "300", retain=False)
        await mosquitto.limit(4200)
        await until(
            lambda: (gateway.status()["limit_w"], gateway.status()["meter"]["power_w"]) == (4200, 300)
        )
        assert (gateway.status()["operator"]["dropped"], gateway.status()["readings_dropped"]) == (1, 2)
    assert "recovered" not in log_file.read_text()


async def test_the_operator_drops_a_huge_request_and_answers_the_next(tmp_path, mosquitto, log_file):
    settings = tmp_path / "operator.yaml"
    settings.write_text(
        f"broker: {{url: '{mosquitto.url}'}}\nstate_dir: state\ncell: c\nadmission: {{power_bound: 3 kW}}"
    )
    request = json.dumps({"id": "r", "at": stamp(time.time()), "power_w": 1500, "duration_s": 3600})
    async with run_operator(load_settings(settings), Clock()) as listening:
        await listening.wait()
        await mosquitto.publish("dso/v1/homes/a/admission/request", request.ljust(HUGE), retain=False)
        async with overhearing(mosquitto) as heard:
            await mosquitto.publish("dso/v1/homes/b/admission/request", request, retain=False)
            await until(lambda: heard.on("/b/admission/decision"))
    assert log_file.read_text().count("message dropped") == 1
