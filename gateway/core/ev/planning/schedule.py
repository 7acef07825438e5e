"""When a car is to charge, and how hard, if no more limits come."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from gateway.core.model.moments import Moment


@dataclass(frozen=True, slots=True)
class Run:
    """A stretch of time at one current, in which `gain_w` reaches the battery."""

    start: Moment
    end: Moment
    current_a: float
    gain_w: float

    def wh_after(self, at: float) -> float:
        """Returns what the run charges from that time on."""
        return self.gain_w * max(0.0, self.end - max(at, self.start)) / 3600


@dataclass(frozen=True, slots=True)
class Schedule:
    runs: tuple[Run, ...]
    made_at: Moment
    review_at: Moment
    # Fingerprints of what it was made from: the limits, and all else (see `replanning.py`).
    limits: int
    basis: int
    # The highest step that the limit allowed when it was made.
    allowed: int = 0


def trim_runs(runs: Iterable[Run], energy_wh: float, since: float) -> list[Run]:
    """Returns what is left of the runs from that time on, cut off once they have charged that energy."""
    kept = []
    for run in runs:
        if run.end > since and energy_wh > 1e-3:
            start = max(since, run.start)
            full_at = start + energy_wh * 3600 / run.gain_w
            kept.append(replace(run, start=start, end=min(run.end, full_at)))
            energy_wh -= kept[-1].wh_after(start)
    return kept
