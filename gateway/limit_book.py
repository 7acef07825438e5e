"""The limits that the daemon knows of, from messages and from the contact."""

from dataclasses import replace

from gateway.core.contract import Contract
from gateway.core.ledger import Ledger, has_room_for, record, record_contact
from gateway.core.limits import Limit, in_force
from gateway.protocol.messages import DroppedError
from gateway.recorder import Recorder

# The contact's limit is kept this far ahead, so that it holds through a crash and a restart.
_AHEAD_S = 120.0


class LimitBook:
    def __init__(self, ledger: Ledger, contract: Contract | None, recorder: Recorder) -> None:
        self.ledger, self._contract, self._recorder = ledger, contract, recorder

    def receive(self, limit: Limit, now: float) -> None:
        before = self.ledger
        if not has_room_for(before, limit, now):
            raise DroppedError("too many limits are announced already")
        self.ledger = record(before, self._contract, limit, now)
        self._recorder.note_limit(limit, before, self.ledger, now)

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

    def _set(self, limit: Limit, old_end: float, now: float) -> None:
        before, self.ledger = self.ledger, record_contact(self.ledger, self._contract, limit, now)
        self._recorder.note_contact(limit, old_end, before, self.ledger, now)
