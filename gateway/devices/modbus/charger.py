"""Drives one Modbus charger by its profile: polls it, writes its set-point, and keeps its watchdog fed.

Devices keep real time, so the waits here are real seconds even when the injected clock runs fast.
"""

import asyncio
from dataclasses import dataclass
from math import inf

from gateway.base.clock import monotonic, wait
from gateway.base.logs import log
from gateway.core.model.readings import ChargerCommand, ChargerReading, Offline
from gateway.devices.modbus.bus import DeviceError, RefusedError, shared_bus
from gateway.devices.modbus.diagnosis import diagnose_charger
from gateway.devices.modbus.interpret import Installation, reading_of
from gateway.devices.modbus.phases import KnownPhases, Phases
from gateway.devices.modbus.port import Unit
from gateway.devices.modbus.profile import Profile, Write
from gateway.devices.modbus.registers import holds
from gateway.devices.modbus.station import LastRequests, Station, Values, number
from gateway.ports.devices import Device, DeviceCommand, DeviceContext, Finding, Publish, Reading

_RETRY_S = 1.0
_LEAVING_ATTEMPTS = 4
_FASTEST_POLL_S = 0.01
# A quick reboot can lose the settings without a single request failing.
_REVIEW_S = 60.0
# What a charger reports follows a write within this time.
_SHOWN_WITHIN_S = 10.0
# The state that asks for all to be written again may also stand for a real fault, which writing cannot end.
_REWRITE_EVERY_S = 10.0


@dataclass(frozen=True)
class _HandOver:
    """After a reload, the device's gaps still count from the last driver's requests."""

    written_at: float
    changed_at: float
    has_answered: bool
    requests: LastRequests
    phases: KnownPhases


class ChargerDriver(Device):
    def __init__(
        self, charger: Installation, profile: Profile, unit: Unit, context: DeviceContext, handed_over: object
    ) -> None:
        self._charger = charger
        self._profile = profile
        self._unit = unit
        self._clock = context.clock
        self._labels = context.labels
        self.station = Station(profile, shared_bus(context, unit.port), unit.number)
        self.values: Values = {}
        self._phases = Phases(charger.may_switch_phases, profile, self.station, context.clock)
        self._context = context
        self._outage = context.outage("charger")
        self._news = asyncio.Event()
        self._wanted_a: float | None = None
        self._insist = self._forgot = self._has_answered = False
        # The offer that the device is known to hold, and its registers; empty after anything that puts
        # them in doubt.
        self._held_a: float | None = None
        self._written: dict[str, float] = {}
        # The writes that are under way, and the current that they will offer.
        self._queue: list[Write] = []
        self._queued_a: float | None = None
        self._changed_at = self._offered_at = self._fed_at = self._written_at = self._reviewed_at = -inf
        self._rewritten_at = -inf
        # Settings that the device refuses or does not keep. They may live in flash, so they are not
        # tried again.
        self._rejected: set[Write] = set()
        if isinstance(handed_over, _HandOver):
            self._take_over(handed_over)

    def command(self, command: DeviceCommand) -> None:
        """With `command.phases`, the current is offered only while the charger shows that many."""
        assert isinstance(command, ChargerCommand)
        allowed_before_a = self._allowed_a
        if (command.current_a, command.phases) != (self._wanted_a, self._phases.wanted):
            self._news.set()
        self._wanted_a, self._insist = command.current_a, command.insist
        self._phases.want(command.phases)
        if self._allowed_a < allowed_before_a:
            self.station.hurry()

    async def run(self, publish: Publish) -> None:
        self._publish = publish
        stood_at_a = None
        while True:
            try:
                # One lost reply need not stop the car: unless a cut is waiting, the phases are read first.
                if stood_at_a and self._phases.wanted and stood_at_a <= (self._wanted_a or 0.0):
                    await self._phases.look()
                await self._drive()
            except DeviceError as error:
                stood_at_a = self._held_a and max(self._held_a, self._queued_a or 0.0)
                self._phases.forget()
                self._held_a, self._queued_a, self._written, self.values = None, None, {}, {}
                self._rejected.clear()
                self.station.forget()
                self._outage.begin(str(error))
                self._publish(Offline(str(error)))
                await wait(self._news, _RETRY_S)

    async def leave_safe(self) -> None:
        """On exit: the fail-safe current, but no more than the last decision allowed."""
        self.station.hurry()
        if self._charger.failsafe_a and self._allowed_a and self._phases.wanted == 1:
            try:
                await self._phases.look()
            except DeviceError:
                self._phases.forget()
        current_a = min(self._charger.failsafe_a, self._allowed_a)
        # One that has never answered is not worth waiting for.
        for attempts_left in reversed(range(_LEAVING_ATTEMPTS if self._has_answered else 1)):
            try:
                self._enqueue(current_a, again=True)
                for write in self._queue:
                    await self._write(write, current_a)
            except DeviceError as error:
                if attempts_left:
                    await asyncio.sleep(_RETRY_S / 2)
                    continue
                fate = (
                    "left to its watchdog"
                    if self._profile.watchdog
                    else "left as it is, and it has no watchdog"
                )
                log.warning(f"charger {fate}", cause=str(error), **self._labels)
            else:
                log.info("charger left safe", **self._labels, current_a=current_a)
            return

    def diagnose(self, reading: Reading) -> Finding:
        return diagnose_charger(self._profile, self._unit, self.values, self.station.words, reading)

    def hand_over(self) -> _HandOver:
        return _HandOver(
            self._written_at,
            self._changed_at,
            self._has_answered,
            self.station.hand_over(),
            self._phases.hand_over(),
        )

    def _take_over(self, before: _HandOver) -> None:
        self._written_at, self._changed_at = before.written_at, before.changed_at
        self._has_answered = before.has_answered
        self.station.take_over(before.requests)
        self._phases.take_over(before.phases)

    @property
    def _poll_s(self) -> float:
        among_many_s = min(self._context.least_poll_s, (self._profile.watchdog or inf) / 4)
        return max(_FASTEST_POLL_S, self._profile.poll / self._clock.speed, among_many_s)

    @property
    def _allowed_a(self) -> float:
        if not self._wanted_a or not self._phases.allow_current or self.station.has_misfit:
            return 0.0
        if self._phases.need_confirming:
            return min(self._wanted_a, self._charger.min_current_a)
        return self._wanted_a

    async def _drive(self) -> None:
        await self._set_up(everything=True)
        while True:
            next_poll = monotonic() + self._poll_s
            await self._poll()
            if monotonic() > self._reviewed_at + _REVIEW_S:
                lost = await self._set_up(everything=False)
                if lost or not self._can_read_offer_back():
                    self._offer_again()
            await self._follow_until(next_poll)

    async def _poll(self) -> None:
        began = monotonic()
        values = self.values = await self.station.read(pause=self._follow_until)
        await self._phases.poll(self._follow_until)
        self._outage.end()
        self._has_answered = True
        # Values read before a write say nothing about it.
        undisturbed = self._offered_at < began and not self._queue
        if undisturbed:
            self._forgot = self._held_a is not None and self._has_forgotten(self._held_a, values)
        self._phases.note(self._reading(), is_paused=undisturbed and self._held_a == 0 and not self._forgot)
        self._publish(self._reading())
        is_due = self._profile.repeat_setpoint and self._is_due(self._offered_at)
        if undisturbed and (self._forgot or self._asks_for_rewrite(values)):
            self._rewritten_at = monotonic()
            self._offer_again()
            await self._set_up(everything=True)
        elif undisturbed and (self._insist or is_due):
            self._offer_again()

    def _asks_for_rewrite(self, values: Values) -> bool:
        when = self._profile.rewrite_when
        return bool(when) and holds(when, values) and monotonic() >= self._rewritten_at + _REWRITE_EVERY_S

    def _can_read_offer_back(self) -> bool:
        writes = self._writes_for(self._held_a or 0.0)
        return all(write.follows or self.station.shows(write.check) for write in writes)

    def _reading(self) -> ChargerReading:
        remarks = [
            f"the charger refuses the setting '{one.target}'" for one in self._rejected if not one.optional
        ]
        remarks += ["the charger lost its set-point, so it is written again"] * self._forgot
        remarks += self._phases.remarks()
        offered_a, now = self._held_a or 0.0, self._clock.now()
        return reading_of(
            self._charger, self._profile, self.values, offered_a, now, sorted(remarks), self._phases.shown
        )

    async def _follow_until(self, until: float) -> None:
        """The set-point goes ahead of any other request, though not so often as to starve them."""
        late_writes = 0
        while late_writes < 4:
            await self.station.ready()
            self._plan()
            feeding = bool(self._profile.keepalive) and self._is_due(self._fed_at)
            switch = None if self._queue else self._phases.due_switch()
            free_at = self._written_at + self._profile.write_gap if self._queue or feeding or switch else inf
            # A rise can wait for the watchdog, and for a look at the phases; a cut cannot.
            is_cut = bool(self._queue) and self._held_a is not None and (self._queued_a or 0.0) < self._held_a
            feeding &= not is_cut
            looking = bool(self._queue and self._queued_a and self._phases.need_a_look) and not is_cut
            if looking and not feeding:
                free_at = max(free_at, self.station.read_due)
            if monotonic() >= free_at:
                late_writes += monotonic() >= until
                if feeding:
                    await self._feed()
                elif looking:
                    await self._phases.look()
                else:
                    await (self._switch(switch) if switch else self._write_next())
            elif monotonic() < until:
                await wait(self._news, min(until, free_at) - monotonic())
            else:
                return

    def _plan(self) -> None:
        """A cut is begun at once; a rise, once the last change is as old as the model asks."""
        wanted_a, held_a = self._allowed_a, self._held_a
        # A current may need a scale that only a poll can tell.
        if self._wanted_a is None or (wanted_a and held_a is None and not self.values and self._needs_poll()):
            return
        held_for_s = (monotonic() - self._changed_at) * self._clock.speed
        if held_a is not None and wanted_a > held_a and held_for_s < self._profile.hold:
            wanted_a = held_a
        if wanted_a != self._queued_a:
            self._enqueue(wanted_a, again=False)

    def _needs_poll(self) -> bool:
        return any(self._profile.registers[write.target].rescale for write in self._profile.charge)

    def _offer_again(self) -> None:
        if self._held_a is not None and not self._queue:
            self._enqueue(min(self._held_a, self._allowed_a), again=True)

    def _enqueue(self, current_a: float, again: bool) -> None:
        """Only what differs from what the device holds, since some models take seconds over each write."""
        if again:
            self._written.clear()
        self._phases.look_again()
        self._queued_a, self._queue = current_a, []
        for write in self._writes_for(current_a):
            differs = self._written.get(write.target) != write.amount(current_a, self._charger.failsafe_a)
            follows = bool(self._queue) and self._queue[-1].target != write.target
            if follows if write.follows else differs:
                self._queue.append(write)
        if not self._queue:
            self._hold(current_a)

    async def _write_next(self) -> None:
        write, current_a = self._queue[0], self._queued_a or 0.0
        # If it is cancelled on the way, the register may hold either value.
        self._written.pop(write.target, None)
        if current_a:
            self._phases.note_offer()
        if current_a < (self._held_a or 0.0):
            self.station.hurry()
        self._written[write.target] = await self._write(write, current_a)
        del self._queue[0]
        self._offered_at = self._written_at
        if not self._queue:
            self._hold(current_a)

    async def _switch(self, write: Write) -> None:
        try:
            await self._phases.switch(write)
        finally:
            self._written_at = monotonic()

    def _hold(self, current_a: float) -> None:
        if current_a != (self._held_a or 0.0):
            self._changed_at = monotonic()
        self._held_a = current_a
        if current_a <= self._allowed_a:
            self.station.end_hurry()

    async def _feed(self) -> None:
        for write in self._profile.keepalive:
            try:
                await self._write(write)
                self._rejected.discard(write)
            except RefusedError:
                self._rejected.add(write)
        self._fed_at = monotonic()

    async def _set_up(self, everything: bool) -> bool:
        """Whether a setting was found wrong. One that can be read back is written only then."""
        was_wrong = False
        if everything:
            await self._feed()
        for write in self._profile.setup:
            if write in self._rejected:
                continue
            try:
                due = was_wrong if write.follows else await self._needs_writing(write, everything)
                if due:
                    await self._follow_until(self._written_at + self._profile.write_gap)
                    await self._write(write)
                if due and write.check and await self._is_wrong(write):
                    self._rejected.add(write)
                was_wrong |= due and bool(write.check)
            except RefusedError:
                # Limits must still be written to a charger that refuses a setting.
                self._rejected.add(write)
            await self._follow_until(0.0)
        self._reviewed_at = monotonic()
        return was_wrong

    async def _needs_writing(self, setting: Write, everything: bool) -> bool:
        """A setting that this firmware cannot show is treated like one that the profile does not check."""
        if setting.check and await self._is_wrong(setting):
            return True
        return everything and not self.station.shows(setting.check)

    async def _is_wrong(self, write: Write) -> bool:
        return self._differs(write, 0.0, await self.station.read([write.check or ""], self._follow_until))

    async def _write(self, write: Write, current_a: float = 0.0) -> float:
        if (left_s := self._written_at + self._profile.write_gap - monotonic()) > 0:
            await asyncio.sleep(left_s)
        value = write.amount(current_a, self._charger.failsafe_a)
        try:
            await self.station.write(write.target, value)
        finally:
            self._written_at = monotonic()
        return value

    def _writes_for(self, current_a: float) -> tuple[Write, ...]:
        return self._profile.charge if current_a > 0 else self._profile.pause

    def _has_forgotten(self, held_a: float, values: Values) -> bool:
        limit_a, has_had_time = (
            number(values, "limit_in_force"),
            monotonic() > self._offered_at + _SHOWN_WITHIN_S,
        )
        if held_a and limit_a and limit_a > held_a + 0.5 and has_had_time:
            return True
        return any(write.check and self._differs(write, held_a, values) for write in self._writes_for(held_a))

    def _differs(self, write: Write, current_a: float, values: Values) -> bool:
        shown = number(values, write.check or "")
        if shown is None:
            return not self._profile.registers[write.check or ""].optional
        return abs(shown - write.amount(current_a, self._charger.failsafe_a)) > 0.05

    def _is_due(self, last: float) -> bool:
        """Whether waiting for the next poll would pass a quarter of the watchdog's time-out."""
        age_s, left_s = monotonic() - last, number(self.values, "watchdog_left")
        timeout_s = min(self._profile.watchdog or inf, inf if left_s is None else age_s + left_s)
        return age_s + self._poll_s >= timeout_s / 4 and age_s >= self._poll_s / 2
