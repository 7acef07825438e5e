"""Telling systemd how the service is. Without systemd, nothing happens."""

import os
import socket
from contextlib import suppress


def notify(*fields: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto("\n".join(fields).encode(), "\0" + address[1:] if address[0] == "@" else address)
