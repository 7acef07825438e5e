"""The limits that the daemon knows of, from messages and from the contact."""

from dataclasses import replace
from math import inf

from gateway.core.limits.contract import Contract
from gateway.core.limits.ledger import MAX_ANNOUNCED, Ledger, has_room_for, record, record_contact
from gateway.core.limits.timeline import (
    Limit,
    Timeline,
    from_its_issue,
    in_force,
    lowest_of,
    overlapping,
    with_limit,
)
from gateway.protocol.messages import DroppedError
from gateway.runtime.recorder import Recorder

# Nobody knows when the contact will let go, so its limit is kept this far ahead.
_AHEAD_S = 120.0
# A flood of announcements must not shut out a limit for now from an operator whose clock is a little ahead.
_IMMINENT_S = 60.0


class LimitBook:
    def __init__(self, ledger: Ledger, contract: Contract | None, recorder: Recorder) -> None:
        self._ledger, self._contract, self._recorder = ledger, contract, recorder
        # The last limit that changed `sent`, with its time and `sent` before it, until the rest has followed.
        self._unsettled: tuple[Timeline, Limit, float] | None = None

    @property
    def ledger(self) -> Ledger:
        self.settle()
        return self._ledger

    def receive(self, limit: Limit, now: float) -> None:
        """Looking for breaches takes milliseconds, so that is done once for all that came together."""
        before = self._ledger
        ahead = before.sent[overlapping(before.sent, now, inf)]
        is_imminent = limit.start <= now + _IMMINENT_S and len(ahead) < 2 * MAX_ANNOUNCED
        if not (is_imminent or has_room_for(Ledger(ahead), limit, now)):
            raise DroppedError("too many limits are announced already")
        sent = with_limit(before.sent, from_its_issue(before.sent, limit, now))
        if sent != before.sent:
            self._ledger, self._unsettled = replace(before, sent=sent), (before.sent, limit, now)
        self._recorder.note_limit(limit, before, self._ledger, now)

    def settle(self) -> None:
        if self._unsettled:
            (sent, limit, now), self._unsettled, before = self._unsettled, None, self._ledger
            self._ledger = record(replace(before, sent=sent), self._contract, limit, now)
            self._recorder.note_ledger(before, self._ledger, now)

    def follow_contact(self, limit_w: float | None, now: float) -> None:
        """`limit_w` is None while the contact asks for nothing."""
        running = in_force(self.ledger.wired, now)
        if running and running.limit_w != limit_w:
            self._set(replace(running, end=now), running.end, now)
            running = None
        if limit_w is not None and running is None:
            self._set(Limit(now, now, now + _AHEAD_S, limit_w), now, now)
        elif running and running.end < now + _AHEAD_S / 2:
            self._set(replace(running, end=now + _AHEAD_S), running.end, now)

    def forget_contact_after(self, now: float) -> None:
        """The clock has been set back. A contact announces nothing, so what now lies ahead is past."""
        ledger = self.ledger
        if ledger.wired and ledger.wired[-1].end > now + _AHEAD_S:
            wired = tuple(replace(old, end=min(old.end, now)) for old in ledger.wired if old.start < now)
            self._ledger = replace(ledger, wired=wired, timeline=lowest_of(ledger.sent + wired))

    def _set(self, limit: Limit, old_end: float, now: float) -> None:
        before, self._ledger = self.ledger, record_contact(self.ledger, self._contract, limit, now)
        self._recorder.note_contact(limit, old_end, before, self._ledger, now)
