"""Recorded charges that overlap, played together through the core on the home's chargers."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from math import inf

from gateway.core.ev.session import ChargerState, Target
from gateway.core.limits.ledger import Ledger
from gateway.core.limits.timeline import next_change
from gateway.core.model.prices import NO_PRICES, Prices
from gateway.core.model.readings import ChargerReading, PlugState
from gateway.core.planner import step_and_plan
from gateway.core.settings import Charger, Home
from gateway.core.state import HomeState, with_charger
from gateway.core.step import Inputs, Step
from gateway.replay.files import RecordedCharge
from gateway.replay.run import MET_WITHIN_WH, Outcome, known_at


@dataclass(slots=True)
class _Visit:
    """A car at a charger. It takes what it is offered."""

    charge: RecordedCharge
    charger: Charger
    current_a: float = 0.0
    battery_wh: float = 0.0
    grid_wh: float = 0.0
    ready_at: float | None = None
    trace: dict[float, float] = field(default_factory=dict)

    @property
    def power_w(self) -> float:
        return round(self.current_a * self.charger.phases * self.charger.voltage_v, 6)

    def follow(self, current_a: float, now: float) -> bool:
        """Takes that current from now on. Returns whether it is another than before."""
        has_changed = current_a != self.current_a
        self.current_a = current_a
        if has_changed or not self.trace:
            self.trace[now] = self.power_w
        return has_changed

    def charge_for(self, seconds: float, until: float) -> None:
        self.battery_wh += self.charger.efficiency.battery_w(self.power_w) * seconds / 3600
        self.grid_wh += self.power_w * seconds / 3600
        if self.ready_at is None and self.battery_wh >= self.charge.energy_wh - MET_WITHIN_WH:
            self.ready_at = until

    def leave(self, now: float) -> Outcome:
        self.follow(0.0, now)
        return Outcome(
            self.battery_wh, self.grid_wh, self.ready_at is not None, self.ready_at, tuple(self.trace.items())
        )


@dataclass(frozen=True)
class Played:
    charge: RecordedCharge
    # Both are None if no charger was free when the car came.
    charger: Charger | None
    outcome: Outcome | None


def replay_site(
    home: Home, charges: Iterable[RecordedCharge], ledger: Ledger, prices: Prices = NO_PRICES
) -> Iterator[Played]:
    """Yields each charge when its car leaves. A car takes the first free charger, and keeps it until then.

    The core learns of each car only when it comes and of each limit when it starts. It knows all prices.
    """
    home = replace(
        home,
        heaters=(),
        appliances=(),
        mains=None,
        can_be_limited=home.can_be_limited or bool(ledger.timeline),
    )
    site = _Site(home, ledger, prices)
    coming = deque(sorted(charges, key=lambda charge: charge.plug_in))
    while coming or site.visits:
        now = site.now = site.now if site.visits else coming[0].plug_in
        yield from site.let_leave()
        while coming and coming[0].plug_in <= now:
            if not site.plug_in(charge := coming.popleft()):
                yield Played(charge, None, None)
        if site.visits:
            site.run(coming[0].plug_in if coming else inf)


class _Site:
    def __init__(self, home: Home, ledger: Ledger, prices: Prices) -> None:
        self._home = home
        self._ledger = ledger
        self._prices = prices
        self._state = HomeState()
        # By the name of their charger.
        self.visits: dict[str, _Visit] = {}
        self.now = 0.0

    def plug_in(self, charge: RecordedCharge) -> bool:
        """Returns whether a charger was free."""
        charger = next((one for one in self._home.chargers if one.name not in self.visits), None)
        if charger is None:
            return False
        self.visits[charger.name] = _Visit(charge, charger)
        # The car is known, so there is nothing to measure.
        known = ChargerState(
            next_target=Target(charge.energy_wh, charge.deadline), earlier_w=(charger.full_power_w,)
        )
        self._state = with_charger(self._state, charger.name, known)
        return True

    def let_leave(self) -> Iterator[Played]:
        for name, visit in list(self.visits.items()):
            if visit.charge.deadline <= self.now:
                del self.visits[name]
                self._state = with_charger(self._state, name, ChargerState())
                yield Played(visit.charge, visit.charger, visit.leave(self.now))

    def run(self, latest: float) -> None:
        """Lets the offers settle, and then moves on to when something next happens."""
        last = self._decide()
        # The cars follow at once, and the core sees them do so before time moves on.
        while [
            visit
            for name, visit in self.visits.items()
            if visit.follow(last.chargers[name].current_a, self.now)
        ]:
            last = self._decide()
        deadlines = (visit.charge.deadline for visit in self.visits.values())
        until = min(latest, last.look_again, next_change(self._ledger.timeline, self.now), *deadlines)
        for visit in self.visits.values():
            visit.charge_for(until - self.now, until)
        self.now = until

    def _decide(self) -> Step:
        now = self.now
        readings = {charger.name: ChargerReading(now, "no_car", 0.0, 0.0) for charger in self._home.chargers}
        for name, visit in self.visits.items():
            plug: PlugState = "charging" if visit.current_a else "connected"
            readings[name] = ChargerReading(now, plug, visit.power_w, visit.current_a)
        inputs = Inputs(known_at(self._home, self._ledger, now), readings, prices=self._prices)
        # A forecast commands nothing, and these cars never stray from it.
        last = step_and_plan(self._home, self._state, inputs, now, with_forecast=False)
        self._state = last.state
        return last
