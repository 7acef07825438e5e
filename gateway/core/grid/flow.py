"""A power together with the current on each phase. Limits are in watts, and the fuse is in amps."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import sub

# One value for each of L1, L2 and L3.
PerPhase = tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Flow:
    power_w: float
    currents_a: PerPhase

    def __sub__(self, other: "Flow") -> "Flow":
        return Flow(self.power_w - other.power_w, tuple(map(sub, self.currents_a, other.currents_a)))


NO_FLOW = Flow(0.0, (0.0, 0.0, 0.0))


def lowest(flows: Sequence[Flow]) -> Flow:
    """Returns the lowest power, and the lowest current on each phase. They may come from different flows."""
    by_phase = zip(*[flow.currents_a for flow in flows], strict=True)
    return Flow(min([flow.power_w for flow in flows]), tuple(map(min, by_phase)))


def highest(flows: Sequence[Flow]) -> Flow:
    """Returns the highest power, and the highest current on each phase."""
    by_phase = zip(*[flow.currents_a for flow in flows], strict=True)
    return Flow(max([flow.power_w for flow in flows]), tuple(map(max, by_phase)))


def total(flows: Sequence[Flow]) -> Flow:
    """Returns their sum."""
    by_phase = zip(NO_FLOW.currents_a, *[flow.currents_a for flow in flows], strict=True)
    return Flow(sum([flow.power_w for flow in flows], 0.0), tuple(map(sum, by_phase)))
