"""Seeded nights with a car whose phases the gateway has yet to see."""

import random
from dataclasses import replace
from math import inf

import pytest

from gateway.core.ev.session import ChargerState
from gateway.core.limits.contract import Contract
from gateway.core.settings import Heater, Mains, PhaseSwitch
from testkit.bench import HOUR, BenchCar, house, lossless
from testkit.sunny import SunnyBench, priced


def night(seed, policy):
    """With some sun, a charger that is silent for a moment, and the whole budget spent at once."""
    rng = random.Random(seed)
    phases, max_a = rng.choice([1, 1, 1, 2, 3]), rng.choice([16, 16, 32])
    fuse_a = rng.choice([inf, 10, 13, 20])
    charger = lossless(
        policy=policy,
        max_current_a=max_a,
        phase_switch=rng.choice([None, PhaseSwitch()]),
        min_run_s=rng.choice([0, 300]),
        min_pause_s=rng.choice([60, 300, 1800]),
    )
    contract = Contract(690 * max_a, rng.choice([0, 4200]), rng.choice([0.25, 0.5, 1]) * HOUR, 24 * HOUR)
    home = house(charger, contract=contract, heaters=rng.choice([(), (Heater("boiler", 3000),)]))
    prices = priced(*[rng.uniform(0.4, 0.42) - 0.02 * hour for hour in range(16)])
    home = replace(home, mains=Mains(usable_a=fuse_a, stale_s=1000))
    bench = SunnyBench(home, BenchCar(phases), prices=prices, tick_s=120)
    earlier_w = rng.choice([(), (230.0 * phases * max_a,), (690.0 * max_a, 230.0 * phases * max_a)])
    bench.state = replace(bench.state, chargers={"garage": ChargerState(earlier_w=earlier_w)})
    hours, cut_h = rng.uniform(8, 13), contract.max_reduction_s / HOUR * 0.999
    bench.want(rng.uniform(0.4, 0.8) * hours * 0.23 * phases * min(max_a, fuse_a), hours)
    deadline, bench.sun_w = bench.now + hours * HOUR, rng.choice([0, 2000, 5000])
    bench.run(rng.uniform(0.1, 2)).sun_w = 0
    bench.run(rng.uniform(0, 3)).car.offline = rng.random() < 0.5
    bench.run(0.07).car.offline = False
    bench.run(rng.uniform(0.9, 1) * ((deadline - bench.now) / HOUR - cut_h)).limit(
        contract.min_power_w, cut_h
    )
    return bench.run((deadline - bench.now) / HOUR)


@pytest.mark.parametrize("policy", ["cheapest", "solar"])
def test_waiting_never_makes_it_late(policy):
    outlooks = {seed: night(seed, policy).outlook() for seed in range(15)}
    assert {seed: one for seed, one in outlooks.items() if (one.verdict, one.late_s) != ("ready", 0)} == {}
