"""The daemon's ledger: each source's limits as they come and go, and their way into the record."""

from dataclasses import replace
from math import inf
from typing import Literal

from gateway.core.limits.contract import Contract
from gateway.core.limits.ledger import (
    MAX_ANNOUNCED,
    Ledger,
    has_room_for,
    settle,
    with_announced,
    with_new_end,
    with_timeline,
    without_limits,
)
from gateway.core.limits.timeline import Limit, Timeline, in_force, overlapping
from gateway.journal.limit_record import LimitRecord
from gateway.ports.sources import HeldLimit
from gateway.protocol.messages import DroppedError
from gateway.runtime.journal_writer import RETRY_S, JournalWriter

# Nobody knows when a held limit will end, so its end is kept this far ahead.
_AHEAD_S = 120.0
# A flood of announcements must not shut out a limit for now from an operator whose clock is a little ahead.
_IMMINENT_S = 60.0

# A late limit has come after its end, and an outranked one loses throughout to those issued after it.
Outcome = Literal["new", "known", "late", "outranked"]


class LimitBook:
    def __init__(
        self, ledger: Ledger, contract: Contract | None, record: LimitRecord, writer: JournalWriter
    ) -> None:
        self._ledger = ledger
        self._contract = contract
        self._record = record
        self._writer = writer
        # When the last limit came whose breaches have not yet been looked for.
        self._unsettled_at: float | None = None
        # The earliest start of those that came after their end.
        self._judge_from = inf
        # For each source whose limits have no end, such as the contact: the one that it holds now.
        self.held: dict[str, HeldLimit | None] = {}

    @property
    def ledger(self) -> Ledger:
        self.settle()
        return self._ledger

    def limits_of(self, source: str) -> Timeline:
        return self._ledger.of(source)

    def receive(self, source: str, limit: Limit, now: float, is_repeat: bool = False) -> Outcome:
        """Adds a limit, and returns what became of it. Raises DroppedError if too many are announced.

        A repeat is recorded only if it is news.
        """
        timeline = self._ledger.of(source)
        _check_room(timeline, limit, now)
        added = with_announced(self._ledger, source, limit, now)
        is_change = added is not self._ledger
        is_late = limit.end <= now
        # A late limit may be too old to stay in the ledger, so it would look like a change each time.
        if self._record.has_seen(source, limit) and (is_late or not is_change):
            return "known"
        if not is_change and (is_repeat or _is_part_of(timeline, limit)):
            return "known"
        if is_change:
            self._ledger = self._record.ledger = added
            self._unsettled_at = now
            self._judge_from = min(self._judge_from, limit.start if is_late else inf)
        if self._record.note_limit(source, limit, now):
            self._writer.write_now()
        elif is_change and limit.start <= now + RETRY_S:
            self._writer.write_after_flood()
        if is_late:
            return "late"
        return "new" if is_change else "outranked"

    def withdraw(self, source: str, start: float, end: float, now: float) -> None:
        """Takes back that source's limits between those times. What has already held stays on record."""
        start, timeline = max(start, now), self.ledger.of(source)
        if start < end and timeline[overlapping(timeline, start, end)]:
            self._change(without_limits(self._ledger, source, start, end), now)
            self._record.note_withdrawal(source, start, end)
            self._record.catch_up(now)
            self._writer.write_now()

    def settle(self) -> None:
        """Looking for breaches takes milliseconds, so it is done once for all limits that came together."""
        if self._unsettled_at is not None:
            self._change(self._ledger, self._unsettled_at)

    def follow_held_limits(self, now: float) -> None:
        """Begins, prolongs and ends the stretches of the limits that have no end."""
        for source, held in self.held.items():
            self._forget_held_future(source, now)
            running = in_force(self.ledger.of(source), now)
            if running and (held is None or running.limit_w != held.limit_w):
                self._set_held(source, replace(running, end=now), running.end, now)
                running = None
            if held and running is None:
                self._set_held(source, Limit(now, now, now + _AHEAD_S, held.limit_w), now, now)
            elif running and running.end < now + _AHEAD_S / 2:
                self._set_held(source, replace(running, end=now + _AHEAD_S), running.end, now)

    def change_contract(self, contract: Contract | None, on_record: Ledger, now: float) -> None:
        """Judges the limits by a new contract. A longer window takes its older limits from `on_record`."""
        ledger, self._contract = self.ledger, contract
        for source, timeline in on_record.by_source.items():
            known = ledger.of(source)
            older = (limit for limit in timeline if limit.end <= min(now, known[0].start if known else inf))
            ledger = with_timeline(ledger, source, (*older, *known))
        self._change(ledger, now)

    def _forget_held_future(self, source: str, now: float) -> None:
        """A held limit is never announced. If one lies ahead, the clock has been set back and it is past."""
        timeline = self.ledger.of(source)
        if timeline and timeline[-1].end > now + _AHEAD_S:
            self._change(without_limits(self._ledger, source, now, inf), now)

    def _set_held(self, source: str, limit: Limit, old_end: float, now: float) -> None:
        self._record.note_held_limit(source, limit, old_end)
        # That it still holds can wait: after a restart its source is read before anything is decided.
        if old_end <= now or limit.end <= now:
            self._writer.write_now()
        self._change(with_new_end(self.ledger, source, limit), now)

    def _change(self, unsettled: Ledger, now: float) -> None:
        before, self._unsettled_at = self._ledger, None
        self._ledger = settle(unsettled, self._contract, now, self._judge_from)
        self._judge_from = inf
        if self._record.note_ledger(before, self._ledger, now):
            self._writer.write_now()


def _check_room(timeline: Timeline, limit: Limit, now: float) -> None:
    ahead = timeline[overlapping(timeline, now, inf)]
    is_imminent = limit.start <= now + _IMMINENT_S and len(ahead) < 2 * MAX_ANNOUNCED
    if not (is_imminent or has_room_for(ahead, limit, now)):
        raise DroppedError("too many limits are announced already")


def _is_part_of(timeline: Timeline, limit: Limit) -> bool:
    """Whether that limit is in the timeline, perhaps with its start or its rank put right."""
    return any(
        old.limit_w == limit.limit_w and (old.issued == limit.issued or old.end == limit.end)
        for old in timeline[overlapping(timeline, limit.start, limit.end)]
    )
