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
    """The fixed part of the program. Time counts in steps.

    Each queue has a code, which is the power that one of its loads draws in each step after it starts. Costs
    are per step: for a unit of power above (`up_cost`) or below (`down_cost`) the supply, and for a load that
    waits.
    """

    codes: Sequence[Sequence[float]]
    delay_costs: Sequence[float]
    horizon: int
    longest_wait: int
    up_cost: float = 1.0
    down_cost: float = 1.0
    capacity: float = np.inf


@dataclass(frozen=True)
class Situation:
    """The part of the program that changes with each step. Arrays over time have `horizon + 1` points."""

    # [queue, age]: how many have waited that many steps, up to the longest wait or more.
    waiting: Counts
    # [queue, time]: arrivals expected in each step to come. Column 0 is not used.
    expected: Floats
    supply: Floats
    # What the loads that have started will still draw.
    committed: Floats


def start_bounds(terms: Terms, situation: Situation) -> tuple[Floats, Floats]:
    """Returns, as [queue, point], the fewest and the most loads that may have started by each point."""
    waiting = situation.waiting
    expected = situation.expected
    points = np.arange(terms.horizon + 1)
    # No more can have started than have arrived.
    most = waiting.sum(axis=1, keepdims=True) + np.cumsum(expected, axis=1) - expected[:, :1]
    # By each point, the loads that are now at least this old reach the longest wait. A negative age stands
    # for loads that are still to arrive.
    due_ages = terms.longest_wait - points
    at_least_as_old = np.cumsum(waiting[:, ::-1], axis=1)[:, ::-1]
    overdue = np.where(
        due_ages > 0, at_least_as_old[:, np.maximum(due_ages, 0)], most[:, np.maximum(-due_ages, 0)]
    )
    # The terminal constraint: a load that arrives early enough to finish within the horizon must do so.
    last_start = np.array([[max(0, terms.horizon - len(code))] for code in terms.codes])
    must_finish = np.take_along_axis(most, last_start, axis=1) * (points >= last_start)
    return np.maximum(overdue, must_finish), most


def padded_codes(terms: Terms) -> Floats:
    """Returns the codes as [queue, point], each cut or padded with zeros to the horizon."""
    points = terms.horizon + 1
    return np.array(
        [np.pad(np.asarray(code[:points], float), (0, max(0, points - len(code)))) for code in terms.codes]
    )


class Scheduler:
    """Solves the program step after step. `objective` is the cost of the last optimum."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._codes = padded_codes(terms)
        self._highs = _build_model(terms, self._codes)
        self.objective = 0.0

    def starts(self, situation: Situation) -> Counts:
        """Returns how many loads of each queue start now. If the solver fails, only the overdue ones do."""
        terms = self._terms
        highs = self._highs
        queues, points = self._codes.shape
        fewest, most = start_bounds(terms, situation)
        highs.changeColsBounds(most.size, np.arange(most.size, dtype=np.int32), fewest.ravel(), most.ravel())
        # The rows of the power balance, then those of the capacity: see `_build_model`.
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
        return self._trim_to_capacity(np.rint(relaxed).astype(np.int64), overdue, situation.committed)

    def _trim_to_capacity(self, starts: Counts, overdue: Counts, committed: Floats) -> Counts:
        """Holds starts back until the load fits the feeder, beginning with the cheapest to delay.

        Neither rounding nor the terminal constraint may overload the feeder. Only overdue loads may.
        """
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


def release_threshold(stamps: Counts, starts: int, latest: int, at_most: bool = False) -> int:
    """Returns the stamp to broadcast so that about `starts` of the waiting loads start (Eq. 20).

    Loads with the same stamp start together, so the nearest possible count is taken; with `at_most`, the
    nearest that is not higher. No stamp after `latest` is released.
    """
    distinct, counts = np.unique(stamps[stamps <= latest], return_counts=True)
    # [k]: how many loads start if the first k distinct stamps are released.
    released = np.concatenate([[0], np.cumsum(counts)])
    miss = np.where(at_most & (released > starts), np.inf, np.abs(released - starts))
    first_held = int(np.argmin(miss))
    return int(distinct[first_held]) - 1 if first_held < len(distinct) else latest


def _build_model(terms: Terms, codes: Floats) -> highspy.Highs:
    """Builds the linear program, with bounds that `Scheduler.starts` sets for each step.

    Its columns come in blocks of one for each point: d for each queue, then the power above the supply, below
    the supply, and above the capacity.
    """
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
    # The power balance: the new load, less what is above the supply, plus what is below, is the free supply.
    for point in range(points):
        edges = zip(*np.nonzero(differences[:, : point + 1]), strict=True)
        load = {int(queue * points + point - lag): float(differences[queue, lag]) for queue, lag in edges}
        add_row(load | {up + point: -1.0, down + point: 1.0}, 0.0)
    # The capacity: what exceeds it must be counted as overload.
    for point in range(points):
        add_row({up + point: 1.0, down + point: -1.0, over + point: -1.0}, np.inf)
    # Cumulative starts never fall.
    for column in range(queues * points):
        if column % points:
            add_row({column: 1.0, column - 1: -1.0}, np.inf)
    return highs
