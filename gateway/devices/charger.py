"""Drives one Modbus charger by its profile: polls it, writes its set-point, and keeps its watchdog fed.

Devices keep real time, so the waits here are real seconds even when the injected clock runs fast.
"""

import asyncio
import time
from collections.abc import Callable, Mapping
from math import inf

from gateway.clock import Clock, wait
from gateway.core.readings import Offline, Reading
from gateway.core.settings import Charger
from gateway.devices.endpoint import ChargerDevice
from gateway.devices.modbus import Bus, DeviceError, RefusedError
from gateway.devices.profile import CURRENTS, VOLTAGES, Write
from gateway.devices.registers import Read, Value, decode, plan_reads
from gateway.logs import Outage, log

_RETRY_S = 1.0
_FASTEST_POLL_S = 0.01
# A quick reboot can lose the settings without a single request failing.
_SETUP_REVIEW_S = 60.0
_MOST_CREDIBLE_W = 100_000


class ChargerDriver:
    def __init__(
        self,
        charger: Charger,
        device: ChargerDevice,
        bus: Bus,
        clock: Clock,
        publish: Callable[[Reading | Offline], None],
    ) -> None:
        self._charger, self._profile, self._unit = charger, device.profile, device.unit
        self._bus, self._clock, self._publish = bus, clock, publish
        self._reads = plan_reads(self._profile.registers, self._profile.polled(), self._profile.blocks)
        self._poll_s = max(_FASTEST_POLL_S, self._profile.poll / clock.speed)
        self._outage = Outage("charger", load=charger.name)
        self._news = asyncio.Event()
        self._wanted_a: float | None = None
        self._insist = False
        # What the device is known to hold; None after anything that puts that in doubt.
        self._held_a: float | None = None
        self._changed_at = self._offered_at = self._fed_at = self._written_at = self._set_up_at = -inf
        self._setup_warning: str | None = None
        self._forgot = False

    def command(self, current_a: float, insist: bool) -> None:
        if current_a != self._wanted_a:
            self._news.set()
        self._wanted_a, self._insist = current_a, insist

    async def run(self) -> None:
        while True:
            try:
                await self._drive()
            except DeviceError as error:
                self._held_a = None
                self._outage.begin(str(error))
                self._publish(Offline(str(error)))
                await wait(self._news, _RETRY_S)

    async def leave_safe(self) -> None:
        """On exit: the fail-safe current, but no more than the last decision allowed."""
        current_a = min(self._charger.failsafe_a, self._wanted_a or 0.0)
        try:
            await self._offer(current_a)
            log.info("charger left safe", load=self._charger.name, current_a=current_a)
        except DeviceError as error:
            log.warning("charger left to its watchdog", load=self._charger.name, cause=str(error))

    async def _drive(self) -> None:
        await self._set_up(everything=True)
        while True:
            next_poll = time.monotonic() + self._poll_s
            await self._poll()
            if time.monotonic() > self._set_up_at + _SETUP_REVIEW_S:
                await self._give_way()
                await self._set_up(everything=False)
            await self._follow()
            while (left_s := next_poll - time.monotonic()) > 0:
                await wait(self._news, left_s)
                await self._follow()

    async def _poll(self) -> None:
        began = time.monotonic()
        values: dict[str, Value] = {}
        for read in self._reads:
            await self._give_way()
            values |= await self._read(read)
        self._outage.end()
        # Values read before a write say nothing about it.
        undisturbed = self._offered_at < began
        if undisturbed:
            self._forgot = self._held_a is not None and self._has_forgotten(self._held_a, values)
        self._publish(self._reading(values))
        if self._held_a is None or not undisturbed:
            return
        if self._forgot:
            await self._offer(min(self._held_a, self._wanted_a or 0.0))
            await self._set_up(everything=True)
        elif self._insist or (self._profile.repeat_setpoint and self._is_due(self._offered_at, values)):
            await self._offer(min(self._held_a, self._wanted_a or 0.0))
        if self._profile.keepalive and self._is_due(self._fed_at, values):
            await self._feed()

    async def _give_way(self) -> None:
        """A new set-point goes ahead of any other request, though not so often as to starve them."""
        for _ in range(3):
            if not await self._follow():
                return

    async def _follow(self) -> bool:
        """A cut is written at once; a rise, once the last change is as old as the model asks."""
        await self._bus.ready()
        wanted_a, held_a = self._wanted_a, self._held_a
        if wanted_a is None or wanted_a == held_a:
            return False
        held_for_s = (time.monotonic() - self._changed_at) * self._clock.speed
        if held_a is not None and wanted_a > held_a and held_for_s < self._profile.hold:
            return False
        await self._offer(wanted_a)
        return True

    async def _offer(self, current_a: float) -> None:
        for write in self._writes_for(current_a):
            await self._write(write, current_a)
        self._offered_at = time.monotonic()
        if current_a != (self._held_a or 0.0):
            self._changed_at = self._offered_at
        self._held_a = current_a

    async def _feed(self) -> None:
        for write in self._profile.keepalive:
            await self._write(write)
        self._fed_at = time.monotonic()

    async def _set_up(self, everything: bool) -> None:
        """Settings may live in flash, so one that can be read back is written only when it differs."""
        self._setup_warning = None
        if everything:
            await self._feed()
        for write in self._profile.setup:
            try:
                if write.check is None:
                    due = everything
                else:
                    (read,) = plan_reads(self._profile.registers, [write.check], ())
                    due = self._differs(write, 0.0, await self._read(read))
                    await self._give_way()
                if due:
                    await self._write(write)
            except RefusedError:
                # Limits must still be written to a charger that refuses a setting.
                if not write.optional:
                    self._setup_warning = f"the charger refuses the setting '{write.target}'"
            await self._give_way()
        self._set_up_at = time.monotonic()

    async def _write(self, write: Write, current_a: float = 0.0) -> None:
        if (left_s := self._written_at + self._profile.write_gap - time.monotonic()) > 0:
            await asyncio.sleep(left_s)
        value = write.amount(current_a, self._charger.failsafe_a)
        await self._bus.write(self._unit, self._profile.registers[write.target], value)
        self._written_at = time.monotonic()

    async def _read(self, read: Read) -> dict[str, Value]:
        words = await self._bus.read(self._unit, read)
        registers = {name: self._profile.registers[name] for name in read.names}
        return {
            name: decode(register, words[register.address - read.address :][: register.words])
            for name, register in registers.items()
        }

    def _writes_for(self, current_a: float) -> tuple[Write, ...]:
        return self._profile.charge if current_a > 0 else self._profile.pause

    def _has_forgotten(self, held_a: float, values: Mapping[str, Value]) -> bool:
        return any(write.check and self._differs(write, held_a, values) for write in self._writes_for(held_a))

    def _differs(self, write: Write, current_a: float, values: Mapping[str, Value]) -> bool:
        shown = _number(values, write.check or "")
        return shown is None or abs(shown - write.amount(current_a, self._charger.failsafe_a)) > 0.05

    def _is_due(self, last: float, values: Mapping[str, Value]) -> bool:
        """Whether waiting for the next poll would pass a quarter of the watchdog's time-out."""
        age_s, left_s = time.monotonic() - last, _number(values, "watchdog_left")
        timeout_s = min(self._profile.watchdog or inf, inf if left_s is None else age_s + left_s)
        return age_s + self._poll_s >= timeout_s / 4

    def _reading(self, values: Mapping[str, Value]) -> Reading:
        charger, plug, offered_a = self._charger, self._profile.plug_state(values), self._held_a or 0.0
        currents_a = tuple(current for name in CURRENTS if (current := _number(values, name)) is not None)
        voltage_v = max(_number(values, name) or 0.0 for name in VOLTAGES) or None
        power_w = _number(values, "power")
        if power_w is None or power_w > _MOST_CREDIBLE_W:
            # A phase that cannot be read may be in use.
            unread = len(self._profile.registers.keys() & CURRENTS) - len(currents_a)
            amps = (
                sum(currents_a) + unread * max(currents_a)
                if currents_a
                else offered_a * charger.phases * (plug == "charging")
            )
            power_w = min(_MOST_CREDIBLE_W, amps * charger.voltage_v)
        failsafe_a = _number(values, "failsafe_in_force")
        warnings = [
            "the charger lost its set-point, so it is written again" if self._forgot else None,
            self._setup_warning,
            self._profile.warning(values),
            f"the charger's own safe current is {failsafe_a:g} A: it applies if the gateway fails"
            if failsafe_a and failsafe_a > charger.failsafe_a + 0.05
            else None,
        ]
        return Reading(
            at=self._clock.now(),
            plug=plug,
            power_w=max(0.0, power_w),
            offered_a=offered_a,
            currents_a=currents_a,
            voltage_v=voltage_v,
            counter_wh=_number(values, "energy"),
            failsafe_a=failsafe_a,
            warning="; ".join(filter(None, warnings)) or None,
        )


def _number(values: Mapping[str, Value], name: str) -> float | None:
    value = values.get(name)
    return value if isinstance(value, float) else None
