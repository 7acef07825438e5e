"""An RS-485 line, as two pseudo-terminals joined back to back."""

import asyncio
import os
import tty
from contextlib import asynccontextmanager
from dataclasses import dataclass

from pymodbus.server import ModbusSerialServer


@dataclass
class Line:
    path: str
    # The next reply takes this long to come through.
    delay_s: float = 0.0


@asynccontextmanager
async def serve_rtu(*devices):
    loop = asyncio.get_running_loop()
    (ours, our_end), (theirs, their_end) = os.openpty(), os.openpty()
    tty.setraw(our_end)
    tty.setraw(their_end)
    line = Line(os.ttyname(our_end))

    def carry_reply():
        loop.call_later(line.delay_s, os.write, ours, os.read(theirs, 512))
        line.delay_s = 0.0

    loop.add_reader(ours, lambda: os.write(theirs, os.read(ours, 512)))
    loop.add_reader(theirs, carry_reply)
    server = ModbusSerialServer(list(devices), port=os.ttyname(their_end), baudrate=19200)
    await server.serve_forever(background=True)
    try:
        yield line
    finally:
        await server.shutdown()
        loop.remove_reader(ours)
        loop.remove_reader(theirs)
        await asyncio.sleep(0)
        for descriptor in (ours, our_end, theirs, their_end):
            os.close(descriptor)
