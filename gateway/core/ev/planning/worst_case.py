"""The most charging time that a lawful operator can still take away. docs/charging.md has the argument."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from gateway.core.ev.control.current_steps import Ladder
from gateway.core.limits.contract import Contract, used_wh
from gateway.core.limits.timeline import Timeline, overlapping
from gateway.core.model.curves import Point, concave_envelope, interpolate

# (seconds, mean cut in W) for each stretch up to a deadline.
Spending = list[tuple[float, float]]


@dataclass(frozen=True, slots=True)
class Rivals:
    """What the home's other loads may take in a window. To the car that is a cut like the operator's."""

    peak_w: float = 0.0
    energy_wh: float = 0.0

    def __add__(self, other: "Rivals") -> "Rivals":
        return Rivals(self.peak_w + other.peak_w, self.energy_wh + other.energy_wh)


def worst_spending(
    contract: Contract, timeline: Timeline, rivals: Rivals, now: float, until: float
) -> Spending:
    """The most even way to spend all the budget there will be; even is worst, as the harm is concave.

    Each whole window before `until` has a budget of its own. In the time before those, budget becomes free
    as old limits slide out of the window, and the cuts follow the convex minorant of that curve.
    """
    if until <= now:
        return []
    window = contract.window_s
    windows, first_s = divmod(until - now, window)
    budget_wh = contract.budget_wh + rivals.energy_wh
    free_ws = (budget_wh - used_wh(contract, timeline, now)) * 3600
    oldest = now - window
    # Negated, so that the concave envelope gives the convex minorant.
    curve = [(0.0, 0.0)]
    for limit in timeline[overlapping(timeline, oldest, oldest + first_s)]:
        start, end = max(0.0, limit.start - oldest), min(first_s, limit.end - oldest)
        if start > 0:
            curve.append((start, -max(0.0, free_ws)))
        free_ws += contract.cut_w(limit) * (end - start)
        curve.append((end, -max(0.0, free_ws)))
    curve.append((first_s, -max(0.0, free_ws)))
    corners = concave_envelope(curve)
    spending = [(t1 - t0, (y0 - y1) / (t1 - t0)) for (t0, y0), (t1, y1) in pairwise(corners) if t1 > t0]
    return [*spending, (windows * window, budget_wh * 3600 / window)]


def usable_s(spending: Spending, deepest_cut_w: float, ladder: Ladder, rung: int) -> float:
    """What is left in the worst case, as seconds of undisturbed charging on that rung."""
    harm = _harm(ladder, rung, deepest_cut_w)
    return sum(
        seconds * (1 - interpolate(harm, cut_w)) if cut_w > 0 else seconds for seconds, cut_w in spending
    )


def most_harmful_cut_w(contract: Contract, ladder: Ladder, cut_w: float) -> float:
    """The least cut of at least `cut_w` that is a corner of the harm done to charging flat out."""
    corners = _harm(ladder, ladder.top, contract.deepest_cut_w)
    return next((corner for corner, _ in corners if corner >= cut_w), corners[-1][0])


@lru_cache(maxsize=512)
def _harm(ladder: Ladder, rung: int, deepest_cut_w: float) -> list[Point]:
    """The share of charging lost against the mean cut, if the operator mixes its cuts in the worst way.

    A limit a hair under a rung costs the whole step, and one a hair under the lowest stops the car.
    """
    points = [(0.0, 0.0)]
    for lost in range(rung, -1, -1):
        cut_w = max(0.0, ladder.room_w - ladder.claims_w[lost])
        if cut_w < deepest_cut_w - 1e-6:
            left_w = ladder.gains_w[lost - 1] if lost else 0.0
            points.append((cut_w, 1 - left_w / ladder.gains_w[rung]))
    return concave_envelope(points)
