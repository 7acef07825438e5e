"""What Home Assistant has been told, kept beside the journal so that it outlasts the journal's loss."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import Field, TypeAdapter

from gateway.logs import log

# A total that is further behind than this was lost, and is not just waiting to catch up after a crash.
_LOST_KWH = 1.0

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


def recall(path: Path) -> Memory:
    try:
        return _FORMAT.validate_json(path.read_bytes())
    except FileNotFoundError:
        pass
    except (OSError, ValueError):
        log.warning("unreadable, so Home Assistant's totals are taken from the broker", file=str(path))
    return Memory()


def remember(path: Path, memory: Memory) -> None:
    """Raises OSError."""
    draft = path.with_suffix(".new")
    with draft.open("wb") as file:
        file.write(_FORMAT.dump_json(memory))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
