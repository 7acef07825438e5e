"""Which unit may use a shared line next, and for how long, so that silent units hold up no cut.

Only one request can be under way on a line, and a silent unit takes a whole time-out over each. Units are
served in the order in which they ask, with two exceptions:

- A unit that has missed an answer backs off while others do answer. That keeps the line mostly free.
- A unit that has a cut to write goes first. Units that have only just fallen silent cannot be told from live
  ones, so while a cut waits, the request under way gets only a part of its time-out and must then give way.
"""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from math import inf

from gateway.base.clock import monotonic, wait

# While a cut waits, a request gets this share of the time-out, or twice the time that its unit last needed.
_SHARE_OF_TIMEOUT = 0.25
# A silent unit waits one time-out for each answer that it has missed, up to this many.
_MOST_MISSES = 4
# A cut that has not been written after this many time-outs loses its priority.
_HURRY_TIMEOUTS = 2
# A unit that has not been heard for this long has probably left the config.
_HEARD_WITHIN_S = 60.0


@dataclass
class _Record:
    """How a unit has been answering."""

    misses: int = 0
    answered_at: float = -inf
    needed_s: float = 0.0
    hurried_until: float = -inf

    @property
    def is_urgent(self) -> bool:
        return not self.misses and monotonic() < self.hurried_until


@dataclass(eq=False)
class _Ticket:
    unit: _Record
    wake: asyncio.Event = field(default_factory=asyncio.Event)


@dataclass(frozen=True)
class _Request:
    deadline: asyncio.Timeout
    gives_way_at: float


class Turns:
    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._units: defaultdict[int, _Record] = defaultdict(_Record)
        self._waiting: list[_Ticket] = []
        self._is_taken = False
        self._request: _Request | None = None
        self._missed_at = -inf

    def hurry(self, unit: int) -> None:
        """Puts that unit's requests first. Its cut may be stuck behind a read of its own, so all count."""
        self._units[unit].hurried_until = monotonic() + _HURRY_TIMEOUTS * self._timeout_s
        self._reconsider()

    def end_hurry(self, unit: int) -> None:
        self._units[unit].hurried_until = -inf
        self._reconsider()

    @asynccontextmanager
    async def turn(self, unit: int) -> AsyncIterator[None]:
        """Waits for the unit's turn, and keeps the line for it during the block."""
        record = self._units[unit]
        if self._is_taken or self._waiting or record.misses:
            await self._queue_up(_Ticket(record))
        self._is_taken = True
        try:
            yield
        finally:
            self._is_taken = False
            self._reconsider()

    @asynccontextmanager
    async def request(self, unit: int) -> AsyncIterator[None]:
        """Times a request within a turn. Raises TimeoutError if it has to give way to a cut."""
        record = self._units[unit]
        began = monotonic()
        patience_s = max(_SHARE_OF_TIMEOUT * self._timeout_s, 2 * record.needed_s)
        try:
            async with asyncio.timeout(None) as deadline:
                self._request = _Request(deadline, began + patience_s)
                self._reconsider()
                yield
        finally:
            self._request = None
        record.misses = 0
        record.answered_at = monotonic()
        record.needed_s = monotonic() - began

    def note_miss(self, unit: int) -> None:
        record = self._units[unit]
        record.misses = min(record.misses + 1, _MOST_MISSES)
        self._missed_at = monotonic()

    async def _queue_up(self, ticket: _Ticket) -> None:
        self._waiting.append(ticket)
        try:
            self._reconsider()
            while self._next() is not ticket:
                backs_off_s = self._due_at(ticket.unit) - monotonic()
                await wait(ticket.wake, backs_off_s if backs_off_s > 0 else self._timeout_s)
        finally:
            self._waiting.remove(ticket)
            self._reconsider()

    def _next(self) -> _Ticket | None:
        if self._is_taken:
            return None
        due = [ticket for ticket in self._waiting if self._due_at(ticket.unit) <= monotonic()]
        return min(due, key=lambda ticket: not ticket.unit.is_urgent, default=None)

    def _due_at(self, unit: _Record) -> float:
        """Returns when the unit may next be asked. A silent one's own cut is tried without backing off."""
        if not unit.misses:
            return -inf
        now = monotonic()
        answering = [other for other in self._units.values() if not other.misses]
        due_at = max((other.hurried_until for other in answering), default=-inf)
        is_in_the_way = any(now < other.answered_at + _HEARD_WITHIN_S for other in answering)
        if is_in_the_way and now >= unit.hurried_until:
            return max(due_at, self._missed_at + unit.misses * self._timeout_s)
        return due_at

    def _reconsider(self) -> None:
        """Wakes those who wait, and cuts the request under way short if one of them is urgent."""
        for ticket in self._waiting:
            ticket.wake.set()
        request = self._request
        is_cut_waiting = any(ticket.unit.is_urgent for ticket in self._waiting)
        if request and is_cut_waiting and request.deadline.when() is None:
            request.deadline.reschedule(request.gives_way_at)
