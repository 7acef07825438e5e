"""What Home Assistant has been told, kept beside the journal so that it outlasts the journal's loss."""

import asyncio
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import Field, TypeAdapter

from gateway.base.clock import wait
from gateway.base.logs import Outage, log
from gateway.base.wholefile import write_whole

# A total that is further behind than this was lost, and is not just waiting to catch up after a crash.
_LOST_KWH = 1.0
# To spare the SD card. In between, the journal and the broker have the totals.
_SAVE_PERIOD_S = 3600.0

_Energy = Annotated[float, Field(ge=-1e9, le=1e9)]


@dataclass(frozen=True)
class Counter:
    """A load's energy as published. The energy dashboard would take any fall for a new meter."""

    shown_kwh: _Energy = 0.0
    # This is added to the gateway's own total, to make up for energy that it has lost track of.
    offset_kwh: _Energy = 0.0

    def at(self, total_kwh: float) -> "Counter":
        """Returns the counter as it stands when the gateway's own total is `total_kwh`. It never falls."""
        reached_kwh = total_kwh + self.offset_kwh
        if reached_kwh < self.shown_kwh - _LOST_KWH:
            return Counter(self.shown_kwh, self.shown_kwh - total_kwh)
        return Counter(max(self.shown_kwh, round(reached_kwh, 2)), self.offset_kwh)


@dataclass(frozen=True)
class Memory:
    # These topics hold a retained message.
    topics: frozenset[str] = frozenset()
    # Each counter is kept under its state topic.
    counters: dict[str, Counter] = field(default_factory=dict)


_FORMAT = TypeAdapter(Memory)


class MemoryFile:
    """Saves the memory in a task of its own, so that a stuck disk holds up no update to Home Assistant."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._urgent = asyncio.Event()
        self._disk = Outage("saving Home Assistant's totals", file=str(path))
        self._latest = Memory()
        self._saved = self._latest

    async def load(self) -> Memory:
        self._latest = await asyncio.to_thread(load_memory, self._path)
        self._saved = self._latest
        return self._saved

    def note(self, memory: Memory) -> None:
        """Takes the latest memory. It is saved at once only if it could not be rebuilt after a crash."""
        if _irreplaceable_part(memory) != _irreplaceable_part(self._latest):
            self._urgent.set()
        self._latest = memory

    async def run(self) -> None:
        try:
            while True:
                await wait(self._urgent, _SAVE_PERIOD_S)
                await self._save()
        finally:
            await self._save()

    async def _save(self) -> None:
        if (memory := self._latest) != self._saved:
            try:
                await asyncio.to_thread(write_whole, self._path, _FORMAT.dump_json(memory))
            except OSError as error:
                self._disk.begin(str(error))
            else:
                self._saved = memory
                self._disk.end()


def _irreplaceable_part(memory: Memory) -> object:
    """Returns what the journal cannot give back: the topics and the counters' offsets."""
    offsets = {topic: counter.offset_kwh for topic, counter in memory.counters.items() if counter.offset_kwh}
    return memory.topics, offsets


def load_memory(path: Path) -> Memory:
    """Returns the saved memory, or an empty one if the file is missing or unreadable."""
    try:
        return _FORMAT.validate_json(path.read_bytes())
    except FileNotFoundError:
        pass
    except (OSError, ValueError):
        log.warning("unreadable, so Home Assistant's totals are taken from the broker", file=str(path))
    return Memory()
