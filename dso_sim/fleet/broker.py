"""Starts a Mosquitto for a fleet that was given no broker, and makes room for its connections."""

import asyncio
import resource
import shutil
import subprocess
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from dso_sim.embedded_broker import free_port
from gateway.base.errors import FailureError
from gateway.mqtt.broker import Broker

_SPARE_FILES = 200


def allow_connections(count: int) -> None:
    """Raises the limit on open files to fit `count` connections. A broker started later inherits it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < count + _SPARE_FILES:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count + _SPARE_FILES, hard))
        except (ValueError, OSError):
            raise FailureError(
                f"only {hard} files may be open: raise `ulimit -n`, or use fewer --homes"
            ) from None


@asynccontextmanager
async def own_mosquitto(folder: Path) -> AsyncIterator[Broker]:
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")
    if program is None:
        raise FailureError("the fleet needs Mosquitto: install it (apt install mosquitto), or give --broker")
    port = free_port()
    settings = folder / "mosquitto.conf"
    settings.write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\nmax_queued_messages 100000\n"
    )
    with subprocess.Popen([program, "-c", settings], stderr=subprocess.DEVNULL) as process:
        try:
            while not await _listens(port):
                if process.poll() is not None:
                    raise FailureError(f"Mosquitto ended with status {process.returncode}")
                await asyncio.sleep(0.02)
            yield Broker("127.0.0.1", port)
        finally:
            process.kill()


async def _listens(port: int) -> bool:
    with suppress(OSError):
        (await asyncio.open_connection("127.0.0.1", port))[1].close()
        return True
    return False
