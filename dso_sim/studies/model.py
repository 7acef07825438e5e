"""What every study takes and gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from dso_sim.programs.forecast import Floats
from gateway.base.fields import Section, Zone

MAX_RUNS = 100_000

# A baseline is what happens with no control; a guide is a limit, a supply or a bound.
Role = Literal["result", "baseline", "guide"]


class StudyKeys(Section):
    study: str
    runs: int = Field(ge=1, le=MAX_RUNS)
    seed: int = Field(ge=0, lt=2**63)
    timezone: Zone = "UTC"
    # For each optional key, those that it takes the place of.
    REPLACES: ClassVar[Mapping[str, Sequence[str]]] = {}


@dataclass(frozen=True)
class Run:
    """The result of one random run: single figures, and curves for the plots."""

    # By JSON key, with a dot for nesting. A figure that a run cannot give is left out.
    figures: Mapping[str, float]
    curves: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Line:
    label: str
    x: NDArray[np.floating]
    y: NDArray[np.floating]
    role: Role = "result"
    steps: bool = False


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    # With none, x is in hours since a midnight, and shown as the time of day.
    x_label: str | None
    y_label: str
    lines: Sequence[Line]
    from_zero: bool = True


class Study(Protocol):
    """A simulation that can be run many times. It holds all its input, so that it can be sent to a worker."""

    title: str
    # For each figure, in the order in which to show them.
    labels: Mapping[str, str]
    # The few that a sweep's table has room for.
    main_figures: Sequence[str]

    def run(self, rng: np.random.Generator) -> Run: ...

    def headline(self, means: Mapping[str, float]) -> str: ...

    def plots(self, runs: Sequence[Run]) -> list[Plot]: ...


def mean_curve(runs: Sequence[Run], name: str) -> Floats:
    return np.asarray(np.mean([run.curves[name] for run in runs], axis=0), dtype=np.float64)


def rng_for_run(keys: StudyKeys, run: int) -> np.random.Generator:
    """Returns a run's random numbers.

    They depend only on the seed and its number, so any worker may make it.
    """
    return np.random.default_rng([keys.seed, run])
