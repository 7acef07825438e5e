"""Limits under a clock that may be wrong: each holds if it does at any of the times that it may be."""

from dataclasses import replace
from math import inf

from gateway.core.limits.ledger import Ledger
from gateway.core.limits.timeline import Limit, lowest_of, overlapping
from gateway.core.model.stamp import Doubt
from gateway.protocol.messages import DroppedError, LimitMessage, decode, decode_limit
from gateway.runtime.timekeeper import Timekeeper

# After a power cut of unknown length, a limit that is announced for this soon may have begun.
_MAY_HAVE_BEGUN_S = 86400.0


class DoubtedLimits:
    def __init__(self, clock: Timekeeper) -> None:
        self._clock = clock
        # The limits that had ended while the clock was still trusted. No step back brings them to life.
        self._over: frozenset[Limit] | None = None
        self._last: tuple[Ledger, Doubt, Ledger] | None = None

    @property
    def is_needed(self) -> bool:
        return self._clock.may_be_behind

    def read(self, payload: bytes, known: Ledger) -> Limit:
        """Raises DroppedError."""
        clock, message = self._clock, decode(LimitMessage, payload)
        issued, start, end = (at.timestamp() for at in (message.issued, message.start, message.end))
        if issued > end:
            return decode_limit(payload, clock.now())
        if all(old.issued != issued for old in known.sent):
            clock.hear(issued)
        if end <= clock.earliest():
            raise DroppedError("expired")
        return Limit(issued, start, end, message.limit_w)

    def to_obey(self, ledger: Ledger, now: float) -> Ledger:
        """The limits hold from `now`, which must be no later than the step that obeys them."""
        doubt = self._clock.standing
        if doubt is None:
            self._over = self._last = None
            return ledger
        if self._over is None:
            self._over = frozenset(limit for limit in ledger.sent if limit.end <= self._clock.trusted_at)
        if not (self._last and self._last[0] is ledger and self._last[1] is doubt):
            self._last = ledger, doubt, replace(ledger, timeline=self._timeline(ledger, doubt, now))
        return self._last[2]

    def _timeline(self, ledger: Ledger, doubt: Doubt, now: float) -> tuple[Limit, ...]:
        past = ledger.timeline[overlapping(ledger.timeline, -inf, now)]
        ahead = [replace(limit, start=max(now, limit.start)) for limit in ledger.wired]
        for by_s in (0.0, *doubt.others_s):
            for limit in ledger.sent[overlapping(ledger.sent, now + by_s, inf)]:
                if limit not in (self._over or ()):
                    start = limit.start - by_s - _MAY_HAVE_BEGUN_S * doubt.open_ended
                    ahead.append(replace(limit, start=max(now, start), end=limit.end - by_s))
        stretches = lowest_of(limit for limit in ahead if limit.start < limit.end)
        return (*(replace(limit, end=min(now, limit.end)) for limit in past), *stretches)
