"""What goes into the log and the journal after a step, and how soon it must be on disk."""

import asyncio
from collections.abc import Mapping
from math import inf

from gateway.clock import Clock, wait
from gateway.core.home import Step, outlook_of
from gateway.core.ledger import Ledger
from gateway.core.limits import Limit
from gateway.core.localtime import iso
from gateway.core.readings import Offline, Reading
from gateway.core.settings import Home
from gateway.core.state import HomeState, tickets
from gateway.journal.evidence import Evidence
from gateway.journal.store import Journal, Resumed
from gateway.journal.usage import Usage
from gateway.logs import log

# Progress is saved this often, to spare the SD card. After a crash the charger's counter fills the gap.
_PROGRESS_S = 30.0
_OUTLOOK_S = 60.0
_REVIEW_AFTER_S = 0.05
_PRUNE_S = 86400.0
_TROUBLE = {"offline", "fault", "waking", "not_drawing", "at_risk", "late", "warning"}


class Recorder:
    def __init__(self, home: Home, journal: Journal, resumed: Resumed, clock: Clock, keep_s: float) -> None:
        self._home, self._journal, self._clock = home, journal, clock
        self._due, self._keep_s, self.evidence = asyncio.Event(), keep_s, Evidence(journal)
        self._to_review: asyncio.Queue[Step] = asyncio.Queue()
        self._said: dict[tuple[str, str], object] = {}
        self._saved, self._latest = resumed.state, resumed.state
        self._saved_at = self._reviewed_at = -inf
        self.breach_count = resumed.breach_count
        self.usage = Usage(resumed.totals_wh, resumed.bins, resumed.state)

    async def run(self) -> None:
        pruned_at = -inf
        while True:
            if self._clock.now() > pruned_at + _PRUNE_S:
                pruned_at = self._clock.now()
                self._journal.prune(pruned_at - self._keep_s)
            await self._journal.flush()
            await wait(self._due, _PROGRESS_S)

    async def commit(self, state: HomeState) -> bool:
        self._journal.save_state(state)
        self._journal.save_totals(self.usage.totals_wh)
        if self.usage.bins:
            self._journal.save_bin(self.usage.bins[-1])
        self.evidence.save()
        return await self._journal.flush()

    def note_limit(self, limit: Limit, before: Ledger, after: Ledger, now: float) -> None:
        zone = self._home.zone
        self._journal.add_limit(limit, now)
        self._due.set()
        if after is not before:
            log.info(
                "limit received",
                limit_w=limit.limit_w,
                start=iso(limit.start, zone),
                end=iso(limit.end, zone),
            )
        self._note_breaches(before, after, now)

    def note_contact(self, limit: Limit, old_end: float, before: Ledger, after: Ledger, now: float) -> None:
        self._journal.save_contact(limit, old_end)
        self._due.set()
        self._note_breaches(before, after, now)

    def note_cause(self, at: float, name: str, state: str, reason: str) -> None:
        """Of the meter or the contact, which are no loads."""
        self._say(at, f"({name})", name, state, reason)

    def _note_breaches(self, before: Ledger, after: Ledger, now: float) -> None:
        zone = self._home.zone
        old, new = ({(b.issued, b.limit_w): b for b in ledger.breaches} for ledger in (before, after))
        for key, breach in old.items():
            if key not in new and breach.at > now:
                self._journal.withdraw_breach(breach)
                self.breach_count -= 1
                log.info("breach averted", kind=breach.kind, at=iso(breach.at, zone))
        for key, breach in new.items():
            if old.get(key) != breach:
                self._journal.add_breach(breach)
            if key not in old:
                self.breach_count += 1
                log.warning(
                    "contract breached, limit obeyed all the same", kind=breach.kind, at=iso(breach.at, zone)
                )

    def note_powers(self, last: Step, powers_w: Mapping[str, float | None]) -> None:
        if ended := self.usage.note(powers_w, last.state, last.now):
            self._journal.save_bin(ended)
            # With the state, or a restart would count the last of a charge twice.
            self._journal.save_state(last.state)
            self._journal.save_totals(self.usage.totals_wh)

    def note_step(self, last: Step, readings: Mapping[str, Reading | Offline]) -> None:
        changed = False
        for name, order in last.switches.items():
            self._say(last.now, name, "decision", order.state, order.reason)
            self._warn(last.now, name, order.warning)
        for name, command in last.chargers.items():
            changed |= self._say(last.now, name, "decision", command.state, command.reason)
            if self._is_news(name, "current", command.current_a):
                log.info("set-point", load=name, current_a=command.current_a, reason=command.reason)
            reading = readings[name]
            warning = reading.warning if isinstance(reading, Reading) else None
            self._warn(
                last.now, name, warning or ("the charger ignores its set-point" if command.insist else None)
            )
        changed |= self._save(last, changed)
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
                state.charge
                and outlook
                and self._is_news(name, "verdict", (outlook.verdict, state.charge.target))
            ):
                self._enter(last.now, name, "outlook", outlook.verdict, outlook.text)

    def _save(self, last: Step, changed: bool) -> bool:
        """Whether something changed that the owner was promised: a plug-in, a target, a request."""
        previous, self._latest = self._latest, last.state
        for name, before in previous.chargers.items():
            now = last.state.chargers.get(name)
            if before.charge and not (
                now and now.charge and now.charge.plugged_in == before.charge.plugged_in
            ):
                self._journal.save_charge(name, before.charge, unplugged=last.now)
        committed = _commitments(last.state) != _commitments(self._saved)
        is_busy = any(command.waiting or command.current_a for command in last.chargers.values())
        is_busy |= any(appliance.phase != "idle" for appliance in last.state.appliances.values())
        progressed = is_busy and abs(last.now - self._saved_at) >= _PROGRESS_S
        if changed or committed or progressed:
            self._journal.save_state(last.state)
            self._journal.save_totals(self.usage.totals_wh)
            self._saved, self._saved_at = last.state, last.now
            self._due.set()
        return committed

    def _warn(self, at: float, load: str, warning: str | None) -> None:
        if warning:
            self._say(at, load, "warning", "warning", warning)
        else:
            self._said.pop((load, "warning"), None)

    def _say(self, at: float, load: str, topic: str, state: str, reason: str) -> bool:
        if news := self._is_news(load, topic, (state, reason)):
            self._enter(at, load, topic, state, reason)
        return news

    def _enter(self, at: float, load: str, topic: str, state: str, reason: str) -> None:
        (log.warning if state in _TROUBLE else log.info)(topic, load=load, state=state, reason=reason)
        self._journal.add_decision(at, load, state, reason)
        self._due.set()

    def _is_news(self, load: str, topic: str, value: object) -> bool:
        known, self._said[load, topic] = self._said.get((load, topic)), value
        return known != value


def _commitments(state: HomeState) -> object:
    charges = [charger.charge for charger in state.chargers.values() if charger.charge]
    return (
        state.seed,
        [charger.next_target for charger in state.chargers.values()],
        [(charge.plugged_in, charge.target, charge.pdr) for charge in charges],
        [(heater.on, heater.pdr) for heater in state.heaters.values()],
        [appliance.phase for appliance in state.appliances.values()],
        [(ticket.id, ticket.verdict) for ticket in tickets(state)],
    )
