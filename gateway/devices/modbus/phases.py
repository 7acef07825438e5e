"""Which phases a charger shows, and when it may be switched or be offered a current."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

from gateway.base.clock import Clock, monotonic
from gateway.core.model.readings import ChargerReading
from gateway.devices.modbus.bus import DeviceError, RefusedError
from gateway.devices.modbus.profile import PhaseSwitching, Profile, Write
from gateway.devices.modbus.registers import holds
from gateway.devices.modbus.station import Pause, Station

# On three phases nothing can turn into more power, so they are read only this often.
_SELDOM_S = 60.0
_FRESH_S = 1.0
_IDLE_W = 100.0
_IDLE_A = 1.0
_IN_USE_A = 3.0
# A car may bring its phases up one after the other, so one phase alone must have been in use for this long.
_CONFIRMED_AFTER_S = 5.0


@dataclass(frozen=True)
class KnownPhases:
    """What one driver hands over to the next."""

    switching: PhaseSwitching | None
    switched_at: float
    was_refused: bool
    shown: int | None
    is_able: bool
    has_misreported: bool
    is_confirmed: bool


class Phases:
    """Follows a charger's phases. `wanted` is what the core asks for, and `shown` what the charger says."""

    def __init__(self, may_switch: bool, profile: Profile, station: Station, clock: Clock) -> None:
        self._switch = profile.phases
        self._station = station
        self._speed = clock.speed
        self._fresh_s = _FRESH_S + profile.request_gap
        self._in_use = may_switch
        self.wanted: int | None = None
        self.shown: int | None = None
        self._can_switch = False
        self._has_answered = False
        self._was_refused = False
        # It showed one phase while current flowed on more, so what it shows is never believed again.
        self._has_misreported = False
        # These say since when this car has drawn on one phase only, and whether that was long enough.
        self._on_one_since: float | None = None
        self._is_confirmed = False
        # The last poll found it paused and without current.
        self._is_idle = False
        self._asked_for: int | None = None
        self._looked_at = -inf
        self._switched_at = -inf
        self._review_at = -inf
        self._review_period_s = _SELDOM_S

    def want(self, phases: int | None) -> None:
        self.wanted = phases
        self._in_use |= phases is not None

    @property
    def allow_current(self) -> bool:
        """Returns whether a current may be offered: the phases are as wanted, and no switch is settling."""
        return self.wanted in (None, self.shown) and not self._is_pausing

    @property
    def need_confirming(self) -> bool:
        """Returns whether a current for one phase may yet flow on three: some models show only a request."""
        return (
            bool(self._switch and self._switch.shows_request) and self.wanted == 1 and not self._is_confirmed
        )

    @property
    def need_a_look(self) -> bool:
        """Returns whether the phases must be read again before a current for one phase is offered.

        A reboot since the last poll would have put the charger back on three.
        """
        return self.wanted == 1 and monotonic() > self._looked_at + self._fresh_s

    def due_switch(self) -> Write | None:
        """Returns the write that switches to the wanted phases, or None if none is needed or allowed now."""
        switch = self._switch
        if not (switch and self._is_idle and self.wanted and self.shown) or self.wanted == self.shown:
            return None
        if self._since_switch_s < switch.spacing:
            return None
        return switch.one if self.wanted == 1 else switch.three

    async def switch(self, write: Write) -> None:
        # If the answer is lost, it may have switched all the same.
        self._asked_for = self.wanted
        self._was_refused = False
        before = self.shown
        self.shown = None
        try:
            await self._station.write(write.target, write.amount(0.0, 0.0))
        except RefusedError:
            self.shown = before
            self._was_refused = True
        finally:
            self._switched_at = monotonic()

    async def poll(self, pause: Pause) -> None:
        """Reads the phases if that is due. Some models take half a second a read, so none is wasted."""
        if not (self._switch and self._in_use) or self._has_misreported:
            return
        is_unsettled = self.wanted not in (None, self.shown) or self._since_switch_s < self._switch.spacing
        if monotonic() >= self._review_at:
            await self._review(pause)
        elif self._can_switch and (self.shown == 1 or is_unsettled):
            await self.look(pause)

    async def look(self, pause: Pause | None = None) -> None:
        """Reads which phases the charger shows."""
        if switch := self._switch:
            try:
                values = await self._station.read([*switch.one.when, *switch.three.when], pause)
            except RefusedError:
                values = {}
            self._has_answered = True
            self.shown = switch.shown(values) if self._can_switch and not self._has_misreported else None
        self._looked_at = monotonic()

    def note(self, reading: ChargerReading, is_paused: bool) -> None:
        """Checks the phases shown against a reading, whose currents must have been read before the phases."""
        flows = reading.power_w > _IDLE_W or any(amps > _IDLE_A for amps in reading.currents_a)
        self._is_idle = is_paused and not flows and reading.plug in ("no_car", "connected")
        phases_in_use = sum(amps > _IN_USE_A for amps in reading.currents_a)
        if self.shown == 1 and phases_in_use > 1:
            self.shown = None
            self._has_misreported = True
        self._confirm(phases_in_use, has_car=reading.plug != "no_car")
        if self.shown == self._asked_for:
            self._asked_for = None

    def look_again(self) -> None:
        self._looked_at = -inf

    def note_offer(self) -> None:
        self._is_idle = False

    def remarks(self) -> Iterator[str]:
        """Yields a warning for the owner if the charger has misreported its phases or failed to switch."""
        if self._has_misreported:
            yield "the charger showed one phase while it charged on more, so its phases are not switched"
        elif self._asked_for and self._asked_for == self.wanted and not self._is_pausing:
            verb = "refuses" if self._was_refused else "has not made"
            yield f"the charger {verb} the switch to {'one phase' if self.wanted == 1 else 'three phases'}"

    def forget(self) -> None:
        """Forgets which phases were shown, since the charger may have rebooted during an outage."""
        self.shown = None
        self._is_idle = False
        if self._has_answered:
            self._review_at = -inf

    def hand_over(self) -> KnownPhases:
        return KnownPhases(
            self._switch,
            self._switched_at,
            self._was_refused,
            self.shown,
            self._can_switch,
            self._has_misreported,
            self._is_confirmed,
        )

    def take_over(self, known: KnownPhases) -> None:
        self._switched_at = known.switched_at
        self._was_refused = known.was_refused
        if self._switch == known.switching and self._in_use:
            self.shown = known.shown
            self._can_switch = known.is_able
            self._has_misreported = known.has_misreported
            self._is_confirmed = known.is_confirmed

    def _confirm(self, phases_in_use: int, has_car: bool) -> None:
        """Follows whether the currents bear out one phase. That holds until the car leaves, or a switch."""
        if self.shown != 1 or not has_car:
            self._is_confirmed = False
        if self.shown != 1 or phases_in_use != 1:
            self._on_one_since = None
        elif self._on_one_since is None:
            self._on_one_since = monotonic()
        elif (monotonic() - self._on_one_since) * self._speed >= _CONFIRMED_AFTER_S:
            self._is_confirmed = True

    async def _review(self, pause: Pause) -> None:
        """Reads whether the charger can switch its phases at all and, if it can, which it shows."""
        able = self._switch.able if self._switch else {}
        try:
            self._can_switch = holds(able, await self._station.read(able, pause))
            if self._can_switch:
                await self.look(pause)
        except RefusedError:
            self._can_switch = False
        except DeviceError:
            # A unit without these registers may keep silent rather than refuse, and must work as before.
            if self._has_answered or self._station.is_writing:
                raise
            self._can_switch = False
            self._review_period_s = 2 * self._review_period_s
        if not self._can_switch:
            self.shown = None
        self._review_at = monotonic() + self._review_period_s

    @property
    def _since_switch_s(self) -> float:
        return (monotonic() - self._switched_at) * self._speed

    @property
    def _is_pausing(self) -> bool:
        return bool(self._switch and not self._was_refused and self._since_switch_s < self._switch.pause)
