"""Digital direct load scheduling: the paper's model-predictive linear program (Eq. 25), on one warm model.

The variables are each queue's cumulative starts d(l) at T + 1 points. Since load is the starts convolved with
the code, it is also d convolved with the code's differences, which are mostly zero. From one step to the next
only bounds change, so the solver goes on from its last basis.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]

# Load above the feeder's capacity is a cost, so that a longest wait can never make the program infeasible.
_OVERLOAD_FACTOR = 1000.0


@dataclass(frozen=True)
class Terms:
    """Costs are per step: for a unit of power above or below the supply, and for a load that waits."""

    codes: Sequence[Sequence[float]]
    delay_costs: Sequence[float]
    horizon: int
    longest_wait: int
    up_cost: float = 1.0
    down_cost: float = 1.0
    capacity: float = np.inf


@dataclass(frozen=True)
class Situation:
    """Arrays over time have `horizon + 1` points, from now."""

    # [queue, age]: how many have waited that many steps, up to the longest wait or more.
    waiting: Counts
    # [queue, time]: arrivals expected in each step to come. Column 0 is not used.
    expected: Floats
    supply: Floats
    # What the loads that have started will still draw.
    committed: Floats


def start_bounds(terms: Terms, situation: Situation) -> tuple[Floats, Floats]:
    """The fewest and the most that each queue may have started by each point."""
    waiting, points = situation.waiting, terms.horizon + 1
    most = (
        waiting.sum(axis=1, keepdims=True) + np.cumsum(situation.expected, axis=1) - situation.expected[:, :1]
    )
    at_least_as_old = np.cumsum(waiting[:, ::-1], axis=1)[:, ::-1]
    ages = terms.longest_wait - np.arange(points)
    fewest = np.where(ages > 0, at_least_as_old[:, np.maximum(ages, 0)], most[:, np.maximum(-ages, 0)])
    # The terminal constraint: what arrives early enough to finish within the horizon, does.
    last = np.array([[max(0, terms.horizon - len(code))] for code in terms.codes])
    finishing = np.take_along_axis(most, last, axis=1) * (np.arange(points) >= last)
    return np.maximum(fewest, finishing), most


def padded_codes(terms: Terms) -> Floats:
    points = terms.horizon + 1
    return np.array(
        [np.pad(np.asarray(code[:points], float), (0, max(0, points - len(code)))) for code in terms.codes]
    )


class Scheduler:
    def __init__(self, terms: Terms) -> None:
        self._terms, self._codes = terms, padded_codes(terms)
        self._highs = _model(terms, self._codes)
        self.objective = 0.0

    def starts(self, situation: Situation) -> Counts:
        """How many of each queue start now, oldest first."""
        terms, highs = self._terms, self._highs
        queues, points = self._codes.shape
        fewest, most = start_bounds(terms, situation)
        highs.changeColsBounds(most.size, np.arange(most.size, dtype=np.int32), fewest.ravel(), most.ravel())
        free = situation.supply - situation.committed
        rows = np.arange(2 * points, dtype=np.int32)
        lower = np.concatenate([free, np.full(points, -np.inf)])
        upper = np.concatenate([free, terms.capacity - situation.supply])
        highs.changeRowsBounds(len(rows), rows, lower, upper)  # type: ignore[attr-defined]
        highs.run()
        overdue = situation.waiting[:, terms.longest_wait :].sum(axis=1)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            return np.asarray(overdue, dtype=np.int64)
        self.objective = highs.getObjectiveValue()
        relaxed = np.array(highs.getSolution().col_value[: queues * points : points])
        return self._within_capacity(np.rint(relaxed).astype(np.int64), overdue, situation.committed)

    def _within_capacity(self, starts: Counts, overdue: Counts, committed: Floats) -> Counts:
        """Neither rounding nor the terminal constraint may overload the feeder; only a longest wait may."""
        load = committed + starts @ self._codes
        for queue in np.argsort(self._terms.delay_costs, kind="stable"):
            if load.max() <= self._terms.capacity:
                break
            code = self._codes[queue]
            excess = np.max((load - self._terms.capacity)[code > 0] / code[code > 0], initial=0.0)
            held = max(0, min(int(np.ceil(excess - 1e-9)), starts[queue] - overdue[queue]))
            starts[queue] -= held
            load -= held * code
        return starts


def threshold(stamps: Counts, starts: int, latest: int, at_most: bool = False) -> int:
    """Eq. 20: the stamp to broadcast. Loads with one stamp go together, so the count is only approached."""
    values, counts = np.unique(stamps[stamps <= latest], return_counts=True)
    released = np.concatenate([[0], np.cumsum(counts)])
    groups = int(np.argmin(np.where(at_most & (released > starts), np.inf, np.abs(released - starts))))
    return int(values[groups]) - 1 if groups < len(values) else latest


def _model(terms: Terms, codes: Floats) -> highspy.Highs:
    """Columns: d by queue, then power above supply, below it, and above capacity."""
    queues, points = codes.shape
    overload_cost = _OVERLOAD_FACTOR * (terms.up_cost + terms.down_cost + max(terms.delay_costs) * points)
    costs = np.repeat(
        [*(-cost for cost in terms.delay_costs), terms.up_cost, terms.down_cost, overload_cost], points
    )
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    # A warm start needs some 80 pivots: too few to repay exact edge weights, or perturbing the costs.
    highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
    highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 0.0)
    # Without perturbation it could cycle, in theory; then only the overdue loads start in that step.
    highs.setOptionValue("simplex_iteration_limit", 100 * len(costs))
    highs.addVars(len(costs), np.zeros(len(costs)), np.full(len(costs), np.inf))
    highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

    def add_row(entries: dict[int, float], upper: float) -> None:
        highs.addRow(
            0.0, upper, len(entries), np.array([*entries], dtype=np.int32), np.array([*entries.values()])
        )

    up, down, over = (points * (queues + block) for block in range(3))
    differences = np.diff(codes, axis=1, prepend=0.0)
    for point in range(points):
        edges = zip(*np.nonzero(differences[:, : point + 1]), strict=True)
        load = {int(queue * points + point - lag): float(differences[queue, lag]) for queue, lag in edges}
        add_row(load | {up + point: -1.0, down + point: 1.0}, 0.0)
    for point in range(points):
        add_row({up + point: 1.0, down + point: -1.0, over + point: -1.0}, np.inf)
    for column in range(queues * points):
        if column % points:
            add_row({column: 1.0, column - 1: -1.0}, np.inf)
    return highs
