"""The daemon's control socket: one line of JSON in, one line out."""

import asyncio
import json
import os
import pwd
import socket
import struct
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any

from gateway.base.errors import BadInputError, FailureError, FieldError
from gateway.base.logs import log
from gateway.journal.database import diskless_address

_FILE_NAME = "control.sock"
_IN_MEMORY = "energy-gateway.sock"
_MAX_REQUEST_BYTES = 4096
_TIMEOUT_S = 10.0
_TURNS_TO_ACCEPT = 4
_LAST_ANSWERS_S = 1.0

Json = dict[str, Any]


class NotRunningError(FailureError):
    """No daemon listens."""


@asynccontextmanager
async def serve(state_dir: Path, handle: Callable[[Json], Awaitable[object]]) -> AsyncIterator[None]:
    """Answers requests with `handle` while the block runs.

    The socket is a file in the state folder. If that cannot be made, an abstract socket takes its place.
    """
    answering: set[asyncio.Task[Any]] = set()

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if task := asyncio.current_task():
            answering.add(task)
            task.add_done_callback(answering.discard)
        with suppress(OSError, TimeoutError):
            async with asyncio.timeout(_TIMEOUT_S):
                writer.write(json.dumps(await _reply(reader, handle)).encode() + b"\n")
                await writer.drain()
        writer.close()

    async def answer_if_allowed(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if _is_of_our_group(_peer_user_id(writer.get_extra_info("socket"))):
            await answer(reader, writer)
        writer.close()

    path = state_dir / _FILE_NAME
    async with AsyncExitStack() as stack:
        try:
            path.unlink(missing_ok=True)
            with _address(state_dir) as address:
                server = await asyncio.start_unix_server(answer, address, limit=_MAX_REQUEST_BYTES)
            stack.callback(_remove, path)
            stack.push_async_callback(_close, server, answering)
            path.chmod(0o660)
        except OSError as error:
            log.warning("the control socket cannot be a file, so it is kept in memory", cause=str(error))
            try:
                address = diskless_address(state_dir, _IN_MEMORY)
                server = await asyncio.start_unix_server(answer_if_allowed, address, limit=_MAX_REQUEST_BYTES)
                stack.push_async_callback(_close, server, answering)
            except OSError as error:
                log.error("there is no control socket, so commands cannot reach the daemon", cause=str(error))
        yield


async def _close(server: asyncio.Server, answering: set[asyncio.Task[Any]]) -> None:
    """Stops listening, and gives the answers in progress a moment to finish.

    `close` alone would leave a connection hanging that asyncio has accepted but not yet set up.
    """
    try:
        for listener in server.sockets:
            asyncio.get_running_loop().remove_reader(listener.fileno())
        for _ in range(_TURNS_TO_ACCEPT):
            await asyncio.sleep(0)
    finally:
        server.close()
    if answering:
        await asyncio.wait(answering, timeout=_LAST_ANSWERS_S)


def ask(state_dir: Path, request: Json) -> Json:
    """Sends a request to the daemon and returns its result, or raises the error that it reports.

    Raises NotRunningError if no daemon listens.
    """
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_TIMEOUT_S)
            _connect(connection, state_dir)
            connection.sendall(json.dumps(request).encode() + b"\n")
            with connection.makefile("rb") as replies:
                reply = json.loads(replies.readline())
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        raise NotRunningError(
            f"the gateway is not running on {state_dir}: start it with `energy-gateway run`"
        ) from None
    except (OSError, ValueError) as error:
        raise FailureError(f"the gateway on {state_dir} does not answer: {error}") from None
    if "field" in reply:
        raise FieldError(reply["field"], reply["bad_input"], reply["code"])
    if "bad_input" in reply:
        raise BadInputError(reply["bad_input"])
    if "failure" in reply:
        raise FailureError(reply["failure"])
    result: Json = reply["result"]
    return result


async def _reply(reader: asyncio.StreamReader, handle: Callable[[Json], Awaitable[object]]) -> Json:
    """Reads one request, and returns the reply: its result, or the error that `ask` is to raise."""
    try:
        request = json.loads(await reader.readline())
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict):
        return {"bad_input": f"expected one line with a JSON object, of {_MAX_REQUEST_BYTES} bytes at most"}
    try:
        return {"result": await handle(request)}
    except FieldError as error:
        return {"bad_input": str(error), "field": error.field, "code": error.code}
    except BadInputError as error:
        return {"bad_input": str(error)}
    except FailureError as error:
        return {"failure": str(error)}


def _connect(connection: socket.socket, state_dir: Path) -> None:
    """Connects to the socket's file or, failing that, to an abstract socket of a trusted user."""
    try:
        with _address(state_dir) as address:
            connection.connect(address)
    except (FileNotFoundError, ConnectionRefusedError):
        connection.connect(diskless_address(state_dir, _IN_MEMORY))
        # A name in memory has no owner and no mode, so each end asks who the other is.
        owner = state_dir.stat().st_uid if state_dir.exists() else 0
        if _peer_user_id(connection) not in (0, os.geteuid(), owner):
            raise


def _peer_user_id(connection: socket.socket) -> int:
    """Returns the id of the user at the other end."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("iII"))
    return int(struct.unpack("iII", credentials)[1])


def _is_of_our_group(user_id: int) -> bool:
    """Returns whether the mode of the socket's file would have let that user in."""
    with suppress(KeyError):
        user = pwd.getpwuid(user_id)
        if os.getegid() in os.getgrouplist(user.pw_name, user.pw_gid):
            return True
    return user_id in (0, os.geteuid())


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def _address(state_dir: Path) -> Iterator[str]:
    """Gives the socket's address. That holds about 100 bytes, so a longer path goes through a descriptor."""
    if len(bytes(state_dir / _FILE_NAME)) < 100:
        yield str(state_dir / _FILE_NAME)
        return
    descriptor = os.open(state_dir, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{_FILE_NAME}"
    finally:
        os.close(descriptor)
