"""The daemon's control socket: one line of JSON in, one line out."""

import asyncio
import json
import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any

from gateway.errors import BadInputError, FailureError

_FILE_NAME = "control.sock"
_MAX_REQUEST_BYTES = 4096
_TIMEOUT_S = 10.0

Json = dict[str, Any]


class NotRunningError(FailureError):
    """No daemon listens."""


@asynccontextmanager
async def serve(state_dir: Path, handle: Callable[[Json], Awaitable[Json]]) -> AsyncIterator[None]:
    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, TimeoutError):
            async with asyncio.timeout(_TIMEOUT_S):
                writer.write(json.dumps(await _reply(reader, handle)).encode() + b"\n")
                await writer.drain()
        writer.close()

    path = state_dir / _FILE_NAME
    path.unlink(missing_ok=True)
    with _address(state_dir) as address:
        server = await asyncio.start_unix_server(answer, address, limit=_MAX_REQUEST_BYTES)
    path.chmod(0o660)
    try:
        yield
    finally:
        server.close()
        path.unlink(missing_ok=True)


def ask(state_dir: Path, request: Json) -> Json:
    try:
        with _address(state_dir) as address, socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_TIMEOUT_S)
            connection.connect(address)
            connection.sendall(json.dumps(request).encode() + b"\n")
            with connection.makefile("rb") as replies:
                reply = json.loads(replies.readline())
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        raise NotRunningError(
            f"the gateway is not running on {state_dir}: start it with `energy-gateway run`"
        ) from None
    except (OSError, ValueError) as error:
        raise FailureError(f"the gateway on {state_dir} does not answer: {error}") from None
    if "bad_input" in reply:
        raise BadInputError(reply["bad_input"])
    if "failure" in reply:
        raise FailureError(reply["failure"])
    result: Json = reply["result"]
    return result


async def _reply(reader: asyncio.StreamReader, handle: Callable[[Json], Awaitable[Json]]) -> Json:
    try:
        request = json.loads(await reader.readline())
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict):
        return {"bad_input": f"expected one line with a JSON object, of {_MAX_REQUEST_BYTES} bytes at most"}
    try:
        return {"result": await handle(request)}
    except BadInputError as error:
        return {"bad_input": str(error)}
    except FailureError as error:
        return {"failure": str(error)}


@contextmanager
def _address(state_dir: Path) -> Iterator[str]:
    """A socket's path holds about 100 bytes, so a longer one is reached through a descriptor."""
    if len(bytes(state_dir / _FILE_NAME)) < 100:
        yield str(state_dir / _FILE_NAME)
        return
    descriptor = os.open(state_dir, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{_FILE_NAME}"
    finally:
        os.close(descriptor)
