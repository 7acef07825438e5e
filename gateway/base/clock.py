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
        """For durations. The daemon's clock does not move this when the time of day is set."""
        return self.now()

    def earliest(self) -> float:
        """The earliest that it may be now."""
        return self.now()

    @property
    def doubt(self) -> str | None:
        """Why the time of day may be wrong."""
        return None

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(max(0.0, seconds) / self.speed)

    async def wait(self, event: asyncio.Event, seconds: float) -> None:
        await wait(event, seconds / self.speed)


def monotonic() -> float:
    """For the devices' own timing, which no injected clock changes."""
    return asyncio.get_running_loop().time()


async def wait(event: asyncio.Event, real_seconds: float) -> None:
    """Until the event is set or the time is up; the event is then cleared."""
    with suppress(TimeoutError):
        async with asyncio.timeout(max(0.0, real_seconds) if real_seconds < inf else None):
            await event.wait()
    event.clear()
