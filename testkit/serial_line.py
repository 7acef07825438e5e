"""An RS-485 line, as a pseudo-terminal with emulators on its far end."""

import asyncio
import os
import tty
from contextlib import asynccontextmanager

from dso_sim.house.server import Link, Served


@asynccontextmanager
async def serve_serial(*emulators):
    loop, served = asyncio.get_running_loop(), Served(emulators)
    # The client's end is held open too, so that the line outlives a client that closes it.
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    served.path = os.ttyname(theirs)
    link = Link(served, "rtu", lambda reply: os.write(ours, reply))

    def receive():
        try:
            data = os.read(ours, 512)
        except BlockingIOError:
            return  # the client flushed what it had written
        link.receive(data)

    os.set_blocking(ours, False)
    loop.add_reader(ours, receive)
    try:
        yield served
    finally:
        link.close()
        loop.remove_reader(ours)
        os.close(ours)
        os.close(theirs)


serve_rtu = serve_serial
