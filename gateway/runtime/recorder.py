"""What goes into the log and the journal after a step, and how soon it must be on disk."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from math import ceil, inf

from gateway.base.clock import Clock, monotonic
from gateway.base.logs import log
from gateway.base.token_bucket import TokenBucket
from gateway.core.ev import energy
from gateway.core.ev.session import Session
from gateway.core.limits.ledger import Ledger
from gateway.core.limits.timeline import Limit
from gateway.core.model.readings import ChargerReading, Offline
from gateway.core.settings import Home
from gateway.core.state import HomeState
from gateway.core.step import Step, outlook_of
from gateway.journal.evidence import Evidence
from gateway.journal.limit_record import LimitRecord
from gateway.journal.resume import out_of_sight
from gateway.journal.schema import DAY_S
from gateway.journal.store import SLOW, Journal, Resumed
from gateway.journal.urgency import commitments, progress_may_wait_s
from gateway.journal.usage import Usage
from gateway.owner.wording import say, say_charger, say_outlook

_RETRY_S = 10.0
# After the journal has called the disk slow, and before a command stops waiting for its answer.
_CONFIRM_S = 6.0
_FIRST_CHECK_S = 600.0
_OUTLOOK_S = 60.0
_REVIEW_AFTER_S = 0.05
_LULL_S = 0.1
_TROUBLE = {"offline", "fault", "waking", "not_drawing", "at_risk", "late", "warning"}


class Recorder:
    def __init__(self, home: Home, journal: Journal, resumed: Resumed, clock: Clock, keep_s: float) -> None:
        self._home, self._journal, self._clock = home, journal, clock
        self._due, self._keep_s, self.evidence = asyncio.Event(), keep_s, Evidence(journal)
        self._limits = LimitRecord(journal, resumed, home.zone)
        # A limit that holds now has come in a flood, and has no row of its own.
        self._unlisted = asyncio.Event()
        self._to_review: asyncio.Queue[Step] = asyncio.Queue()
        self._said: dict[tuple[str, str], tuple[object, object]] = {}
        self._lines: dict[tuple[str, str, bool], TokenBucket] = {}
        # A device that comes and goes all day must not wear out the card: its lines wait for the next batch.
        self._prompt_lines = TokenBucket(burst=60, per_s=1 / 600)
        self._saved, self._latest = resumed.state, resumed.state
        self._saved_at = self._reviewed_at = -inf
        self.usage = Usage(resumed.totals_wh, resumed.bins, resumed.state)

    @property
    def breach_count(self) -> int:
        return self._limits.breach_count

    async def run(self) -> None:
        journal, writes = self._journal, TokenBucket(burst=200, per_s=1 / _RETRY_S)
        day, check_at = None, monotonic() + _FIRST_CHECK_S
        while True:
            # Also by a clock in doubt, which may stay so for years: `prune` counts the days that it has seen.
            if (now := self._clock.now()) // DAY_S != day:
                day = now // DAY_S
                journal.add_day(now)
                journal.prune(now - self._keep_s, ceil(self._keep_s / DAY_S))
            await self._flush()
            await self._clock.sleep(writes.spend(self._clock.steady()))
            await self._until_due(check_at)
            if monotonic() >= check_at:
                check_at = monotonic() + DAY_S
                await journal.check()

    async def save_after_floods(self) -> None:
        """The last word of a flood is the one that counts, so it does not wait for the next batch."""
        saves = TokenBucket(burst=10, per_s=1 / 600)
        while await self._unlisted.wait():
            while self._unlisted.is_set():
                self._unlisted.clear()
                await asyncio.sleep(_LULL_S)
            if self._limits.is_behind and saves.take(monotonic()):
                await self._flush()

    async def _until_due(self, latest: float) -> None:
        while True:
            if not self._due.is_set():
                with suppress(TimeoutError):
                    async with asyncio.timeout(_RETRY_S):
                        await self._due.wait()
            is_behind = self._limits.is_behind or self._journal.has_gaps or self._journal.outage.cause
            if self._due.is_set() or is_behind or monotonic() >= latest:
                return self._due.clear()

    async def commit(self, state: HomeState) -> bool:
        self._latest = state
        self._save_state(state)
        if self.usage.bins:
            self._journal.save_bin(self.usage.bins[-1])
        self.evidence.save()
        return await self._flush()

    async def _flush(self) -> bool:
        """What a damaged journal has lost is written again from memory."""
        self._limits.catch_up(self._clock.now())
        if not await self._journal.flush():
            return False
        if self._journal.has_gaps:
            self._journal.has_gaps = False
            self._limits.save_all()
            self._save_state(self._latest)
            return await self._journal.flush()
        return True

    async def confirm(self, state: HomeState) -> bool:
        """A commit that somebody waits for. If the disk hangs, it is written later."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_CONFIRM_S):
                return await self.commit(state)
        self._journal.outage.begin(self._journal.outage.cause or SLOW)
        return False

    async def limits_on_disk(self) -> None:
        await self._limits.on_disk()

    def hand_on(self, journal: Journal, resumed: Resumed) -> Resumed:
        """At a reload, after the last commit. If that failed, memory knows better than the disk."""
        if not self._journal.outage.cause:
            return resumed
        journal.take_over(self._journal)
        state, totals_wh = out_of_sight(self._latest), self.usage.totals_to_save(self._latest)
        return Resumed(self._limits.ledger, state, self.breach_count, totals_wh, tuple(self.usage.bins))

    def note_limit(self, limit: Limit, before: Ledger, after: Ledger, now: float) -> None:
        if self._limits.note_limit(limit, after is not before, now):
            self._due.set()
        elif after is not before and limit.start <= now + _RETRY_S:
            self._unlisted.set()
        self.note_ledger(before, after, now)

    def note_contact(self, limit: Limit, old_end: float, before: Ledger, after: Ledger, now: float) -> None:
        self._limits.note_contact(limit, old_end)
        # That it is still closed can wait: after a restart the contact is read before anything is decided.
        if old_end <= now or limit.end <= now:
            self._due.set()
        self.note_ledger(before, after, now)

    def note_ledger(self, before: Ledger, after: Ledger, now: float) -> None:
        if self._limits.note_ledger(before, after, now):
            self._due.set()

    def note_cause(self, at: float, name: str, state: str, reason: str) -> None:
        """Of the meter or the contact, which are no loads."""
        self._say(at, f"({name})", name, state, reason)

    def note_powers(self, last: Step, powers_w: Mapping[str, float | None]) -> None:
        if ended := self.usage.note(powers_w, last.state, last.now):
            self._journal.save_bin(ended)

    def note_step(self, last: Step, readings: Mapping[str, ChargerReading | Offline]) -> None:
        changed = False
        for name, order in last.switches.items():
            self._say(last.now, name, "decision", order.state, say(order.reason))
            self._warn(last.now, name, say(order.warning) if order.warning else None)
        for name, command in last.chargers.items():
            changed |= self._say(last.now, name, "decision", command.state, say_charger(command))
            if self._is_news(last.now, name, "current", (command.current_a, None)):
                log.info("set-point", load=name, current_a=command.current_a, reason=say_charger(command))
            reading = readings[name]
            warning = reading.warning if isinstance(reading, ChargerReading) else None
            self._warn(
                last.now, name, warning or ("the charger ignores its set-point" if command.insist else None)
            )
        changed |= self._save(last, readings)
        if changed or abs(last.now - self._reviewed_at) >= _OUTLOOK_S:
            self._reviewed_at = last.now
            self._to_review.put_nowait(last)

    async def review_outlooks(self) -> None:
        """An outlook takes milliseconds to find, so the set-points go out first."""
        while True:
            last = await self._to_review.get()
            await asyncio.sleep(_REVIEW_AFTER_S)
            while not self._to_review.empty():
                last = self._to_review.get_nowait()
            self._review(last)

    def _review(self, last: Step) -> None:
        for name, state in last.state.chargers.items():
            outlook = outlook_of(self._home, last, name)
            if (
                state.session
                and outlook
                and self._is_news(last.now, name, "verdict", (outlook.verdict, state.session.target))
            ):
                self._enter(
                    last.now,
                    name,
                    "outlook",
                    outlook.verdict,
                    say_outlook(outlook, last.now, self._home.zone),
                )
                self._write_soon(last.now)

    def _save(self, last: Step, readings: Mapping[str, ChargerReading | Offline]) -> bool:
        """Whether something changed that the owner was promised: a plug-in, a target, a request."""
        previous, self._latest = self._latest, last.state
        for name, before in previous.chargers.items():
            now = last.state.chargers.get(name)
            if before.session and not (
                now and now.session and now.session.plugged_in == before.session.plugged_in
            ):
                self._end_charge(name, before.session, readings.get(name), last.now)
        committed = commitments(last.state) != commitments(self._saved)
        if committed or abs(last.now - self._saved_at) >= progress_may_wait_s(last.state):
            self._due.set()
        # Whatever is written brings the state along, so that the record never runs ahead of it.
        if self._due.is_set():
            self._saved, self._saved_at = last.state, last.now
            self._save_state(last.state)
        return committed

    def _save_state(self, state: HomeState) -> None:
        # Always together, or a restart would count the last of a charge twice.
        self._journal.save_state(state)
        self._journal.save_totals(self.usage.totals_to_save(state))

    def _end_charge(
        self, name: str, session: Session, reading: ChargerReading | Offline | None, now: float
    ) -> None:
        final = session
        if isinstance(reading, ChargerReading) and reading.plug == "no_car" and session.tally.power_w is None:
            # The car left while nobody looked, and only the counter knows what it took until then.
            final = replace(session, tally=energy.count(session.tally, self._home.charger(name), reading))
            self.usage.note_end(name, session, final)
        self._journal.save_charge(name, final, unplugged=now)

    def _warn(self, at: float, load: str, warning: str | None) -> None:
        if warning:
            self._say(at, load, "warning", "warning", warning)
        else:
            self._said.pop((load, "warning"), None)

    def _say(self, at: float, load: str, topic: str, state: str, reason: str) -> bool:
        was = self._said.get((load, topic))
        if news := self._is_news(at, load, topic, (state, reason)):
            self._enter(at, load, topic, state, reason)
            # A new reason for the same state waits for the next batch.
            if not was or was[0] != state:
                self._write_soon(at)
        return news

    def _write_soon(self, at: float) -> None:
        if not self._due.is_set() and self._prompt_lines.take(at):
            self._due.set()

    def _enter(self, at: float, load: str, topic: str, state: str, reason: str) -> None:
        (log.warning if state in _TROUBLE else log.info)(topic, load=load, state=state, reason=reason)
        self._journal.add_decision(at, load, state, reason)

    def _is_news(self, at: float, load: str, topic: str, value: tuple[object, object]) -> bool:
        """What changes without end is told once a minute, and its last value as soon as it may be."""
        if (was := self._said.get((load, topic))) == value:
            return False
        # Apart, so that reasons which keep changing hide no change of state.
        lines = (load, topic, bool(was and was[0] == value[0]))
        if news := self._lines.setdefault(lines, TokenBucket(burst=200, per_s=1 / 60)).take(at):
            self._said[load, topic] = value
        return news
