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
    # What is added to the gateway's own total.
    offset_kwh: _Energy = 0.0

    def at(self, total_kwh: float) -> "Counter":
        reached_kwh = total_kwh + self.offset_kwh
        if reached_kwh < self.shown_kwh - _LOST_KWH:
            return Counter(self.shown_kwh, self.shown_kwh - total_kwh)
        return Counter(max(self.shown_kwh, round(reached_kwh, 2)), self.offset_kwh)


@dataclass(frozen=True)
class Memory:
    # Those with a retained message.
    topics: frozenset[str] = frozenset()
    # By state topic.
    counters: dict[str, Counter] = field(default_factory=dict)


_FORMAT = TypeAdapter(Memory)


class Keeper:
    """Saves in a task of its own, so that a stuck disk holds up no state."""

    def __init__(self, path: Path) -> None:
        self._path, self._urgent = path, asyncio.Event()
        self._disk = Outage("saving Home Assistant's totals", file=str(path))
        self._latest = self._saved = Memory()

    async def recall(self) -> Memory:
        self._latest = self._saved = await asyncio.to_thread(recall, self._path)
        return self._saved

    def note(self, memory: Memory) -> None:
        if _found_nowhere_else(memory) != _found_nowhere_else(self._latest):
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


def _found_nowhere_else(memory: Memory) -> object:
    return memory.topics, {topic: one.offset_kwh for topic, one in memory.counters.items() if one.offset_kwh}


def recall(path: Path) -> Memory:
    try:
        return _FORMAT.validate_json(path.read_bytes())
    except FileNotFoundError:
        pass
    except (OSError, ValueError):
        log.warning("unreadable, so Home Assistant's totals are taken from the broker", file=str(path))
    return Memory()
