"""A DDLS step of 32 queues and 33 points: the warm model, beside the paper's dense form through linprog."""

import time

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import linprog

from dso_sim.programs.ddls import Scheduler, padded_codes, start_bounds
from dso_sim.studies.scenario import load_scenario
from dso_sim.studies.scheduling import simulate_ddls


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
    study, rng, rows = load_scenario("ddls", {}).study, np.random.default_rng(0), []
    terms = study.cell.terms
    scheduler, form = Scheduler(terms), dense_form(terms)

    def both(situation):
        began = time.perf_counter()
        starts = scheduler.starts(situation)
        between = time.perf_counter()
        gap = abs(dense_cost(terms, situation, form) - scheduler.objective)
        rows.append((between - began, time.perf_counter() - between, gap))
        return starts

    simulate_ddls(study.cell, study.arrivals(rng), study.keys.stamps, rng, both)
    warm_s, dense_s, _ = np.mean(rows[: study.keys.steps], axis=0)
    print(
        f"mean step: warm {1000 * warm_s:.1f} ms, dense {1000 * dense_s:.1f} ms; ratio {dense_s / warm_s:.1f}"
    )
    print(f"largest difference of the optima: {max(row[2] for row in rows):.1e}")


if __name__ == "__main__":
    main()
