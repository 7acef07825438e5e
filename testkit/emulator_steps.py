"""Playing Modbus requests to an emulator by hand, on a clock that the test moves."""

import struct

BEAT, RELEASE = (6, 0x0D00, [0x55AA]), (6, 0x0D05, [1])


class Time:
    at = 0.0

    def now(self):
        return self.at


def f32(value):
    return list(struct.unpack(">2H", struct.pack(">f", value)))


def play(emulator, *steps):
    """A step is seconds to wait, (function, address, count) or (function, address, words)."""
    for step in steps:
        if isinstance(step, tuple):
            (emulator.write if isinstance(step[2], list) else emulator.read)(*step)
        else:
            emulator.box.clock.at += step
            emulator.check_watchdog()
    return emulator
