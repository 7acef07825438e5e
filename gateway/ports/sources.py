"""What a source of limits, programme signals or prices must offer. docs/extending.md has an example."""

from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Protocol

from gateway.base.clock import Clock
from gateway.core.limits.timeline import Limit
from gateway.core.model.prices import Prices
from gateway.core.programs.broadcasts import Codebook, PdrSignal, Release
from gateway.core.state import HomeState
from gateway.ports.devices import Finding, Resource


@dataclass(frozen=True)
class HeldLimit:
    """A limit that holds from now until further notice, like that of a closed contact."""

    limit_w: float
    # For `status`, like "the operator's contact is closed".
    cause: str


@dataclass(frozen=True)
class AdmissionDecision:
    request_id: str
    admit: bool


@dataclass(frozen=True)
class ClassSignal:
    """A PDR signal for one class of loads."""

    load_class: str
    signal: PdrSignal


ProgramSignal = AdmissionDecision | Codebook | Release | ClassSignal


class OperatorSink(Protocol):
    """The part of a `SignalSink` that the operator's messages need."""

    def limit(self, limit: Limit, is_repeat: bool = False) -> None:
        """Adds a limit with a start and an end. Where two of one source overlap, the later issued holds.

        A repeat is one that the operator sends along in case it was missed. It is ignored unless it was.
        """

    def program(self, signal: ProgramSignal) -> None:
        """Takes a signal of admission control, DDLS or PDR."""

    async def stored(self) -> None:
        """Returns once the limits so far are on disk, or it is plain that they will not be soon.

        A source waits for this before it acknowledges a limit.
        """


class SignalSink(OperatorSink, Protocol):
    """Where a source delivers. Each source has its own, so it can change only its own limits.

    Doubt about the clock and floods are dealt with behind it. `limit` and `program` raise DroppedError for
    a signal that changes nothing, such as one that ended months ago.
    """

    def withdraw(self, start: float = -inf, end: float = inf) -> None:
        """Takes back this source's limits between those times, as far as they still lie ahead."""

    def hold(self, limit: HeldLimit | None) -> None:
        """Sets or ends a limit with no end. A source uses either this or `limit`, not both."""

    def prices(self, prices: Prices) -> None:
        """Replaces the prices."""


@dataclass(frozen=True)
class HomeReport:
    """What a source may tell its operator, after each decision."""

    power_w: float
    # Some load would take power now.
    is_waiting: bool
    state: HomeState


@dataclass(frozen=True)
class Health:
    # It has delivered what stood when it started, or has found that it cannot.
    is_caught_up: bool
    is_connected: bool
    problem: str | None = None
    # How many of its messages were refused.
    dropped: int = 0


class Source(Protocol):
    """One that subclasses this needs only `run` and `health`."""

    async def run(self, sink: SignalSink) -> None:
        """Delivers signals to the sink until it is cancelled."""

    def health(self) -> Health: ...

    def report(self, report: HomeReport) -> None:
        """Takes the state of the home, and returns at once."""
        return

    def diagnose(self) -> Finding | None:
        """Describes the source for `probe`, from what it already knows."""
        return None


@dataclass(frozen=True)
class SourceContext:
    clock: Clock
    # For a file of its own.
    state_dir: Path


class SourceSpec(Protocol):
    """A source's settings, as a frozen dataclass. While they stay equal, a reload keeps it running."""

    @property
    def name(self) -> str:
        """Its limits are stored and shown under this name, which therefore never changes."""

    @property
    def resources(self) -> tuple[Resource, ...]:
        return ()

    @property
    def can_limit(self) -> bool:
        """Whether it may send limits. A house with no such source has the guarantee without a contract."""
        return True

    def build(self, context: SourceContext) -> Source: ...

    def probe(self) -> Finding | None:
        """Reads the source once while no daemon runs, if that is possible."""
        return None
