"""The most charging time that a lawful operator can still take away. docs/charging.md has the argument."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from gateway.core.ev.control.current_steps import CurrentSteps
from gateway.core.limits.contract import Contract, used_wh
from gateway.core.limits.timeline import Timeline, overlapping
from gateway.core.model.curves import Point, concave_envelope, interpolate

# How the operator spends its budget: (seconds, mean cut in W) for each stretch of time up to a deadline.
Spending = list[tuple[float, float]]


@dataclass(frozen=True, slots=True)
class CompetingLoad:
    """The most that loads which come first may take in a window. A plan treats it as an extra cut."""

    peak_w: float = 0.0
    energy_wh: float = 0.0

    def __add__(self, other: "CompetingLoad") -> "CompetingLoad":
        return CompetingLoad(self.peak_w + other.peak_w, self.energy_wh + other.energy_wh)


def worst_spending(
    contract: Contract, timeline: Timeline, competing: CompetingLoad, now: float, until: float
) -> Spending:
    """Returns the most even way to spend all the budget there will be. Even is worst, as the harm is concave.

    Each whole window before `until` has a budget of its own. In the time before those, budget comes free as
    old limits slide out of the window, and the cuts follow the convex minorant of that curve.
    """
    known = _known_spendings(contract, _Same(timeline), now)
    if (competing, until) not in known:
        known[competing, until] = _work_out_spending(contract, timeline, competing, now, until)
    return known[competing, until]


class _Same:
    """A cache's key that is a timeline itself, since hashing a long one takes longer than the cache saves."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline

    def __hash__(self) -> int:
        return id(self.timeline)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.timeline is self.timeline


@lru_cache(maxsize=2)
def _known_spendings(
    contract: Contract, timeline: _Same, now: float
) -> dict[tuple[CompetingLoad, float], Spending]:
    """Returns the results so far for one decision, which asks several times for each car's deadline."""
    return {}


def _work_out_spending(
    contract: Contract, timeline: Timeline, competing: CompetingLoad, now: float, until: float
) -> Spending:
    if until <= now:
        return []
    whole_windows, first_s = divmod(until - now, contract.window_s)
    budget_wh = contract.budget_wh + competing.energy_wh
    free_budget = _free_budget_curve(contract, timeline, budget_wh, now, first_s)
    # The convex minorant of a curve is the concave envelope of its negative.
    corners = concave_envelope([(at, -free_ws) for at, free_ws in free_budget])
    spending = [(t1 - t0, (y0 - y1) / (t1 - t0)) for (t0, y0), (t1, y1) in pairwise(corners) if t1 > t0]
    return [*spending, (whole_windows * contract.window_s, budget_wh * 3600 / contract.window_s)]


def sure_s(spending: Spending, deepest_cut_w: float, steps: CurrentSteps, step: int) -> float:
    """Returns what that spending leaves at worst, as seconds of undisturbed charging on that step."""
    harm = _harm_curve(steps, step, deepest_cut_w)
    return sum(
        seconds * (1 - interpolate(harm, cut_w)) if cut_w > 0 else seconds for seconds, cut_w in spending
    )


def most_harmful_cut_w(contract: Contract, steps: CurrentSteps, cut_w: float) -> float:
    """Returns the least cut of at least `cut_w` that is a corner of the harm done to charging flat out."""
    corners = _harm_curve(steps, steps.top, contract.deepest_cut_w)
    return next((corner for corner, _ in corners if corner >= cut_w), corners[-1][0])


def _free_budget_curve(
    contract: Contract, timeline: Timeline, budget_wh: float, now: float, span_s: float
) -> list[Point]:
    """Returns (seconds from now, the budget in Ws that can be spent by then), for the next `span_s`."""
    free_ws = (budget_wh - used_wh(contract, timeline, now)) * 3600
    window_start = now - contract.window_s
    curve = [(0.0, 0.0)]
    for limit in timeline[overlapping(timeline, window_start, window_start + span_s)]:
        leaves_from_s = max(0.0, limit.start - window_start)
        leaves_until_s = min(span_s, limit.end - window_start)
        if leaves_from_s > 0:
            curve.append((leaves_from_s, max(0.0, free_ws)))
        free_ws += contract.cut_w(limit) * (leaves_until_s - leaves_from_s)
        curve.append((leaves_until_s, max(0.0, free_ws)))
    curve.append((span_s, max(0.0, free_ws)))
    return curve


@lru_cache(maxsize=1024)
def _harm_curve(steps: CurrentSteps, step: int, deepest_cut_w: float) -> list[Point]:
    """Returns (mean cut in W, share of charging lost), if the operator mixes its cuts in the worst way.

    A limit just under a step costs the whole step, and one just under the lowest stops the car.
    """
    points = [(0.0, 0.0)]
    for lost_step in range(step, -1, -1):
        cut_w = max(0.0, steps.capacity_w - steps.claims_w[lost_step])
        if cut_w < deepest_cut_w - 1e-6:
            left_w = steps.gains_w[lost_step - 1] if lost_step else 0.0
            points.append((cut_w, 1 - left_w / steps.gains_w[step]))
    return concave_envelope(points)
