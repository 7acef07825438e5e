"""Quick versions of `dso-sim reproduce`, against figures from a separate implementation."""

import numpy as np
import pytest

from dso_sim.programs.admission import Control, choose_admitted
from dso_sim.studies.queueing import started_by
from testkit.studies import means


@pytest.mark.parametrize(
    ("demand", "costs"),
    [(0.1, (0.716, 0.722, 0.910)), (0.3, (0.755, 0.778, 0.892)), (0.5, (0.815, 0.859, 0.888))],
)
def test_threshold_charging(demand, costs):
    found = means("threshold", demand=demand, runs=300)
    ours = [found[f"relative_cost.{name}"] for name in ("omniscient", "threshold", "greedy")]
    assert ours == pytest.approx(costs, abs=0.004)
    assert (found["out_of_order"], found["missed"]) == (0, 0)


def test_runs_that_no_policy_can_fill_give_no_cost():
    assert means("threshold", demand="100%", runs=5) == {"filled_pct": 0}


@pytest.mark.parametrize(
    ("users", "reduction", "duration", "cap", "wait"),
    [
        (30000, "500 kW", "180min", 5966, 21.7),
        (10000, "100 kW", "180min", 2033, 19.2),
        (3000, "100 kW", "180min", 563, 28.5),
        (3000, "500 kW", "60min", 296, 48.2),
        (8000, "1 MW", "180min", 1013, 72.5),
        (3000, "500 kW", "180min", 296, 91.1),
    ],
)
def test_admission_waits(users, reduction, duration, cap, wait):
    found = means("admission", users=users, reduction=reduction, duration=duration, runs=50)
    assert (found["cap"], found["peak_during"]) == (cap, cap)
    assert found["model_wait_min"] == pytest.approx(wait, abs=0.2)
    assert found["mean_wait_min"] == pytest.approx(wait, abs=1)


@pytest.mark.parametrize(
    ("ramp", "peak"), [({}, 2995), ({"ramp_per_minute": 10}, 2654), ({"ramp_per_minute": 5}, 2507)]
)
def test_the_rebound_after_admission_control(ramp, peak):
    found = means("admission", users=10000, cap=2200, duration="2h", runs=40, **ramp)
    assert (found["peak_after"], found["uncontrolled.at_end"]) == pytest.approx((peak, 2850), abs=30)


def test_an_error_in_the_rate_matters_and_one_in_the_cycle_hardly():
    usual, more, fewer, spread = (
        means("admission", users=3000, runs=40, **keys)["mean_wait_min"]
        for keys in ({}, {"rate_error": "10%"}, {"rate_error": "-10%"}, {"cycle_spread": "30min"})
    )
    assert fewer + 4 < usual < more - 4
    assert spread == pytest.approx(usual, abs=1)


@pytest.mark.parametrize("seed", range(5))
def test_the_study_admits_as_the_live_operator_does(seed):
    rng = np.random.default_rng(seed)
    arrivals, cycles = np.sort(rng.integers(300, size=150)), rng.integers(15, 40, size=150)
    caps, starts = Control(rng.integers(12), 100, 200, 30, 0.1).cap_at(np.arange(400)), np.full(150, np.inf)
    for now, cap in enumerate(caps):
        waiting = np.flatnonzero((arrivals <= now) & (starts == np.inf))
        running = ((starts <= now) & (now < starts + cycles)).sum()
        starts[waiting[choose_admitted(arrivals[waiting], running, cap)]] = now
    started, _ = started_by(np.cumsum(np.bincount(arrivals, minlength=400)), cycles, caps)
    assert started.tolist() == [(starts <= now).sum() for now in range(400)]


def test_ddls_with_exactly_three_arrivals():
    found = means("ddls", poisson="false", runs=1)
    assert (found["cost.uncontrolled"], found["cost.bound"]) == pytest.approx((40529.58, 6795.55), abs=0.01)
    assert 6795.55 < found["cost.scheduled"] <= 7100


def test_ddls_with_random_arrivals():
    found = means("ddls", runs=2)
    assert found["saving_pct"] == pytest.approx(77, abs=4)
    assert found["mean_delay_steps"] == pytest.approx(1.5, abs=0.4)
    assert 0 < found["bound_gap_pct"] <= 15
    assert found["max_delay_steps"] <= 32
    assert found["one_price.peak_ratio"] == pytest.approx(2.5, abs=0.1)
    # 96 arrivals in 900 s, each one of 32 queues and 64 stamps.
    assert found["bits_per_s.homes"] == pytest.approx(96 * 11 / 900)


SMALL_CELL = {
    "durations": 6,
    "horizon": 12,
    "longest_wait": 6,
    "steps": 48,
    "swing_steps": 12,
    "runs": 3,
    "compare": "none",
}


def test_many_schedulers_save_less_than_one_and_a_dear_delay_is_shorter():
    split, dear = means("ddls", schedulers=6, **SMALL_CELL), means("ddls", delay_cost=1, **SMALL_CELL)
    assert 0 < split["saving_pct"] < split["central.saving_pct"]
    assert dear["mean_delay_steps"] < split["mean_delay_steps"] / 2


def test_pdr_gains_much_on_the_weak_plan_and_little_on_the_good_one():
    found = means("pdr", schemes="[cu, br]", runs=3)
    # The tolerances of 20 runs, widened for 3.
    assert found["baseline.profit"] == pytest.approx(495, abs=90)
    assert (found["cu.profit"], found["br.profit"]) == pytest.approx((777, 772), abs=30)
    assert (found["cu.temperature_shift_c"], found["br.temperature_shift_c"]) == pytest.approx(
        (0.06, 0.07), abs=0.02
    )
    assert found["good_plan.baseline.profit"] == pytest.approx(714, abs=45)
    assert 0 < found["good_plan.cu.gain_pct"] < 12


def test_pdr_classes_whose_loads_opt_out_give_less():
    keys = {
        "classes.a.loads": 100,
        "classes.b.loads": 100,
        "schemes": "du",
        "q": 1,
        "plans": "weak",
        "runs": 1,
    }
    willing = means("pdr", **keys)
    wary = means("pdr", **keys, **{"opt_out.min_share": "99%", "opt_out.periods": 24})
    assert wary["du.opted_out_pct"] > 5
    assert wary["baseline.profit"] == willing["baseline.profit"]
    assert wary["du.reserve_kwh"] > willing["du.reserve_kwh"]
