"""Where a broker is, how to prove who we are, and a connection that comes back by itself."""

import asyncio
import random
import socket
import ssl
from collections.abc import Awaitable, Callable, Iterator
from ipaddress import ip_address
from urllib.parse import urlsplit

import aiomqtt

from gateway.base.logs import Outage
from gateway.mqtt.internals import check_library, discard_excess, hold_acknowledgements, spare_closed_sockets
from gateway.ports.broker import Broker as Broker

# The largest payload that arrives whole: a message of prices. Every reader must drop one that is longer.
MAX_PAYLOAD_BYTES = 128 * 1024
_TIMEOUT_S = 5
_FIRST_RETRY_S = 0.25
_LONGEST_RETRY_S = 5.0


def broker_at(url: str) -> Broker:
    """Returns the broker at that URL. Raises ValueError, without quoting a URL that may hold a password."""
    if "@" in url:
        raise ValueError("keep credentials out of the URL: give a username and a password file")
    try:
        parts = urlsplit(url.strip())
        host = parts.hostname
        port = parts.port
        (host or "").encode("idna")
    except ValueError:
        host = None
    if not host or parts.scheme not in ("mqtt", "mqtts") or parts.path.strip("/") or parts.query or port == 0:
        raise ValueError("expected mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")
    tls = parts.scheme == "mqtts"
    return Broker(host, port or (8883 if tls else 1883), tls)


def exposure(broker: Broker) -> str | None:
    """Returns a warning if others could read or forge the messages, and else None."""
    try:
        is_local = ip_address(broker.host).is_loopback
    except ValueError:
        is_local = broker.host == "localhost"
    if broker.tls or is_local:
        return None
    return "plain MQTT is not encrypted, so others on the way can read and forge it: use mqtts://"


def credential_problems(broker: Broker) -> Iterator[tuple[str, str]]:
    """Yields the key and the problem for each setting that contradicts another."""
    if broker.password_file and not broker.username:
        yield "password_file", "a password needs a username: add one"
    if broker.key_file and not broker.cert_file:
        yield "key_file", "a key needs its certificate: add cert_file"
    if not broker.tls and (broker.ca_file or broker.cert_file):
        yield "ca_file" if broker.ca_file else "cert_file", "certificates need an mqtts:// URL"


def client_for(
    broker: Broker, identifier: str | None = None, will: aiomqtt.Will | None = None
) -> aiomqtt.Client:
    """Returns a client that is not yet connected. Raises OSError for a bad certificate or password file.

    With an identifier, the broker keeps what is sent while we are away.
    """
    context = None
    if broker.tls:
        context = ssl.create_default_context(cafile=broker.ca_file)
        if broker.cert_file:
            # The empty password makes an encrypted key fail, where OpenSSL would prompt for one.
            context.load_cert_chain(broker.cert_file, broker.key_file, password="")
    password = None
    if broker.password_file:
        password = broker.password_file.read_text("utf-8-sig", "replace").strip("\r\n")
    client = aiomqtt.Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=password,
        identifier=identifier,
        clean_session=identifier is None,
        tls_context=context,
        will=will,
        keepalive=20,
        timeout=_TIMEOUT_S,
        max_queued_incoming_messages=10_000,
        # Without it, a QoS 1 exchange waits some 40 ms for Nagle's algorithm.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    check_library(client)
    spare_closed_sockets(client)
    discard_excess(client, MAX_PAYLOAD_BYTES)
    return client


async def stay_connected(
    broker: Broker,
    identifier: str | None,
    outage: Outage,
    use: Callable[[aiomqtt.Client], Awaitable[None]],
    will: aiomqtt.Will | None = None,
    holds_acks: bool = False,
) -> None:
    """Runs `use` on each new connection, until cancelled. With `holds_acks` it must use `acks.read`."""
    retry_s = _FIRST_RETRY_S
    while True:
        try:
            client = client_for(broker, identifier, will)
            if holds_acks:
                hold_acknowledgements(client)
            async with client:
                outage.end()
                retry_s = _FIRST_RETRY_S
                await use(client)
        except* (aiomqtt.MqttError, OSError) as failures:
            outage.begin(describe(failures.exceptions[0]))
        if (task := asyncio.current_task()) and task.cancelling():
            # A failed disconnect has taken the place of the cancellation.
            raise asyncio.CancelledError
        # The retries are spread out, so that a restarted broker is not met by every home at once.
        await asyncio.sleep(retry_s * random.uniform(0.5, 1.0))
        retry_s = min(2 * retry_s, _LONGEST_RETRY_S)


async def subscribe(client: aiomqtt.Client, topic: str) -> None:
    """Subscribes at QoS 1. Raises MqttError if the broker refuses."""
    granted = await client.subscribe(topic, qos=1)
    if any(getattr(code, "value", code) >= 0x80 for code in granted):
        raise aiomqtt.MqttError(f"the broker refuses a subscription to {topic}")


def describe(error: BaseException) -> str:
    return str(error) or type(error).__name__
