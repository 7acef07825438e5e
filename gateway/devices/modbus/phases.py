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
_IDLE_W, _IDLE_A = 100.0, 1.0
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
    def __init__(self, may_switch: bool, profile: Profile, station: Station, clock: Clock) -> None:
        self._switch, self._station, self._speed = profile.phases, station, clock.speed
        self._fresh_s = _FRESH_S + profile.request_gap
        self._in_use = may_switch
        self.wanted: int | None = None
        self.shown: int | None = None
        self._is_able = self._has_answered = self._was_refused = False
        # It showed one phase while current flowed on more, so what it shows is never believed again.
        self._has_misreported = False
        # Since when this car has been seen to draw on one phase only, and whether that was long enough.
        self._on_one_since: float | None = None
        self._is_confirmed = False
        # The last poll found it paused and without current.
        self._is_idle = False
        self._asked_for: int | None = None
        self._looked_at = self._switched_at = self._review_at = -inf
        self._seldom_s = _SELDOM_S

    def want(self, phases: int | None) -> None:
        self.wanted = phases
        self._in_use |= phases is not None

    @property
    def allow_current(self) -> bool:
        return self.wanted in (None, self.shown) and not self._is_pausing

    @property
    def need_confirming(self) -> bool:
        """Whether a current for one phase may yet flow on three, as the charger shows only the request."""
        return (
            bool(self._switch and self._switch.shows_request) and self.wanted == 1 and not self._is_confirmed
        )

    @property
    def need_a_look(self) -> bool:
        """Before a current for one phase is offered: a reboot since the last poll would make it three."""
        return self.wanted == 1 and monotonic() > self._looked_at + self._fresh_s

    def due_switch(self) -> Write | None:
        switch = self._switch
        if not (switch and self._is_idle and self.wanted and self.shown) or self.wanted == self.shown:
            return None
        if self._since_switch_s < switch.spacing:
            return None
        return switch.one if self.wanted == 1 else switch.three

    async def switch(self, write: Write) -> None:
        # If the answer is lost, it may have switched all the same.
        self._asked_for, self._was_refused = self.wanted, False
        before, self.shown = self.shown, None
        try:
            await self._station.write(write.target, write.amount(0.0, 0.0))
        except RefusedError:
            self.shown, self._was_refused = before, True
        finally:
            self._switched_at = monotonic()

    async def poll(self, pause: Pause) -> None:
        """Some models take half a second over each read, so nothing is read more often than it matters."""
        if not (self._switch and self._in_use) or self._has_misreported:
            return
        is_unsettled = self.wanted not in (None, self.shown) or self._since_switch_s < self._switch.spacing
        if monotonic() >= self._review_at:
            await self._review(pause)
        elif self._is_able and (self.shown == 1 or is_unsettled):
            await self.look(pause)

    async def look(self, pause: Pause | None = None) -> None:
        if switch := self._switch:
            try:
                values = await self._station.read([*switch.one.when, *switch.three.when], pause)
            except RefusedError:
                values = {}
            self._has_answered = True
            self.shown = switch.shown(values) if self._is_able and not self._has_misreported else None
        self._looked_at = monotonic()

    def note(self, reading: ChargerReading, is_paused: bool) -> None:
        """From a poll whose currents were read before the phases."""
        flows = reading.power_w > _IDLE_W or any(amps > _IDLE_A for amps in reading.currents_a)
        self._is_idle = is_paused and not flows and reading.plug in ("no_car", "connected")
        phases_in_use = sum(amps > _IN_USE_A for amps in reading.currents_a)
        if self.shown == 1 and phases_in_use > 1:
            self.shown, self._has_misreported = None, True
        self._confirm(phases_in_use, has_car=reading.plug != "no_car")
        if self.shown == self._asked_for:
            self._asked_for = None

    def look_again(self) -> None:
        self._looked_at = -inf

    def note_offer(self) -> None:
        self._is_idle = False

    def remarks(self) -> Iterator[str]:
        if self._has_misreported:
            yield "the charger showed one phase while it charged on more, so its phases are not switched"
        elif self._asked_for and self._asked_for == self.wanted and not self._is_pausing:
            verb = "refuses" if self._was_refused else "has not made"
            yield f"the charger {verb} the switch to {'one phase' if self.wanted == 1 else 'three phases'}"

    def forget(self) -> None:
        """After an outage it may have rebooted."""
        self.shown, self._is_idle = None, False
        if self._has_answered:
            self._review_at = -inf

    def hand_over(self) -> KnownPhases:
        return KnownPhases(
            self._switch,
            self._switched_at,
            self._was_refused,
            self.shown,
            self._is_able,
            self._has_misreported,
            self._is_confirmed,
        )

    def take_over(self, known: KnownPhases) -> None:
        self._switched_at, self._was_refused = known.switched_at, known.was_refused
        if self._switch == known.switching and self._in_use:
            self.shown, self._is_able, self._has_misreported = (
                known.shown,
                known.is_able,
                known.has_misreported,
            )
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
        able = self._switch.able if self._switch else {}
        try:
            self._is_able = holds(able, await self._station.read(able, pause))
            if self._is_able:
                await self.look(pause)
        except RefusedError:
            self._is_able = False
        except DeviceError:
            # A unit without these registers may keep silent rather than refuse, and must work as before.
            if self._has_answered or self._station.is_writing:
                raise
            self._is_able, self._seldom_s = False, 2 * self._seldom_s
        if not self._is_able:
            self.shown = None
        self._review_at = monotonic() + self._seldom_s

    @property
    def _since_switch_s(self) -> float:
        return (monotonic() - self._switched_at) * self._speed

    @property
    def _is_pausing(self) -> bool:
        return bool(self._switch and not self._was_refused and self._since_switch_s < self._switch.pause)
