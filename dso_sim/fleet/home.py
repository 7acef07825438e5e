"""One home of the fleet: the real core and operator link, with a car that takes what it is offered."""

import asyncio
from dataclasses import dataclass
from math import inf

from gateway.base.clock import Clock
from gateway.core.ev.session import ChargerState, Target
from gateway.core.limits.ledger import Ledger, record
from gateway.core.limits.timeline import Limit, in_force
from gateway.core.model.readings import ChargerReading
from gateway.core.settings import Home
from gateway.core.state import HomeState
from gateway.core.step import Inputs, step
from gateway.mqtt.broker import Broker
from gateway.ports.sources import HomeReport, ProgramSignal
from gateway.protocol.messages import check_limit
from gateway.sources.dso.link import Operator, OperatorLink

# A quarter of a real gateway's rate, as all of them share one process. A change is still told at once.
STATUS_PERIOD_S = 120.0


@dataclass(frozen=True)
class Visit:
    arrives: float
    leaves: float
    energy_wh: float
    due: float


class FleetHome:
    def __init__(self, home_id: str, home: Home, visit: Visit, broker: Broker, clock: Clock) -> None:
        self.id, self._home, self._visit, self._clock = home_id, home, visit, clock
        self._news, self._ledger, self._current_a = asyncio.Event(), Ledger(), 0.0
        (self._charger,) = home.chargers
        target = Target(visit.energy_wh, visit.due)
        self._state = HomeState({self._charger.name: ChargerState(next_target=target)})
        self.link = OperatorLink(Operator(broker, home_id, status_period_s=STATUS_PERIOD_S), clock)
        # (time, the change in its power).
        self.changes_w: list[tuple[float, float]] = []
        self.limits = self.limits_exceeded = 0
        self.breaches: set[float] = set()
        self.is_full, self.is_over = False, visit.energy_wh <= 0

    async def run(self) -> None:
        while True:
            now = self._clock.now()
            await self._clock.wait(self._news, self._decide(now) - now)

    def _decide(self, now: float) -> float:
        visit, charger, offered_a = self._visit, self._charger, self._current_a
        watts_per_amp = charger.phases * charger.voltage_v
        present = visit.arrives <= now + 1e-3 < visit.leaves and visit.energy_wh > 0
        reading = ChargerReading(now, "no_car", 0.0, offered_a)
        if present:
            reading = ChargerReading(
                now, "charging" if offered_a else "connected", offered_a * watts_per_amp, offered_a
            )
        last = step(self._home, self._state, Inputs(self._ledger, {charger.name: reading}), now)
        self._state, command = last.state, last.chargers[charger.name]
        self._current_a = command.current_a * present
        if self._current_a != offered_a:
            self.changes_w.append((now, (self._current_a - offered_a) * watts_per_amp))
            # The car follows at once, and the core sees it do so before time moves on.
            return self._decide(now)
        limit, contract = in_force(self._ledger.timeline, now), self._home.contract
        room_w = limit.limit_w - contract.base_load_w if limit and contract else inf
        self.limits_exceeded += reading.power_w > max(0.0, room_w) + 1e-3
        self.is_full |= command.state == "done"
        self.is_over |= self.is_full or now + 1e-3 >= visit.leaves
        self.link.report(HomeReport(reading.power_w, command.waiting, last.state))
        return min(at for at in (last.look_again, visit.arrives, visit.leaves, inf) if at > now + 1e-3)

    # The home is its link's `SignalSink`. It takes limits, and is in no other programme.

    def limit(self, limit: Limit, is_repeat: bool = False) -> None:
        now = self._clock.now()
        check_limit(limit, now)
        self._ledger = record(self._ledger, self._home.contract, limit, now)
        self.breaches |= {breach.issued for breach in self._ledger.breaches}
        self.limits += 0 if is_repeat else 1
        self._news.set()

    def program(self, signal: ProgramSignal) -> None:
        """The link subscribes to none."""

    async def stored(self) -> None:
        """A home of the fleet has no disk to wait for."""
