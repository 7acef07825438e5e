"""When the journal is written: at once for what matters, and otherwise in batches, to spare the SD card."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from math import ceil

from gateway.base.clock import Clock, monotonic
from gateway.base.token_bucket import TokenBucket
from gateway.journal.limit_record import LimitRecord
from gateway.journal.schema import DAY_S
from gateway.journal.store import Journal

RETRY_S = 10.0
_FIRST_CHECK_S = 600.0
_LULL_S = 0.1


class JournalWriter:
    def __init__(
        self,
        journal: Journal,
        limits: LimitRecord,
        clock: Clock,
        keep_s: float,
        save_state: Callable[[], None],
    ) -> None:
        """`save_state` adds the latest state to the journal again, after damage has lost it."""
        self._journal = journal
        self._limits = limits
        self._clock = clock
        self._save_state = save_state
        self.keep_s = keep_s
        self._due = asyncio.Event()
        # A limit that holds now has come in a flood, and has no row of its own.
        self._unlisted = asyncio.Event()
        self._prompt_writes = TokenBucket(burst=60, per_s=1 / 600)

    @property
    def is_due(self) -> bool:
        return self._due.is_set()

    def write_now(self) -> None:
        self._due.set()

    def write_now_if_rare(self, at: float) -> None:
        """A device that comes and goes all day must not wear out the card: its lines wait for a batch."""
        if not self._due.is_set() and self._prompt_writes.take(at):
            self._due.set()

    def write_after_flood(self) -> None:
        self._unlisted.set()

    async def run(self) -> None:
        """Writes whenever that is due, prunes the journal once a day, and checks it for damage."""
        writes = TokenBucket(burst=200, per_s=1 / RETRY_S)
        day = None
        check_at = monotonic() + _FIRST_CHECK_S
        while True:
            # Also by a clock in doubt, which may stay so for years: `prune` counts the days that it has seen.
            if (now := self._clock.now()) // DAY_S != day:
                day = now // DAY_S
                self._journal.add_day(now)
                self._journal.prune(now - self.keep_s, ceil(self.keep_s / DAY_S))
            await self.flush()
            await self._clock.sleep(writes.spend(self._clock.steady()))
            await self._wait_until_due(check_at)
            if monotonic() >= check_at:
                check_at = monotonic() + DAY_S
                await self._journal.check()

    async def save_after_floods(self) -> None:
        """The last limit of a flood is the one that counts, so it does not wait for the next batch."""
        saves = TokenBucket(burst=10, per_s=1 / 600)
        while await self._unlisted.wait():
            while self._unlisted.is_set():
                self._unlisted.clear()
                await asyncio.sleep(_LULL_S)
            if self._limits.is_behind and saves.take(monotonic()):
                await self.flush()

    async def flush(self) -> bool:
        """Returns whether all is on disk. What a damaged journal has lost is written again from memory."""
        self._limits.catch_up(self._clock.now())
        if not await self._journal.flush():
            return False
        if self._journal.has_gaps:
            self._journal.has_gaps = False
            self._limits.save_all()
            self._save_state()
            return await self._journal.flush()
        return True

    async def _wait_until_due(self, latest: float) -> None:
        while True:
            if not self._due.is_set():
                with suppress(TimeoutError):
                    async with asyncio.timeout(RETRY_S):
                        await self._due.wait()
            is_behind = self._limits.is_behind or self._journal.has_gaps or self._journal.outage.cause
            if self._due.is_set() or is_behind or monotonic() >= latest:
                return self._due.clear()
