"""The one source of time. The demo injects a fast one."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf


@dataclass(frozen=True)
class Clock:
    """The system's time, or one that runs from `start` at `speed` times the real pace."""

    start: float | None = None
    speed: float = 1.0
    _origin: float = field(default_factory=time.monotonic)

    def now(self) -> float:
        if self.start is None:
            return time.time()
        return self.start + (time.monotonic() - self._origin) * self.speed

    def steady(self) -> float:
        """Returns a time to measure durations by. The daemon's clock does not move it when it is set."""
        return self.now()

    def earliest(self) -> float:
        """Returns the earliest time that it may be now. That differs from `now` only for a clock in doubt."""
        return self.now()

    @property
    def doubt(self) -> str | None:
        """Returns why the time of day may be wrong, or None if it is trusted."""
        return None

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(max(0.0, seconds) / self.speed)

    async def wait(self, event: asyncio.Event, seconds: float) -> None:
        await wait(event, seconds / self.speed)


def monotonic() -> float:
    """Returns the event loop's time. Devices are timed by it, since no injected clock changes their pace."""
    return asyncio.get_running_loop().time()


async def wait(event: asyncio.Event, real_seconds: float) -> None:
    """Waits until the event is set or the time is up, and then clears the event."""
    with suppress(TimeoutError):
        async with asyncio.timeout(max(0.0, real_seconds) if real_seconds < inf else None):
            await event.wait()
    event.clear()
