"""All the sources of a house, each supervised and with a sink of its own, and their changes at a reload."""

import asyncio
from collections.abc import Callable, Collection
from functools import partial
from typing import TypeVar

from gateway.base.supervisor import describe_fault, fail_if_cancelled_from_within, supervise
from gateway.base.tasks import running, stop
from gateway.config.settings import Config
from gateway.core.model.prices import NO_PRICES, Prices
from gateway.core.programs.broadcasts import Broadcasts
from gateway.ports.devices import Finding
from gateway.ports.sources import Health, HomeReport, Source, SourceContext, SourceSpec
from gateway.runtime.signal_sink import Intake, Sink

Answer = TypeVar("Answer")


class _Slot:
    """If the source raises, what it has delivered stands until a new one has taken its place."""

    def __init__(self, section: str, spec: SourceSpec, context: SourceContext, sink: Sink) -> None:
        self.section = section
        self.spec = spec
        self.sink = sink
        self.fault: str | None = None
        self._context = context
        self._source: Source | None = None
        # An error from a call that the control loop has made, on its way to the source's own task.
        self._errors: asyncio.Queue[Exception] = asyncio.Queue()
        self.task = asyncio.create_task(self._run(after=()))

    def restart(self, spec: SourceSpec) -> None:
        self.spec = spec
        self._source = None
        self.fault = None
        # Those were for the old settings, such as another cell.
        self.sink.broadcasts = None
        self.task = asyncio.create_task(self._run(after=[self.task]))

    def ask(self, question: Callable[[Source], Answer]) -> Answer | None:
        """Returns None if the source is not running, or raises."""
        try:
            return question(self._source) if self._source else None
        except Exception as error:
            self._source = None
            self.fault = describe_fault(error)
            self._errors.put_nowait(error)
            return None

    def health(self) -> Health:
        return self.ask(lambda source: source.health()) or Health(self.fault is not None, False, self.fault)

    async def _run(self, after: Collection[asyncio.Task[None]]) -> None:
        await stop(*after)
        await supervise(self.section, self._listen, self._note_fault)

    async def _listen(self) -> None:
        self._errors = asyncio.Queue()
        self._source = source = self.spec.build(self._context)
        try:
            async with running(fail_if_cancelled_from_within(partial(source.run, self.sink))):
                raise await self._errors.get()
        finally:
            self._source = None

    def _note_fault(self, problem: str | None) -> None:
        self.fault = problem


class Sources:
    def __init__(self, context: SourceContext, intake: Intake) -> None:
        self._context = context
        self._intake = intake
        # By the name of their section in the config.
        self._slots: dict[str, _Slot] = {}

    @property
    def all_caught_up(self) -> bool:
        return all(slot.health().is_caught_up for slot in self._slots.values())

    @property
    def prices(self) -> Prices:
        delivered = (slot.sink.latest_prices for slot in self._slots.values())
        return next((prices for prices in delivered if prices is not None), NO_PRICES)

    @property
    def broadcasts(self) -> Broadcasts:
        return next(filter(None, (slot.sink.broadcasts for slot in self._slots.values())), Broadcasts())

    @property
    def faults(self) -> dict[str, str]:
        return {section: slot.fault for section, slot in self._slots.items() if slot.fault}

    @property
    def warning(self) -> str | None:
        return next(filter(None, (slot.sink.warning for slot in self._slots.values())), None)

    def health(self) -> dict[str, Health]:
        return {section: slot.health() for section, slot in self._slots.items()}

    async def adopt(self, config: Config) -> None:
        """Starts, restarts and stops sources as that config says. An unchanged one goes on undisturbed."""
        removed = [self._slots.pop(section) for section in self._slots.keys() - config.sources.keys()]
        for section, spec in config.sources.items():
            if section not in self._slots:
                self._slots[section] = _Slot(section, spec, self._context, Sink(spec.name, self._intake))
            elif self._slots[section].spec != spec:
                self._slots[section].restart(spec)
        await stop(*(slot.task for slot in removed))
        for slot in removed:
            slot.sink.close()

    def report(self, report: HomeReport) -> None:
        for slot in self._slots.values():
            slot.ask(lambda source: source.report(report))

    def findings(self) -> list[tuple[str, Finding]]:
        found = {section: slot.ask(lambda source: source.diagnose()) for section, slot in self._slots.items()}
        return [(section, finding) for section, finding in found.items() if finding]

    async def stop(self) -> None:
        await stop(*(slot.task for slot in self._slots.values()))
