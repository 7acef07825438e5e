"""The daemon's price file, read again when it has changed and come to rest."""

import asyncio
import json
import os
import stat
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import gateway
from gateway.base.logs import Outage, log
from gateway.sources.prices.settings import PriceFile
from gateway.sources.prices.stretches import Horizon, Stretch

LOOK_EVERY_S = 2.0
_LONGEST_READ_S = 300.0
_RETRY_S = 60.0


class PriceWatch:
    def __init__(
        self,
        file: PriceFile,
        unit: str | None,
        zone: str,
        horizon: Callable[[], Horizon],
        known: Callable[[], list[Stretch]],
        on_prices: Callable[[list[Stretch]], None],
    ) -> None:
        self._path = file.path
        self._horizon = horizon
        self._known = known
        self._on_prices = on_prices
        self._request = asdict(file) | {"path": str(file.path), "unit": unit, "zone": zone}
        self._outage = Outage("price file")
        self._notes = list[str]()
        self.tried = False

    @property
    def problem(self) -> str | None:
        return self._outage.cause

    async def run(self) -> None:
        """Reads the file at the start, and again whenever it has changed and then stayed the same."""
        seen = await self._fingerprint()
        last_read = None
        while True:
            try:
                if seen != last_read:
                    _, horizon = seen
                    answer = await self._run_reader(horizon)
                    # What was written meanwhile may have been read in part.
                    if await self._fingerprint() == seen:
                        self._apply_answer(answer)
                        last_read = seen
            except OSError as error:
                self._outage.begin(f"{self._path}: its reader failed: {str(error) or 'it took too long'}")
                self.tried = True
                await asyncio.sleep(_RETRY_S)
            self.tried = True
            seen = await self._wait_until_unchanged(seen)

    async def _wait_until_unchanged(self, previous: tuple[object, Horizon]) -> tuple[object, Horizon]:
        """Returns the fingerprint once it has been the same twice in a row."""
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            current = await self._fingerprint()
            if current == previous:
                return current
            previous = current

    async def _fingerprint(self) -> tuple[object, Horizon]:
        """Returns a value that changes whenever the file should be read again. The disk may be slow."""
        try:
            found = await asyncio.to_thread(self._path.stat)
        except OSError as error:
            return error.errno, self._horizon()
        # A pipe's times change as it is read.
        times = (found.st_mtime_ns, found.st_ctime_ns) if stat.S_ISREG(found.st_mode) else None
        return (found.st_ino, found.st_size, times), self._horizon()

    async def _run_reader(self, horizon: Horizon) -> dict[str, Any]:
        """Reads the file in a process of its own, and returns that reader's answer. Raises OSError."""
        paths = filter(None, [str(Path(gateway.__file__).parents[1]), os.environ.get("PYTHONPATH")])
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "gateway.sources.prices.reader"),
            json.dumps(self._request | {"horizon": horizon}),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        )
        try:
            async with asyncio.timeout(_LONGEST_READ_S):
                output, _ = await process.communicate()
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    process.kill()
                await process.communicate()
        if process.returncode:
            raise ChildProcessError(f"it ended with status {process.returncode}")
        return dict(json.loads(output))

    def _apply_answer(self, answer: dict[str, Any]) -> None:
        """Passes on the prices that the reader has found, and reports what is wrong with the file."""
        if "problem" in answer:
            self._outage.begin(answer["problem"])
            return
        for note in answer["notes"]:
            if note not in self._notes:
                log.info("price file", note=note)
        self._notes = answer["notes"]
        known = self._known()
        stretches: list[Stretch] = list(map(tuple, answer["stretches"]))
        if not stretches:
            self._outage.begin(answer["covers"])
        elif known and stretches[-1][1] < known[-1][1]:
            self._outage.begin(f"{self._path} ends earlier than before: if it is half written, finish it")
            # The last number may have lost its last digits.
            self._on_prices(stretches[:-1] if answer["ends_in_mid_line"] else stretches)
        else:
            self._outage.end()
            self._on_prices(stretches)
