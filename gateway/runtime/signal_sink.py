"""Where one source delivers its limits, prices and programme signals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

from gateway.base.clock import Clock
from gateway.core.limits.timeline import Limit
from gateway.core.limits.wrong_clock import (
    is_from_the_future,
    outrank_lifts_from_the_future,
    start_by_either_clock,
)
from gateway.core.model.prices import Prices
from gateway.core.programs.broadcasts import Broadcasts, Codebook, Release, with_release, with_signal
from gateway.journal.limit_record import LimitRecord
from gateway.ports.sources import AdmissionDecision, ClassSignal, HeldLimit, ProgramSignal, SignalSink
from gateway.runtime.clock_watch import ClockWatch
from gateway.runtime.decision_log import DecisionLog
from gateway.runtime.limit_book import LimitBook

_WARN_FOR_S = 86400.0


@dataclass(frozen=True)
class Intake:
    """The parts of the daemon that all sinks deliver to."""

    clock: Clock
    watch: ClockWatch
    book: LimitBook
    record: LimitRecord
    decisions: DecisionLog
    # Raises DroppedError if there is no such request.
    on_admission: Callable[[AdmissionDecision], None]
    on_news: Callable[[], None]


class Sink(SignalSink):
    def __init__(self, source: str, intake: Intake) -> None:
        self._source = source
        self._intake = intake
        self.latest_prices: Prices | None = None
        self.broadcasts: Broadcasts | None = None
        # When the sender's clock was last seen to be ahead, by the steady clock, and the warning about it.
        self._clock_warning: tuple[float, str] | None = None

    @property
    def warning(self) -> str | None:
        """That the sender's clock is ahead. It stands for a day, or until a limit comes on time."""
        if self._clock_warning and self._intake.clock.steady() < self._clock_warning[0] + _WARN_FOR_S:
            return self._clock_warning[1]
        return None

    def limit(self, limit: Limit, is_repeat: bool = False) -> None:
        intake = self._intake
        intake.watch.check_limit(self._source, limit)
        corrected = self._allow_for_a_wrong_clock(limit, is_repeat)
        outcome = intake.book.receive(self._source, corrected, intake.clock.earliest(), is_repeat)
        if outcome == "outranked":
            self._warn(
                f"a limit of {limit.limit_w / 1000:g} kW changes nothing, as one issued later covers its time"
            )
        if outcome != "known" and not is_repeat:
            self._compare_clocks(limit)
        intake.on_news()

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

    def _allow_for_a_wrong_clock(self, limit: Limit, is_repeat: bool) -> Limit:
        timeline, now = self._intake.book.limits_of(self._source), self._intake.clock.now()
        if self._intake.watch.is_sure:
            limit = start_by_either_clock(timeline, limit, now)
        elif is_from_the_future(limit, now):
            # It is our own clock that may be behind, and then the operator's order of issue is right.
            return limit
        return limit if is_repeat else outrank_lifts_from_the_future(timeline, limit, now)

    def _compare_clocks(self, limit: Limit) -> None:
        clock = self._intake.clock
        if is_from_the_future(limit, clock.now()):
            warning = (
                f"a limit came {limit.issued - clock.now():.0f} s before it was issued, "
                "so the operator's clock is ahead or ours is behind: "
                "it holds from the earlier start to the later end"
            )
            if self.warning is None:
                self._warn(warning)
            self._clock_warning = clock.steady(), warning
        else:
            self._clock_warning = None

    def _warn(self, warning: str) -> None:
        self._intake.decisions.note_part(self._intake.clock.now(), "limits", "warning", warning)
