"""A DDLS step of 32 queues and 33 points: the warm model, beside the paper's dense form through linprog."""

import time

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import linprog

from dso_sim.programs.ddls import Scheduler, Situation, Terms, padded_codes, start_bounds

POINTS, ARRIVING, DRAINED = 33, 160, 230


def scenario_terms():
    return Terms([[1.0] * steps for steps in range(1, 33)], [0.1] * 32, horizon=32, longest_wait=32)


def run_scenario(decide, arrivals):
    """The cost with no control, and with `decide`. Supply is the expected load, swinging by a quarter."""
    codes, length = padded_codes(scenario_terms()), DRAINED + POINTS
    rate = 3.0 * (np.arange(length) < ARRIVING)
    supply = np.convolve(rate, codes.sum(axis=0))[:length] * (
        1 + 0.25 * np.sin(2 * np.pi * np.arange(length) / 48)
    )
    waiting, (load, uncontrolled), delay = np.zeros((32, POINTS), dtype=int), np.zeros((2, length)), 0
    for step in range(DRAINED):
        ahead = slice(step, step + POINTS)
        waiting = np.roll(waiting, 1, axis=1)
        waiting[:, 0] = arrivals() * (step < ARRIVING)
        uncontrolled[ahead] += waiting[:, 0] @ codes
        starts = decide(Situation(waiting, np.tile(rate[ahead], (32, 1)), supply[ahead], load[ahead].copy()))
        load[ahead] += starts @ codes
        left = np.maximum(0, np.cumsum(waiting[:, ::-1], axis=1) - starts[:, None])
        waiting = np.diff(left, axis=1, prepend=0)[:, ::-1]
        delay += waiting.sum()
    return np.abs(uncontrolled - supply).sum(), np.abs(load - supply).sum() + 0.1 * delay


def dense_form(terms):
    """Eq. 25's matrices. They never change, so building them is not timed."""
    codes = padded_codes(terms)
    queues, points = codes.shape
    difference = np.kron(np.eye(queues), np.eye(points) - np.eye(points, k=-1))
    gamma = np.hstack([toeplitz(code, np.zeros(points)) for code in codes]) @ difference
    return {
        "c": np.repeat([*-np.array(terms.delay_costs), terms.up_cost, terms.down_cost], points),
        "A_ub": np.hstack([-difference, np.zeros((queues * points, 2 * points))]),
        "b_ub": np.zeros(queues * points),
        "A_eq": np.hstack([gamma, -np.eye(points), np.eye(points)]),
    }


def dense_cost(terms, situation, form=None):
    fewest, most = start_bounds(terms, situation)
    deviations = np.tile([0, np.inf], (2 * len(situation.supply), 1))
    bounds = np.vstack([np.column_stack([fewest.ravel(), most.ravel()]), deviations])
    return linprog(
        **form or dense_form(terms), b_eq=situation.supply - situation.committed, bounds=bounds
    ).fun


def main():
    terms, rng, rows = scenario_terms(), np.random.default_rng(0), []
    scheduler, form = Scheduler(terms), dense_form(terms)

    def both(situation):
        began = time.perf_counter()
        starts = scheduler.starts(situation)
        between = time.perf_counter()
        gap = abs(dense_cost(terms, situation, form) - scheduler.objective)
        rows.append((between - began, time.perf_counter() - between, gap))
        return starts

    uncontrolled, scheduled = run_scenario(both, lambda: rng.poisson(3, 32))
    warm_s, dense_s, _ = np.mean(rows[:ARRIVING], axis=0)
    print(
        f"mean step: warm {1000 * warm_s:.1f} ms, dense {1000 * dense_s:.1f} ms; ratio {dense_s / warm_s:.1f}"
    )
    print(f"largest difference of the optima: {max(row[2] for row in rows):.1e}")
    print(f"cost {scheduled:.0f}, against {uncontrolled:.0f} with no control")


if __name__ == "__main__":
    main()
