"""Telling each change of a load's state, reason or outlook once, in the log and in the history."""

import asyncio
from collections.abc import Callable, Mapping
from math import inf

from gateway.base.logs import log
from gateway.base.token_bucket import TokenBucket
from gateway.core.ev.session import Session
from gateway.core.model.readings import ChargerReading, Offline
from gateway.core.settings import Home
from gateway.core.step import Step, outlook_of
from gateway.journal.store import Journal
from gateway.owner.wording import SENTENCES, say, say_charger, say_outlook
from gateway.runtime.journal_writer import JournalWriter

_OUTLOOK_S = 60.0
_REVIEW_AFTER_S = 0.05
# These are logged as warnings.
_TROUBLE = {"offline", "fault", "waking", "at_risk", "late", "warning"}


class DecisionLog:
    def __init__(self, journal: Journal, writer: JournalWriter) -> None:
        self._journal = journal
        self._writer = writer
        # By load and topic: the state and the detail that were last told.
        self._told: dict[tuple[str, str], tuple[object, object]] = {}
        self._paces: dict[tuple[str, str, bool], TokenBucket] = {}
        self._to_review: asyncio.Queue[tuple[Home, Step]] = asyncio.Queue()
        self._reviewed_at = -inf
        # Is told of each guaranteed time that is the earliest so far, with its charger and its session.
        self.on_guarantee: Callable[[str, Session, float], None] = lambda name, session, by: None

    def note_commands(self, last: Step, readings: Mapping[str, ChargerReading | Offline]) -> bool:
        """Tells what is new. Returns whether a charger's state or reason has changed."""
        has_changed = False
        for name, switch in last.switches.items():
            self._tell(last.now, name, "decision", switch.state, say(switch.reason))
            self._warn(last.now, name, say(switch.warning) if switch.warning else None)
        for name, command in last.chargers.items():
            reason = say_charger(command)
            has_changed |= self._tell(last.now, name, "decision", command.state, reason)
            if self._is_news(last.now, name, "current", (command.current_a, None)):
                log.info("set-point", load=name, current_a=command.current_a, reason=reason)
            reading = readings[name]
            warning = reading.warning if isinstance(reading, ChargerReading) else None
            ignoring = SENTENCES["ignores_set_point"] if command.insist else None
            self._warn(last.now, name, warning or ignoring)
            self._warn(last.now, name, say(command.warning) if command.warning else None, "target")
        return has_changed

    def note_part(self, at: float, part: str, state: str, reason: str) -> None:
        """Tells of the meter, the contact or the clock, which are no loads."""
        self._tell(at, f"({part})", part, state, reason)

    def review_soon(self, home: Home, last: Step, has_changed: bool) -> None:
        """Has the cars' outlooks reviewed after a change, and otherwise once a minute."""
        if has_changed or abs(last.now - self._reviewed_at) >= _OUTLOOK_S:
            self._reviewed_at = last.now
            self._to_review.put_nowait((home, last))

    async def review_outlooks(self) -> None:
        """An outlook takes milliseconds to find, so it is left until the set-points have gone out."""
        while True:
            home, last = await self._to_review.get()
            await asyncio.sleep(_REVIEW_AFTER_S)
            while not self._to_review.empty():
                home, last = self._to_review.get_nowait()
            for name in last.state.chargers:
                self._review(home, last, name)
                # With many cars, a cut must not wait for them all.
                await asyncio.sleep(0)

    def _review(self, home: Home, last: Step, name: str) -> None:
        session = last.state.chargers[name].session
        outlook = outlook_of(home, last, name)
        # A car that has just come is judged by the site's plan in a moment.
        if outlook is None or session is None or (outlook.cause and outlook.cause.code == "being_planned"):
            return
        if outlook.guaranteed_by is not None and outlook.guaranteed_by < (session.best_guarantee or inf):
            self.on_guarantee(name, session, outlook.guaranteed_by)
        detail = (session.target, outlook.cause and outlook.cause.code)
        if self._is_news(last.now, name, "verdict", (outlook.verdict, detail)):
            self._enter(last.now, name, "outlook", outlook.verdict, say_outlook(outlook, last.now, home.zone))
            self._writer.write_now_if_rare(last.now)

    def _warn(self, at: float, load: str, warning: str | None, topic: str = "warning") -> None:
        if warning:
            self._tell(at, load, topic, "warning", warning)
        else:
            self._told.pop((load, topic), None)

    def _tell(self, at: float, load: str, topic: str, state: str, reason: str) -> bool:
        """Enters it if it is news, and returns whether it was."""
        before = self._told.get((load, topic))
        if is_news := self._is_news(at, load, topic, (state, reason)):
            self._enter(at, load, topic, state, reason)
            # A new reason for the same state waits for the next batch.
            if not before or before[0] != state:
                self._writer.write_now_if_rare(at)
        return is_news

    def _enter(self, at: float, load: str, topic: str, state: str, reason: str) -> None:
        (log.warning if state in _TROUBLE else log.info)(topic, load=load, state=state, reason=reason)
        self._journal.add_decision(at, load, state, reason)

    def _is_news(self, at: float, load: str, topic: str, value: tuple[object, object]) -> bool:
        """What changes without end is told once a minute, and its last value as soon as it may be."""
        before = self._told.get((load, topic))
        if before == value:
            return False
        # Paced apart, so that reasons which keep changing hide no change of state.
        is_same_state = bool(before and before[0] == value[0])
        pace = self._paces.setdefault((load, topic, is_same_state), TokenBucket(burst=200, per_s=1 / 60))
        if is_news := pace.take(at):
            self._told[load, topic] = value
        return is_news
