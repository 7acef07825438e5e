"""All that reaches into the private attributes of aiomqtt and paho, for what their public interfaces lack.

pyproject.toml pins both to the minor versions that this was written for. With a version that lacks one
of these attributes, `check_library` raises, so that nothing stops working silently.
"""

import asyncio
import socket
import ssl
from importlib import metadata
from typing import Any

import aiomqtt

from gateway.base.errors import FailureError

_PRIVATE_ATTRIBUTES = ("_client", "_queue", "_disconnected")
_PAHO_ATTRIBUTES = ("_sock_recv", "_in_packet")
_MOST_AT_ONCE = 50
# Before a message's payload come its topic, the topic's length and the message's id.
_LONGEST_HEADER_BYTES = 65535 + 2 + 2
_READ_BYTES = 64 * 1024


def check_library(client: aiomqtt.Client | None = None) -> None:
    """Raises FailureError if the installed aiomqtt or paho lacks something that this module uses."""
    client = client or aiomqtt.Client("localhost")  # it is never connected
    for name in _PRIVATE_ATTRIBUTES:
        if not hasattr(client, name):
            raise _unsupported("aiomqtt", name)
    for name in _PAHO_ATTRIBUTES:
        if not hasattr(client._client, name):
            raise _unsupported("paho-mqtt", name)
    if not isinstance(client._client._in_packet.get("packet"), bytearray):
        raise _unsupported("paho-mqtt", "_in_packet[packet]")


def discard_excess(client: aiomqtt.Client, most_bytes: int) -> None:
    """Throws most of an oversized message away as it arrives. Call it before connecting.

    MQTT 3.1.1 cannot tell a broker what is too large, and paho collects a whole message before it shows any.
    Hanging up would not help, as the broker would send a retained or unacknowledged message again.

    What is left is delivered and acknowledged in its turn. Its payload has no meaning, but is always longer
    than `most_bytes`, so its reader drops and counts it like any other message that is too large.
    """
    paho: Any = client._client
    receive = paho._sock_recv
    kept_bytes = _LONGEST_HEADER_BYTES + most_bytes + 1

    def receive_within_bounds(wanted_bytes: int) -> bytes:
        del paho._in_packet["packet"][kept_bytes:]
        received: bytes = receive(min(wanted_bytes, _READ_BYTES))
        return received

    paho._sock_recv = receive_within_bounds


def hold_acknowledgements(client: aiomqtt.Client) -> None:
    """Leaves it to `acknowledge` to tell the broker that a message has arrived. Call it before connecting."""
    client._client.manual_ack_set(True)


def acknowledge(client: aiomqtt.Client, message_id: int) -> None:
    client._client.ack(message_id, 1)


def take_waiting_messages(client: aiomqtt.Client) -> list[aiomqtt.Message]:
    """Returns up to 50 messages that have already arrived, without waiting.

    aiomqtt takes a turn of the event loop to read each message, and three to hand it out. In a flood that
    would leave the newest limit waiting behind the others.
    """
    paho, queue = client._client, client._queue
    # Bytes that TLS has already decoded would wake nobody, so they are never left behind.
    while (count := queue.qsize()) < _MOST_AT_ONCE or _has_decoded_bytes(paho.socket()):
        try:
            paho.loop_read()
        except Exception as error:
            # As in aiomqtt: whatever a broker sends, it costs no more than the connection.
            raise aiomqtt.MqttError(f"unreadable: {error}") from error
        if queue.qsize() == count and not _has_decoded_bytes(paho.socket()):
            break
    return [queue.get_nowait() for _ in range(min(queue.qsize(), _MOST_AT_ONCE))]


def spare_closed_sockets(client: aiomqtt.Client) -> None:
    """Keeps aiomqtt from watching a closed socket.

    It begins to watch a socket one turn of the loop late, by a number that may be closed or reused by then.
    """
    paho: Any = client._client
    loop = asyncio.get_running_loop()

    def write() -> None:
        try:
            paho.loop_write()
        except Exception as error:
            # As in aiomqtt: it costs no more than the connection.
            if not client._disconnected.done():
                client._disconnected.set_exception(error)

    def watch(connection: socket.socket) -> None:
        if connection.fileno() >= 0:
            loop.add_writer(connection.fileno(), write)

    paho.on_socket_register_write = lambda _paho, _data, connection: loop.call_soon_threadsafe(
        watch, connection
    )


def _unsupported(library: str, missing: str) -> FailureError:
    return FailureError(
        f"{library} {metadata.version(library)} is not supported, as its client has no '{missing}': "
        "install the gateway again, with the version that it asks for"
    )


def _has_decoded_bytes(connection: object) -> bool:
    return isinstance(connection, ssl.SSLSocket) and connection.pending() > 0
