"""Limits and breaches in the log and the journal: each one, unless they come as a flood."""

import asyncio
from collections import deque
from contextlib import suppress
from datetime import tzinfo
from math import inf

from gateway.base.clock import monotonic
from gateway.base.logs import Outage, log
from gateway.base.token_bucket import TokenBucket
from gateway.core.limits.contract import Breach
from gateway.core.limits.ledger import MAX_ANNOUNCED, Ledger
from gateway.core.limits.timeline import Limit, overlapping
from gateway.core.model.localtime import iso
from gateway.journal.resume import Resumed
from gateway.journal.store import Journal

# In a flood, one limit and one breach are recorded in each such period.
_FLOOD_PERIOD_S = 30.0
_CALM_AFTER_S = 600.0
# A broker sends no more while 20 or so are unacknowledged, so a slow disk may hold them up only this long.
_PATIENCE_S = 0.5


def _breaches_by_limit(ledger: Ledger) -> dict[tuple[float, float], Breach]:
    return {(breach.issued, breach.limit_w): breach for breach in ledger.breaches}


class LimitRecord:
    def __init__(self, journal: Journal, resumed: Resumed, zone: tzinfo) -> None:
        self._journal = journal
        self.zone = zone
        self.ledger = resumed.ledger
        self.breach_count = resumed.breach_count
        self._limits = TokenBucket(MAX_ANNOUNCED, per_s=1 / _FLOOD_PERIOD_S)
        self._breaches = TokenBucket(MAX_ANNOUNCED, per_s=1 / _FLOOD_PERIOD_S)
        self._patience = TokenBucket(_PATIENCE_S, per_s=0.1)
        self._recent: deque[tuple[str, Limit]] = deque(maxlen=64)
        self._recorded = {(breach.issued, breach.limit_w) for breach in self.ledger.breaches}
        self._flood = Outage("the record of each limit")
        self._flooded_at = -inf
        # These count the new limits that have been given a row, and those that have been waited for.
        self._listed = 0
        self._awaited = 0
        # These sources have a limit with no row of its own, so their timelines must be saved.
        self._behind: set[str] = set()
        # The limits of these sources have no end. A saved timeline would outlast their release.
        self._held_sources: set[str] = set()

    @property
    def is_behind(self) -> bool:
        return bool(self._behind)

    def has_seen(self, source: str, limit: Limit) -> bool:
        """Returns whether the limit is among the last few noted. A broker repeats one at each connection."""
        return (source, limit) in self._recent

    def note_limit(self, source: str, limit: Limit, now: float) -> bool:
        """Gives the limit a row and a line in the log. Returns False if a flood keeps it from having them."""
        self._recent.append((source, limit))
        if not self._limits.take(now):
            self._flood.begin("they come too fast: all are obeyed, but only some are listed")
            self._flooded_at = now
            self._behind.add(source)
            return False
        if abs(now - self._flooded_at) > _CALM_AFTER_S:
            self._flood.end()
        self._journal.add_limit(source, limit, now)
        self._listed += 1
        start = iso(limit.start, self.zone)
        end = iso(limit.end, self.zone)
        event = "limit received" if limit.end > now else "limit received late"
        log.info(event, limit_w=limit.limit_w, start=start, end=end)
        return True

    def note_held_limit(self, source: str, limit: Limit, old_end: float) -> None:
        self._held_sources.add(source)
        self._journal.save_held_limit(source, limit, old_end)

    def note_withdrawal(self, source: str, start: float, end: float) -> None:
        log.info("limits withdrawn", source=source, start=iso(start, self.zone))
        self._journal.withdraw_limits(source, start, end)
        # A timeline that was saved earlier would bring them back.
        self._behind.add(source)
        self._listed += 1

    def note_ledger(self, before: Ledger, after: Ledger, now: float) -> bool:
        """Records how the breaches have changed. Returns whether one was newly recorded or withdrawn."""
        self.ledger = after
        if after.breaches is before.breaches:
            return False
        old = _breaches_by_limit(before)
        new = _breaches_by_limit(after)
        has_changed = False
        for key in old.keys() - new.keys():
            # A breach that is gone before its time was averted. Any other has only grown old.
            if old[key].at > now:
                self.breach_count -= 1
                if key in self._recorded:
                    self._journal.withdraw_breach(old[key])
                    log.info("breach averted", kind=old[key].kind, at=iso(old[key].at, self.zone))
                    has_changed = True
            self._recorded.discard(key)
        self.breach_count += len(new.keys() - old.keys())
        for key, breach in new.items():
            known = old.get(key)
            # Most are the very same object, which is much quicker to tell.
            if known is breach or known == breach or not self._breaches.take(now):
                continue
            self._journal.add_breach(breach)
            if key not in self._recorded:
                self._recorded.add(key)
                at = iso(breach.at, self.zone)
                log.warning("contract breached, limit obeyed all the same", kind=breach.kind, at=at)
                has_changed = True
        return has_changed

    def catch_up(self, now: float) -> None:
        """Saves the timeline of each source whose rows alone would not restore its limits."""
        for source in self._behind:
            timeline = self.ledger.of(source)
            self._journal.save_timeline(source, timeline[overlapping(timeline, now, inf)])
        self._behind.clear()

    def save_all(self) -> None:
        """Saves the timelines and breaches again, after the journal has lost some of them."""
        for source, timeline in self.ledger.by_source.items():
            if source not in self._held_sources:
                self._journal.save_timeline(source, timeline)
        for breach in self.ledger.breaches:
            if (breach.issued, breach.limit_w) in self._recorded:
                self._journal.add_breach(breach)

    async def on_disk(self) -> None:
        """Returns once the limits noted so far are on disk, or it is plain that they will not be soon."""
        began = monotonic()
        listed = self._listed
        is_awaited = listed > self._awaited
        if is_awaited and not self._journal.outage.cause and (left_s := self._patience.left(began)) > 0:
            with suppress(TimeoutError):
                async with asyncio.timeout(left_s):
                    await self._journal.flush()
            self._patience.spend(began, monotonic() - began)
        self._awaited = max(self._awaited, listed)
