"""The operator's decisions, against figures from independent implementations of the papers."""

import numpy as np
import pytest

from benchmarks.ddls import dense_cost
from dso_sim.programs import pdr
from dso_sim.programs.admission import Control, cap_for, choose_admitted
from dso_sim.programs.ddls import Scheduler, Situation, Terms, release_threshold
from dso_sim.programs.pdr import LoadClass, Prices
from gateway.core.programs.broadcasts import PdrSignal
from gateway.core.programs.pdr import drawn_share

PRICES = Prices(shortfall=0.32)


@pytest.mark.parametrize(
    ("bound", "sd", "epsilon", "cap"),
    [(3000, 0, 0.05, 2000), (3000, 0.5, 0.05, 1975), (3000, 0.5, 0.01, 1965), (100, 1, 0.001, 51)],
)
def test_the_admission_cap(bound, sd, epsilon, cap):
    assert cap_for(bound, 1.5, sd, epsilon) == cap


def test_control_begins_a_cycle_early_and_ends_at_once_or_on_a_ramp():
    times = [9, 10, 199, 200, 230]
    assert Control(5, 100, 200, 90).cap_at(times).tolist() == [np.inf, 5, 5, np.inf, np.inf]
    assert Control(5, 100, 200, 90, ramp_per_s=0.1).cap_at(times).tolist() == [np.inf, 5, 5, 5, 8]


def test_first_come_first_served():
    arrivals = np.array([30.0, 10.0, 20.0])
    assert [choose_admitted(arrivals, 3, cap).tolist() for cap in (2, 5, np.inf)] == [[], [1, 2], [1, 2, 0]]


def test_the_warm_sparse_model_has_the_optimum_of_the_papers_dense_one():
    rng = np.random.default_rng(0)
    terms = Terms(
        [rng.uniform(0, 2, steps).tolist() for steps in (1, 3, 6)], [0.05, 0.1, 0.3], 10, 4, 1.0, 0.4
    )
    scheduler = Scheduler(terms)
    for _ in range(20):
        situation = Situation(
            rng.poisson(1, (3, 5)), rng.uniform(0, 2, (3, 11)), *rng.uniform(0, 15, (2, 11))
        )
        scheduler.starts(situation)
        assert scheduler.objective == pytest.approx(dense_cost(terms, situation))


def starts(waiting, supply, **terms):
    terms = Terms(
        **{"codes": [[1, 1]] * 2, "delay_costs": [0.01] * 2, "horizon": 6, "longest_wait": 3} | terms
    )
    return (
        Scheduler(terms)
        .starts(Situation(np.array(waiting), np.zeros((2, 7)), np.array(supply), np.zeros(7)))
        .tolist()
    )


def test_loads_wait_for_supply_but_no_longer_than_the_longest_wait():
    assert starts([[4, 0, 0, 0], [0, 0, 0, 2]], [0, 0, 9, 9, 9, 9, 9]) == [0, 2]


def test_the_dearer_queue_goes_first_and_the_feeder_is_not_overloaded():
    assert starts([[5, 0, 0, 0]] * 2, [99] * 7, delay_costs=[0.01, 0.5], capacity=6.6) == [1, 5]


def test_the_release_threshold():
    stamps = np.array([10, 12, 12, 12, 15, 40])
    assert [release_threshold(stamps, count, latest=31) for count in (0, 1, 3, 6)] == [9, 11, 14, 31]
    assert release_threshold(stamps, 3, latest=31, at_most=True) == 11


@pytest.mark.parametrize(
    ("scheme", "z", "figures"),
    [
        ("cu", 0, (2000, 1000, 2026.6144, 77.34405)),
        ("br", 0.25, (1500, 1500, 1532.5959, 56.74714)),
        ("cu", 0.5, (1500, 666.6667, 1521.7306, 57.83142)),
        ("du", 2, (1500, 770.8333, 1523.3667, 57.66815)),
    ],
)
def test_the_newsvendors_plan(scheme, z, figures):
    loads = LoadClass(scheme, 1000, 2, 1)
    plan = pdr.evaluate([loads], [z], PRICES, None)
    assert (*pdr.demand(loads, z), plan.supply_kw, plan.profit) == pytest.approx(figures, abs=1e-4)


@pytest.mark.parametrize(
    ("scheme", "z", "profit"), [("br", 0.107425, 68.10292), ("cu", 0.212672, 68.88099), ("du", 1, 66.84873)]
)
def test_the_signal_for_a_given_supply(scheme, z, profit):
    decision = pdr.decide([LoadClass(scheme, 1000, 2, 1)], PRICES, 1800)
    assert (*decision.z, decision.profit) == pytest.approx((z, profit), abs=1e-5)


def test_cheap_shortfalls_call_for_no_signal_and_no_plan():
    loads = [LoadClass("cu", 1000, 2, 1)]
    assert pdr.decide(loads, Prices(0.11), 1800).z == (0,)
    assert pdr.decide(loads, Prices(0.07)).supply_kw == 0


def test_two_halves_decided_together_are_the_whole():
    whole = pdr.decide([LoadClass("cu", 1000, 2, 1)], PRICES, 1800)
    assert pdr.decide([LoadClass("cu", 500, 2, 1)] * 2, PRICES, 1800).profit == pytest.approx(
        whole.profit, abs=1e-4
    )


def test_opt_outs_are_estimated_and_call_for_a_stronger_signal():
    assert pdr.estimate_opt_out_share("br", 1, [0.5] * 40, 2, None, 12) == pytest.approx(1 / 7, abs=0.015)
    assert [pdr.estimate_opt_out_share("br", 1, [1] * count, 12, 0.5, 4) for count in range(1, 6)] == [
        0,
        1,
        1,
        1,
        0,
    ]
    (z,) = pdr.decide([LoadClass("br", 1000, 2, 1, opted_out=0.5)], PRICES, 1800).z
    assert z == pytest.approx(2 * 0.107425, abs=0.005)


@pytest.mark.parametrize(("scheme", "z"), [("br", 0.3), ("du", 3), ("cu", 0.7)])
def test_the_operator_models_the_draw_that_homes_make(scheme, z):
    uniform = np.linspace(0, 0.999, 50)
    homes = [drawn_share(PdrSignal(0, 0, 1, scheme, z, 4), value) for value in uniform]
    assert pdr.shares(scheme, z, 4, uniform).tolist() == homes
