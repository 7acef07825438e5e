"""The running gateway as its front ends see it: the port `Household`."""

from collections.abc import Mapping

from gateway.base.clock import Clock
from gateway.base.errors import FailureError
from gateway.base.supervisor import Faults
from gateway.core.limits.ledger import source_of
from gateway.core.model.localtime import iso
from gateway.owner.chart import chart_of
from gateway.owner.parsing import parse_command
from gateway.owner.status import Snapshot, describe_house
from gateway.ports.commands import Command
from gateway.ports.household import Household
from gateway.ports.status import Chart, DaemonStatus, LoadStatus, PricesStatus, SourceStatus, Status
from gateway.runtime.control_loop import ControlLoop
from gateway.runtime.recorder import Recorder

# The answer to a command waits this long for the site's new plan. A large site's forecast comes later.
_PLAN_WITHIN_S = 2.0


class RunningHousehold(Household):
    def __init__(self, loop: ControlLoop, recorder: Recorder, clock: Clock, faults: Faults) -> None:
        self._loop = loop
        self._recorder = recorder
        self._clock = clock
        self._faults = faults

    def status(self) -> Status:
        loop = self._loop
        source = source_of(loop.inputs.ledger, loop.last.limit) if loop.last.limit else None
        snapshot = Snapshot(
            loop.config.home,
            loop.last,
            loop.inputs,
            self._clock.now(),
            self._recorder.limits.breach_count,
            self._recorder.usage.totals_wh,
            limit_source=source,
            is_limit_open_ended=source in loop.book.held,
        )
        return describe_house(snapshot, self._daemon_status())

    def chart(self) -> Chart:
        loop = self._loop
        return chart_of(loop.config.home, loop.inputs, self._recorder.usage.bins, self._clock.now())

    async def execute(self, command: Command) -> LoadStatus:
        self._loop.apply(command)
        self._loop.decide()
        await self._loop.planning.settled(_PLAN_WITHIN_S)
        result = self.status()["loads"][command.load]
        if not await self._recorder.confirm(self._loop.state):
            raise FailureError(f"that holds, but would not survive a restart: {self._recorder.problem}")
        return result

    async def command(self, command: str, load: str, words: Mapping[str, object]) -> LoadStatus:
        """Executes a command that is given in words."""
        return await self.execute(parse_command(command, load, words))

    def _daemon_status(self) -> DaemonStatus:
        loop = self._loop
        contact = loop.book.held.get("contact")
        sources: dict[str, SourceStatus] = {
            section: {"connected": health.is_connected, "problem": health.problem, "dropped": health.dropped}
            for section, health in loop.sources.health().items()
        }
        faults = loop.devices.faults | loop.sources.faults | self._faults.by_part
        return {
            "sources": sources,
            "operator": sources.get("operator"),
            "contact": contact.cause if contact else None,
            "limit_warning": loop.sources.warning,
            "clock_problem": self._clock.doubt,
            "prices": self._prices_status(),
            "readings_dropped": loop.devices.drops.count,
            "journal_problem": self._recorder.problem,
            "faults": [{"part": part, "problem": problem} for part, problem in faults.items()],
        }

    def _prices_status(self) -> PricesStatus | None:
        config, sources = self._loop.config, self._loop.sources
        if config.tariff is None or (health := sources.health().get("prices")) is None:
            return None
        prices = sources.prices
        return {
            "price": prices.at(self._clock.now()),
            "currency": config.tariff.currency,
            "known_until": iso(prices.ends[-1], config.home.zone) if prices.ends else None,
            "problem": health.problem,
        }
