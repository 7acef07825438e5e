"""What is kept of each decision: the state, the charges, the energy drawn, and the power under a limit."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from math import inf

from gateway.base.clock import Clock
from gateway.base.supervisor import Job
from gateway.core.ev.session import ChargerState
from gateway.core.roster import Roster
from gateway.core.settings import Home
from gateway.core.state import HomeState
from gateway.core.step import Inputs, Step
from gateway.journal.evidence import Evidence
from gateway.journal.limit_record import LimitRecord
from gateway.journal.store import SLOW, Journal, Resumed
from gateway.journal.urgency import commitments, progress_may_wait_s
from gateway.journal.usage import Usage
from gateway.owner.powers import limited_power_w, load_powers_w
from gateway.runtime.decision_log import DecisionLog
from gateway.runtime.journal_writer import JournalWriter

# After the journal has called the disk slow, and before a command stops waiting for its answer.
_CONFIRM_S = 6.0


class Recorder:
    def __init__(self, home: Home, journal: Journal, resumed: Resumed, clock: Clock, keep_s: float) -> None:
        self._home = home
        self._journal = journal
        self._evidence = Evidence(journal)
        self._saved = self._latest = resumed.state
        self._saved_at = -inf
        self.usage = Usage(resumed.totals_wh, resumed.bins, resumed.state)
        self.limits = LimitRecord(journal, resumed, home.zone)
        self.writer = JournalWriter(
            journal, self.limits, clock, keep_s, lambda: self._save_state(self._latest)
        )
        self.decisions = DecisionLog(journal, self.writer)

    @property
    def problem(self) -> str | None:
        """Why the journal cannot be written."""
        return self._journal.outage.cause

    def jobs(self) -> dict[str, Job]:
        """Returns what must run in the background, by the name of the part."""
        return {
            "journal": self.writer.run,
            "outlooks": self.decisions.review_outlooks,
            "record of floods": self.writer.save_after_floods,
        }

    def reconfigure(self, home: Home, keep_s: float) -> None:
        self._home = home
        self.limits.zone = home.zone
        self.writer.keep_s = keep_s

    def regroup(self, before: HomeState, roster: Roster, now: float) -> None:
        """Moves renamed loads' records to their new names, and ends the charges of those that have left."""
        for name, charger in before.chargers.items():
            if charger.session is None:
                continue
            heir = roster.state.chargers.get(roster.renamed.get(name, name))
            if heir is None or heir.session is None or heir.session.plugged_in != charger.session.plugged_in:
                self._journal.save_charge(name, charger.session, unplugged=now)
            elif name in roster.renamed:
                self._journal.drop_charge(name, charger.session.plugged_in)
        self.usage.regroup(roster)
        for one in self.usage.bins if roster.renamed else ():
            self._journal.save_bin(one)
        self._latest = roster.state
        self._save_state(roster.state)
        self.writer.write_now()

    def note_step(self, last: Step, inputs: Inputs) -> None:
        home = self._home
        self._note_powers(last, load_powers_w(home, last, inputs))
        has_changed = self.decisions.note_commands(last, inputs.chargers)
        has_changed |= self._note_state(last)
        self.decisions.review_soon(home, last, has_changed)
        self._evidence.note(last.limit, limited_power_w(home, last, inputs) if last.limit else None, last.now)

    def note_clock_jump(self, last: Step) -> None:
        """No time has passed, so no energy may be counted from that decision to the next."""
        self._note_powers(last, {})
        self._evidence.note(None, None, last.now)

    def note_end_of_control(self, now: float) -> None:
        """Counts the time since the last decision into the record of the power under a limit."""
        self._evidence.note(None, None, now)

    async def commit(self, state: HomeState) -> bool:
        """Writes that state and all else now. Returns whether it is on disk."""
        self._latest = state
        self._save_state(state)
        if self.usage.bins:
            self._journal.save_bin(self.usage.bins[-1])
        self._evidence.save()
        return await self.writer.flush()

    async def confirm(self, state: HomeState) -> bool:
        """Commits for somebody who is waiting. If the disk hangs it returns False, and writes later."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_CONFIRM_S):
                return await self.commit(state)
        self._journal.outage.begin(self._journal.outage.cause or SLOW)
        return False

    def _note_powers(self, last: Step, powers_w: Mapping[str, float | None]) -> None:
        if ended := self.usage.note(powers_w, last.state, last.now):
            self._journal.save_bin(ended)

    def _note_state(self, last: Step) -> bool:
        """Saves the state if that is due. Returns whether a promise has changed, such as a target."""
        previous, self._latest = self._latest, last.state
        for name, before in previous.chargers.items():
            after = last.state.chargers.get(name, ChargerState())
            session = after.session
            if before.session and not (session and session.plugged_in == before.session.plugged_in):
                final = after.departure.session if after.departure else before.session
                self._journal.save_charge(name, final, unplugged=last.now)
        has_new_promise = commitments(last.state) != commitments(self._saved)
        if has_new_promise or abs(last.now - self._saved_at) >= progress_may_wait_s(last.state):
            self.writer.write_now()
        # Whatever is written brings the state along, so that the record never runs ahead of it.
        if self.writer.is_due:
            self._saved, self._saved_at = last.state, last.now
            self._save_state(last.state)
        return has_new_promise

    def _save_state(self, state: HomeState) -> None:
        # Always together, or a restart would count the last of a charge twice.
        self._journal.save_state(state)
        self._journal.save_totals(self.usage.totals_to_save(state))
