"""Where one source delivers its limits, prices and programme signals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

from gateway.base.clock import Clock
from gateway.core.limits.timeline import Limit
from gateway.core.model.prices import Prices
from gateway.core.programs.broadcasts import Broadcasts, Codebook, Release, with_release, with_signal
from gateway.journal.limit_record import LimitRecord
from gateway.ports.sources import AdmissionDecision, ClassSignal, HeldLimit, ProgramSignal, SignalSink
from gateway.runtime.clock_watch import ClockWatch
from gateway.runtime.limit_book import LimitBook


@dataclass(frozen=True)
class Intake:
    """The parts of the daemon that all sinks deliver to."""

    clock: Clock
    watch: ClockWatch
    book: LimitBook
    record: LimitRecord
    # Raises DroppedError if there is no such request.
    on_admission: Callable[[AdmissionDecision], None]
    on_news: Callable[[], None]


class Sink(SignalSink):
    def __init__(self, source: str, intake: Intake) -> None:
        self._source = source
        self._intake = intake
        self.latest_prices: Prices | None = None
        self.broadcasts: Broadcasts | None = None

    def limit(self, limit: Limit) -> None:
        intake = self._intake
        intake.watch.check_limit(self._source, limit)
        intake.on_news()
        intake.book.receive(self._source, limit, intake.clock.earliest())

    def withdraw(self, start: float = -inf, end: float = inf) -> None:
        self._intake.book.withdraw(self._source, start, end, self._intake.clock.earliest())
        self._intake.on_news()

    def hold(self, limit: HeldLimit | None) -> None:
        held = self._intake.book.held
        if self._source not in held or held[self._source] != limit:
            held[self._source] = limit
            self._intake.on_news()

    def prices(self, prices: Prices) -> None:
        self.latest_prices = prices
        self._intake.on_news()

    def program(self, signal: ProgramSignal) -> None:
        broadcasts = self.broadcasts or Broadcasts()
        match signal:
            case AdmissionDecision():
                self._intake.on_admission(signal)
            case Codebook():
                self.broadcasts = replace(broadcasts, codebook=signal)
            case Release():
                self.broadcasts = with_release(broadcasts, signal)
            case ClassSignal():
                self.broadcasts = with_signal(broadcasts, signal.load_class, signal.signal)
        self._intake.on_news()

    async def stored(self) -> None:
        await self._intake.record.on_disk()

    def close(self) -> None:
        """Ends a held limit, as its source has left the config. Announced limits run their course."""
        if self._source in self._intake.book.held:
            self.hold(None)
