"""Limits and breaches in the log and the journal: each one, unless they come as a flood."""

import asyncio
from collections import deque
from contextlib import suppress
from datetime import tzinfo
from math import inf

from gateway.base.clock import monotonic
from gateway.base.logs import Outage, log
from gateway.base.token_bucket import TokenBucket
from gateway.core.limits.ledger import MAX_ANNOUNCED, Ledger
from gateway.core.limits.timeline import Limit, overlapping
from gateway.core.model.localtime import iso
from gateway.journal.resume import Resumed
from gateway.journal.store import Journal

_ONE_IN_S = 30.0
_CALM_AFTER_S = 600.0
# A broker sends no more while 20 or so are unacknowledged, so a slow disk may hold them up only this long.
_PATIENCE_S = 0.5


class LimitRecord:
    def __init__(self, journal: Journal, resumed: Resumed, zone: tzinfo) -> None:
        self._journal = journal
        self.zone = zone
        self.ledger, self.breach_count = resumed.ledger, resumed.breach_count
        self._limits, self._breaches = (TokenBucket(MAX_ANNOUNCED, 1 / _ONE_IN_S) for _ in range(2))
        self._patience = TokenBucket(_PATIENCE_S, per_s=0.1)
        self._recent: deque[tuple[str, Limit]] = deque(maxlen=64)
        self._recorded = {(breach.issued, breach.limit_w) for breach in self.ledger.breaches}
        self._flood, self._flooded_at = Outage("the record of each limit"), -inf
        # How many new limits have been given a row, and how many of those have been waited for.
        self._listed = self._awaited = 0
        # The sources with a limit that has no row of its own, so that their timelines must be saved.
        self._behind: set[str] = set()
        # Those whose limits have no end. A saved timeline would outlast their release.
        self._held_sources: set[str] = set()

    @property
    def is_behind(self) -> bool:
        return bool(self._behind)

    def has_seen(self, source: str, limit: Limit) -> bool:
        """Whether it is one of the last few that were noted. A broker repeats one at each connection."""
        return (source, limit) in self._recent

    def note_limit(self, source: str, limit: Limit, now: float) -> bool:
        """Gives it a row and a line in the log, and returns True; or False, in a flood."""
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
        start, end = iso(limit.start, self.zone), iso(limit.end, self.zone)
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
        """Whether a breach has come or gone."""
        self.ledger = after
        if after.breaches is before.breaches:
            return False
        zone, changed = self.zone, False
        old, new = ({(b.issued, b.limit_w): b for b in ledger.breaches} for ledger in (before, after))
        for key in old.keys() - new.keys():
            if (breach := old[key]).at > now:
                self.breach_count -= 1
                if key in self._recorded:
                    self._journal.withdraw_breach(breach)
                    log.info("breach averted", kind=breach.kind, at=iso(breach.at, zone))
                    changed = True
            self._recorded.discard(key)
        self.breach_count += len(new.keys() - old.keys())
        for key, breach in new.items():
            if (known := old.get(key)) is not breach and known != breach and self._breaches.take(now):
                self._journal.add_breach(breach)
                if key not in self._recorded:
                    self._recorded.add(key)
                    at, changed = iso(breach.at, zone), True
                    log.warning("contract breached, limit obeyed all the same", kind=breach.kind, at=at)
        return changed

    def catch_up(self, now: float) -> None:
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
        began, listed = monotonic(), self._listed
        is_awaited = listed > self._awaited
        if is_awaited and not self._journal.outage.cause and (left_s := self._patience.left(began)) > 0:
            with suppress(TimeoutError):
                async with asyncio.timeout(left_s):
                    await self._journal.flush()
            self._patience.spend(began, monotonic() - began)
        self._awaited = max(self._awaited, listed)
