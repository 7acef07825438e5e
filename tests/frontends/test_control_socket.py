import asyncio
import socket
from contextlib import suppress

import pytest

from gateway.frontends import control_socket


@pytest.mark.parametrize("turns", range(6))
async def test_a_command_that_meets_a_reload_is_answered_or_refused_but_never_left_hanging(tmp_path, turns):
    async def handle(request):
        return {}

    with socket.socket(socket.AF_UNIX) as client:
        async with control_socket.serve(tmp_path, handle):
            control_socket._connect(client, tmp_path)
            client.sendall(b"{}\n")
            for _ in range(turns):
                await asyncio.sleep(0)
        client.setblocking(False)
        with suppress(ConnectionResetError):
            assert client.recv(100) == b'{"result": {}}\n'
