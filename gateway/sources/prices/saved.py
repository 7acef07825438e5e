"""The last good prices on disk, for a start at which their source is away."""

import asyncio
import json
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from gateway.base.clock import monotonic
from gateway.base.logs import Outage
from gateway.base.wholefile import write_whole
from gateway.sources.prices.money import MAX_PRICE
from gateway.sources.prices.stretches import Stretch

_MAX_BYTES = 512 * 1024
_FIRST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 900.0


class SavedPrices:
    """The file of saved prices. Prices that were saved from another `source` are ignored."""

    def __init__(self, state_dir: Path, source: str) -> None:
        self._path = state_dir / "prices.json"
        self._source = source
        self._unsaved: list[Stretch] | None = None
        self._changed = asyncio.Event()
        self._outage = Outage("saving prices")

    def load(self) -> list[Stretch]:
        """Returns the saved prices, or none if the file is missing, damaged or from another source."""
        with (
            suppress(OSError, ValueError, TypeError, KeyError, RecursionError),
            self._path.open("rb") as file,
        ):
            saved = json.loads(file.read(_MAX_BYTES), parse_int=float)
            found = [(float(start), float(end), float(price)) for start, end, price in saved["prices"]]
            is_sound = all(0 < start < end < 1e11 and abs(price) < MAX_PRICE for start, end, price in found)
            is_in_order = all(earlier[1] <= later[0] for earlier, later in pairwise(found))
            if saved["source"] == self._source and is_sound and is_in_order:
                return found
        return []

    def save(self, stretches: list[Stretch]) -> None:
        self._unsaved = stretches
        self._changed.set()

    async def run(self) -> None:
        """Writes at once, but ever more rarely while the changes keep coming, to spare the SD card."""
        pause_s = _FIRST_PAUSE_S
        written_at = monotonic()
        try:
            while True:
                await self._changed.wait()
                self._changed.clear()
                if monotonic() > written_at + 2 * _LONGEST_PAUSE_S:
                    pause_s = _FIRST_PAUSE_S
                written_at = monotonic()
                await self._write_unsaved()
                await asyncio.sleep(pause_s)
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
        finally:
            await self._write_unsaved()

    async def _write_unsaved(self) -> None:
        stretches = self._unsaved
        self._unsaved = None
        if stretches is None:
            return
        text = json.dumps({"source": self._source, "prices": stretches})
        try:
            await asyncio.to_thread(write_whole, self._path, text.encode())
            self._outage.end()
        except OSError as error:
            self._outage.begin(f"{self._path}: {error.strerror}")
            self.save(self._unsaved or stretches)
