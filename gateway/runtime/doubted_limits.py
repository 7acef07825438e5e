"""Limits under a clock that may be wrong: the gateway obeys every limit that might be active."""

from collections.abc import Container
from dataclasses import replace
from math import inf
from typing import NamedTuple

from gateway.core.limits.ledger import Ledger
from gateway.core.limits.timeline import Limit, Timeline, lowest_of, overlapping
from gateway.core.model.stamp import Doubt
from gateway.protocol.messages import check_limit, check_not_long_past
from gateway.runtime.timekeeper import Timekeeper

# After a power cut of unknown length, a limit that is announced for this soon may have begun.
_MAY_HAVE_BEGUN_S = 86400.0


class _Spread(NamedTuple):
    """A result of `to_obey`, with what it was made from."""

    ledger: Ledger
    doubt: Doubt
    to_obey: Ledger


class DoubtedLimits:
    def __init__(self, clock: Timekeeper) -> None:
        self._clock = clock
        # The limits that had ended while the clock was still trusted. No step back brings them to life.
        self._over: frozenset[Limit] | None = None
        self._last: _Spread | None = None

    def check(self, limit: Limit, known: Timeline) -> None:
        """Raises DroppedError for a limit that cannot apply. A new one also tells the clock its time."""
        clock = self._clock
        if not clock.may_be_behind or limit.issued > limit.end:
            check_limit(limit, clock.now())
            return
        if all(old.issued != limit.issued for old in known):
            clock.hear(limit.issued)
        check_not_long_past(limit, clock.earliest())

    def to_obey(self, ledger: Ledger, now: float, held_sources: Container[str] = ()) -> Ledger:
        """Returns the ledger with each limit wherever it may lie. `now` must not be after the decision.

        The limits of `held_sources` were timed by this clock itself, so they stay where they are.
        """
        doubt = self._clock.standing
        if doubt is None:
            self._over = self._last = None
            return ledger
        if self._over is None:
            every = (limit for timeline in ledger.by_source.values() for limit in timeline)
            self._over = frozenset(limit for limit in every if limit.end <= self._clock.trusted_at)
        if not (self._last and self._last.ledger is ledger and self._last.doubt is doubt):
            self._last = _Spread(
                ledger, doubt, replace(ledger, timeline=self._spread(ledger, doubt, now, held_sources))
            )
        return self._last.to_obey

    def _spread(self, ledger: Ledger, doubt: Doubt, now: float, held_sources: Container[str]) -> Timeline:
        past = ledger.timeline[overlapping(ledger.timeline, -inf, now)]
        ahead: list[Limit] = []
        for source, timeline in ledger.by_source.items():
            ahead += (
                timeline if source in held_sources else self._at_every_possible_time(timeline, doubt, now)
            )
        from_now = (replace(limit, start=max(now, limit.start)) for limit in ahead if limit.end > now)
        return (*(replace(limit, end=min(now, limit.end)) for limit in past), *lowest_of(from_now))

    def _at_every_possible_time(self, timeline: Timeline, doubt: Doubt, now: float) -> list[Limit]:
        """Returns a copy of each limit for each other time that it may be, moved onto the clock in use."""
        earlier_s = _MAY_HAVE_BEGUN_S if doubt.open_ended else 0.0
        return [
            replace(limit, start=limit.start - by_s - earlier_s, end=limit.end - by_s)
            for by_s in (0.0, *doubt.others_s)
            for limit in timeline[overlapping(timeline, now + by_s, inf)]
            if limit not in (self._over or ())
        ]
