"""What all chargers share: the offer, the watchdog, and the pace they can be driven at."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from math import inf
from typing import ClassVar

from dso_sim.house.device import Emulator
from dso_sim.house.wallbox import Wallbox

_TOLERANCE_S = 0.001


@dataclass(eq=False)
class ChargerEmulator(Emulator):
    box: Wallbox
    _: KW_ONLY
    max_a: float = 32.0
    has_watchdog: bool = True
    # It reports power or currents.
    has_meter: bool = True
    # It reports lifetime energy.
    has_counter: bool = True
    # It acknowledges a phase switch, and stays as it is.
    ignores_switches: bool = False
    # (time, phases) of each switch that was asked for. Like energy, these follow the box's clock.
    switches: list[tuple[float, int]] = field(default_factory=list)
    _switched_at: float = field(default=-inf, init=False)
    _fault: bool = field(default=False, init=False)
    _fed_at: float = field(default=-inf, init=False)
    _last_at: dict[str, float] = field(default_factory=dict, init=False)

    # The least time between two of "requests", "reads" or "writes".
    spacing_s: ClassVar[dict[str, float]] = {}
    # The least time from one change of current to a rise.
    hold_s: ClassVar[float] = 0.0
    fed_by_reads: ClassVar[bool] = False
    # The least time from a phase switch to the next, and to a current; whether an early one is ignored.
    switch_spacing_s: ClassVar[float] = 0.0
    switch_pause_s: ClassVar[float] = 0.0
    ignores_early_switches: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.reboot()

    def power_up(self) -> None:
        """Puts back to its default whatever the device does not store."""
        raise NotImplementedError

    def commanded_a(self) -> float:
        """Returns the current that the client's settings ask for."""
        raise NotImplementedError

    def failsafe(self) -> tuple[float, float]:
        """Returns the watchdog's timeout in seconds, 0 if it is off, and the current once that has passed."""
        return 0.0, 0.0

    @property
    def fault(self) -> bool:
        return self._fault

    @fault.setter
    def fault(self, fault: bool) -> None:
        self._fault = fault
        self.check_watchdog()

    def reboot(self) -> None:
        self.box.advance()
        self.box.session_wh = 0.0
        self.box.phases = 3
        self._last_at.pop("change", None)
        self.feed()
        self.power_up()
        self.check_watchdog()

    def feed(self) -> None:
        """Restarts the watchdog's timeout."""
        self._fed_at = self.box.monotonic()

    def switch_phases(self, phases: int) -> None:
        box = self.box
        now = self.box.clock.now()
        self.switches.append((now, phases))
        if phases == box.phases:
            return
        if box.power_w:
            self.misuse.append("phases switched without a pause")
        is_early = (gap_s := now - self._switched_at) < self.switch_spacing_s - _TOLERANCE_S
        if is_early:
            self.misuse.append(f"phases switched {gap_s:.0f} s apart: leave {self.switch_spacing_s:g} s")
        if not (self.ignores_switches or (is_early and self.ignores_early_switches)):
            box.advance()
            box.phases = phases
            self._switched_at = now

    def has_timed_out(self) -> bool:
        timeout_s, _ = self.failsafe()
        return timeout_s > 0 and self.box.monotonic() > self._fed_at + timeout_s

    def check_watchdog(self) -> None:
        """Brings the offer up to date: the fail-safe current, if the timeout has passed."""
        current_a = self.failsafe()[1] if self.has_timed_out() else self.commanded_a()
        self.box.offer(0.0 if self.fault else min(current_a, self.max_a))

    def read(self, function: int, address: int, count: int) -> list[int]:
        self._note_request("reads", address)
        words = super().read(function, address, count)
        if self.fed_by_reads:
            self.feed()
            self.check_watchdog()
        return words

    def write(self, function: int, address: int, words: Sequence[int]) -> None:
        self._note_request("writes", address)
        commanded_a = self.commanded_a()
        offered_a = self.box.offered_a
        super().write(function, address, words)
        self.check_watchdog()
        # A return from the fail-safe current is the charger's doing, not the client's.
        if self.commanded_a() != commanded_a and self.box.offered_a != offered_a:
            paused_s = self.box.clock.now() - self._switched_at
            if not offered_a and paused_s < self.switch_pause_s - _TOLERANCE_S:
                self.misuse.append(f"resumed {paused_s:.0f} s after a phase switch")
            held_s = self._lap_s("change")
            rose = self.commanded_a() > commanded_a and self.box.offered_a > offered_a
            if rose and held_s < self.hold_s - _TOLERANCE_S:
                self.misuse.append(f"current raised {held_s:.3f} s after a change: hold it {self.hold_s:g} s")

    def _note_request(self, kind: str, address: int) -> None:
        """Notes a misuse if this request comes sooner after the last than the model allows."""
        self.check_watchdog()
        for name in ("requests", kind):
            gap_s = self._lap_s(name)
            least_s = self.spacing_s.get(name, 0.0)
            if gap_s < least_s - _TOLERANCE_S:
                self.misuse.append(f"{name} {gap_s:.3f} s apart, at {address}: leave {least_s:g} s")

    def _lap_s(self, event: str) -> float:
        """Returns the time since the last such event, and makes this one the last."""
        before = self._last_at.get(event, -inf)
        self._last_at[event] = self.box.monotonic()
        return self._last_at[event] - before

    def by_state(self, *, no_car: int, paused: int, offered: int, charging: int, fault: int) -> int:
        """Returns the one of these codes that stands for the present state."""
        if self.fault:
            return fault
        if self.box.car is None:
            return no_car
        return charging if self.box.power_w else offered if self.box.offered_a else paused

    @property
    def currents_ma(self) -> list[float]:
        return [1000 * current_a for current_a in self.box.currents_a]

    @property
    def voltages_v(self) -> list[float]:
        return [self.box.voltage_v] * 3
