"""What the operator tells a whole cell: the DDLS codebook and release, and the PDR signals."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

Scheme = Literal["br", "du", "cu"]

# Releasing whole steps would cost 4.5% more than releasing single loads; sixteenths cost 0.3%.
STAMPS_A_STEP = 16
_MAX_SIGNALS = 32


@dataclass(frozen=True, slots=True)
class Codebook:
    """The DDLS queues. A load joins the one whose code, a profile of power, is most like its own."""

    id: str
    step_s: float
    # For each queue, the power in each step.
    codes: tuple[tuple[float, ...], ...]

    def stamp(self, at: float) -> int:
        return int(at // (self.step_s / STAMPS_A_STEP))


@dataclass(frozen=True, slots=True)
class Release:
    """Which of the queued loads may start."""

    codebook: str
    issued: float
    # With no newer release by then, the operator counts as silent.
    until: float
    # For each queue, the latest stamp that may start.
    stamps: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class PdrSignal:
    """Asks a class of loads to cut back. docs/demand-response.md says what `scheme`, `z` and `q` mean."""

    issued: float
    start: float
    end: float
    scheme: Scheme
    z: float
    q: int = 1


@dataclass(frozen=True, slots=True)
class Broadcasts:
    codebook: Codebook | None = None
    release: Release | None = None
    # By load class, in the order of issue.
    pdr: Mapping[str, tuple[PdrSignal, ...]] = field(default_factory=dict)


def with_release(broadcasts: Broadcasts, release: Release) -> Broadcasts:
    """Returns the broadcasts with that release, unless a newer one is known."""
    is_older = broadcasts.release and broadcasts.release.issued > release.issued
    return broadcasts if is_older else replace(broadcasts, release=release)


def with_signal(broadcasts: Broadcasts, load_class: str, signal: PdrSignal) -> Broadcasts:
    """Returns the broadcasts with that signal. Only the latest few of each class are kept."""
    known = {*broadcasts.pdr.get(load_class, ()), signal}
    signals = tuple(sorted(known, key=lambda each: (each.issued, each.start, -each.z)))[-_MAX_SIGNALS:]
    return replace(broadcasts, pdr={**broadcasts.pdr, load_class: signals})
