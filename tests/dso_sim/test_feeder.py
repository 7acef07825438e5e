"""The QBAP study: the reference figures, the adaptive quota, the audit and the bound."""

from itertools import product

import numpy as np
import pytest

from dso_sim.studies import feeder
from dso_sim.studies.feeder import NEVER, Audit, Cars, Terms
from dso_sim.studies.peak_bound import least_peaks_kw
from testkit.algorithm1 import literal_qbap
from testkit.studies import means, scenario

THREE_HOURS = {"max_reduction": "3h", "quota": 3500}


@pytest.mark.parametrize(
    ("keys", "reference", "least_adaptive"),
    [({}, (11.7, 3.1, 15.7, 100), 13.0), (THREE_HOURS, (30.6, 20.2, 33.8, 96.6), 31.3)],
)
def test_the_papers_two_scenarios(keys, reference, least_adaptive):
    found = means("qbap", runs=3, **keys)
    ours = [found[f"{name}peak_reduction_pct"] for name in ("", "mcap.", "bound.")]
    assert (*ours, found["full_pct"]) == pytest.approx(reference, abs=0.5)
    assert found["uncontrolled.peak_mw"] == pytest.approx(121.65, abs=0.5)
    assert least_adaptive <= found["adaptive.peak_reduction_pct"] <= found["bound.tight_pct"]
    assert [found[f"{name}breaches"] for name in ("", "mcap.", "adaptive.")] == [0, 0, 0]
    mcap, binary = (found[f"steady_variance_kw2.{name}"] for name in ("mcap", "binary"))
    assert mcap == pytest.approx(found["steady_variance_kw2.mcap_theory"], rel=0.06)
    assert mcap < binary


@pytest.mark.parametrize("keys", [{}, THREE_HOURS])
@pytest.mark.parametrize(
    "surprise", [{"arrival": "17:00"}, {"arrival_sd": "40min"}, {"arrival_sd": "90min"}, {"cars": "80%"}]
)
def test_the_adaptive_quota_beats_the_fixed_one_when_the_forecast_is_wrong(keys, surprise):
    forecast = {"forecast.arrival": "18:00", "forecast.arrival_sd": "1h", "forecast.cars": "100%"}
    found = means("qbap", runs=1, compare="adaptive", **keys, **forecast, **surprise)
    assert found["adaptive.peak_reduction_pct"] > found["peak_reduction_pct"]


def test_the_adaptive_quota_is_causal():
    study = scenario("qbap", homes=2000, quota="auto").study
    cars, base = study.cars(np.random.default_rng(0)), list(study.base_loads_kw(np.random.default_rng(1)))

    def load_kw(cars):
        policy = feeder.Qbap(study.terms, 2000, feeder.AdaptiveQuota(study.forecast(), 5))
        return feeder.simulate(study.terms, cars, base, {"": policy})[1][""].cars_kw

    usual, other = load_kw(cars), load_kw(Cars(cars.arrival, cars.departure, cars.need * (cars.arrival < 72)))
    assert usual[:72].tolist() == other[:72].tolist()
    assert usual[72] > other[72]


@pytest.mark.parametrize("seed", range(5))
def test_it_is_algorithm_1_also_over_several_windows(seed, monkeypatch):
    monkeypatch.setattr(feeder, "_BLOCK", 16)
    rng, terms = np.random.default_rng(seed), Terms(4, 8, 3, 10, 45, 0.25)
    # Quarters, so that no rounding differs.
    needs, base = (np.float32(rng.integers(top, size=size) / 4) for top, size in ((900, 40), (17, (45, 40))))
    cars, quota = Cars(np.int16(rng.integers(20, size=40)), np.full(40, NEVER), needs), int(rng.integers(25))
    street = feeder.simulate(terms, cars, base, {"": feeder.Qbap(terms, 40, quota)})[1][""]
    assert street.cars_kw.tolist() == literal_qbap(terms, cars, base, quota)
    assert not street.audit.breached.any()


def test_the_audit_finds_each_kind_of_breach():
    audit = Audit(Terms(5, 10, 2, 4, 6, None), 4)
    cuts = [[10, 10, 0, 0, 10, 10], [0, 10, 10, 0, 1, 0], [0, 0, 0, 0, 0, 11], [5] * 6]
    for step, cuts_kw in enumerate(np.float32(cuts).T):
        audit.note(step, slice(None), cuts_kw)
    assert audit.breached.tolist() == [False, True, True, False]


@pytest.mark.parametrize("seed", range(10))
def test_no_lawful_schedule_is_below_the_bound(seed):
    rng, steps = np.random.default_rng(seed), 8
    cars = Cars(
        np.int16(rng.integers(3, size=3)), np.int16(rng.integers(4, 12, 3)), np.float32(rng.uniform(1, 5, 3))
    )

    def load(car, cut_at):
        serving = [
            cars.arrival[car] <= step < cars.departure[car] and step != cut_at for step in range(steps)
        ]
        return np.diff(np.minimum(np.cumsum(serving), cars.need[car]), prepend=0)

    base = rng.uniform(0, 1, steps)
    choices = [[load(car, cut_at) for cut_at in range(-1, steps)] for car in range(3)]
    best = min((base + sum(loads)).max() for loads in product(*choices))
    loose, tight = least_peaks_kw(Terms(0, 1, 1, steps, steps, None), cars, base)
    assert base.max() - 1e-9 <= loose <= tight <= best + 1e-6
