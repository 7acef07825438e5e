"""An event loop that skips the time in which nothing happens, so that devices keep their real timing."""

import asyncio
import selectors
from unittest.mock import patch

from gateway.base.clock import Clock
from gateway.devices.modbus.bus import Bus

START = 1_894_734_000.0


class LoopClock(Clock):
    def now(self):
        return START + asyncio.get_running_loop().time()


class _Selector(selectors.PollSelector):
    """A request gets real time to be answered. Unlike epoll, poll sees at once what a pty was sent."""

    now, in_flight, patience_s = 0.0, 0, 5.0

    def select(self, timeout=None):
        events = super().select(0)
        if not events and timeout != 0 and (self.in_flight or timeout is None):
            events = super().select(self.patience_s)
        if not events and timeout:
            self.now += timeout
        return events


class _Loop(asyncio.SelectorEventLoop):
    def time(self):
        return self._selector.now


def expect_silence(expected=True):
    """While a device is meant not to answer, waiting long for it would only slow the test."""
    asyncio.get_running_loop()._selector.patience_s = 0.01 if expected else 5.0


def on_virtual_time(coroutine):
    selector, exchange = _Selector(), Bus._exchange

    async def counted(bus, request):
        selector.in_flight += 1
        try:
            return await exchange(bus, request)
        finally:
            selector.in_flight -= 1

    with (
        patch.object(Bus, "_exchange", counted),
        asyncio.Runner(loop_factory=lambda: _Loop(selector)) as runner,
    ):
        return runner.run(coroutine)


async def within(seconds, condition):
    """On virtual time a limit is exact, so it can be a device's own."""
    loop = asyncio.get_running_loop()
    give_up = loop.time() + seconds
    while not condition():
        assert loop.time() < give_up, f"not within {seconds} s"
        await asyncio.sleep(0.05)
