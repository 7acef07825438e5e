"""When a car is to charge, and how hard, if no more limits come."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from gateway.core.model.moments import Moment


@dataclass(frozen=True, slots=True)
class Run:
    start: Moment
    end: Moment
    current_a: float
    gain_w: float

    def wh_after(self, at: float) -> float:
        return self.gain_w * max(0.0, self.end - max(at, self.start)) / 3600


@dataclass(frozen=True, slots=True)
class Schedule:
    runs: tuple[Run, ...]
    made_at: Moment
    review_at: Moment
    # Fingerprints of what it was made from: the limits, and all else.
    limits: int
    basis: int
    # The highest rung that the limit allowed when it was made.
    allowed: int = 0


def filling(runs: Iterable[Run], energy_wh: float, since: float) -> list[Run]:
    """What is left of them from then on, up to that energy."""
    kept = []
    for run in runs:
        if run.end > since and energy_wh > 1e-3:
            start = max(since, run.start)
            kept.append(replace(run, start=start, end=min(run.end, start + energy_wh * 3600 / run.gain_w)))
            energy_wh -= kept[-1].wh_after(start)
    return kept
