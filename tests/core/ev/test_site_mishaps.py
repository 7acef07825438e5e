"""Shared sites with every feature at once, whose cars and chargers misbehave at random."""

import random
from dataclasses import replace
from datetime import time
from math import inf

import pytest

from gateway.core.ev.efficiency import TYPICAL_CAR, quadratic
from gateway.core.limits.contract import Contract
from gateway.core.settings import (
    POLICIES,
    Appliance,
    Battery,
    Charger,
    Feed,
    Heater,
    Mains,
    PhaseSwitch,
    Usual,
)
from testkit.bench import HOUR, BenchCar, house
from testkit.sunny import SunnyBench, priced


def any_charger(rng, name):
    phases = rng.choice([1, 3, 3])
    return Charger(
        name,
        phases=phases,
        max_current_a=rng.choice([6, 16, 32]),
        step_a=rng.choice([0.1, 1, 4]),
        efficiency=rng.choice([TYPICAL_CAR, quadratic(0.9, 0.3, 22_080)]),
        policy=rng.choice(POLICIES),
        min_pause_s=rng.choice([0, 300]),
        min_run_s=rng.choice([0, 300]),
        margin_s=rng.choice([0, 900]),
        usual=rng.choice([None, Usual(15_000, time(7))]),
        failsafe_a=rng.choice([0, 0, 6]),
        watchdog_s=rng.choice([60, inf]),
        in_ddls=rng.random() < 0.1,
        lines=rng.choice([(), tuple(rng.sample([1, 2, 3], phases))]),
        phase_switch=PhaseSwitch() if name == "bay0" and phases == 3 and rng.random() < 0.3 else None,
        priority=rng.randrange(2),
    )


def any_bench(rng):
    chargers = [any_charger(rng, f"bay{number}") for number in range(rng.randint(2, 4))]
    contract = Contract(rng.choice([4500, 11_040, 30_000]), rng.choice([0, 4200]), HOUR, 24 * HOUR)
    home = replace(
        house(*chargers, contract=rng.choice([None, contract, contract])),
        heaters=(Heater("boiler", 3000),) if rng.random() < 0.4 else (),
        appliances=(Appliance("washer"),) if rng.random() < 0.4 else (),
        mains=rng.choice([None, None, Mains(usable_a=rng.choice([7, 24, inf]), stale_s=1000)]),
        can_be_limited=rng.random() < 0.8,
        feed=rng.choice([None, Feed(rng.choice([6, 20, 40]), rng.choice([inf, 5, 20]))]),
    )
    cars = [BenchCar(rng.randint(1, charger.phases)) for charger in chargers]
    prices = priced(*(rng.uniform(-0.05, 0.4) for _ in range(rng.choice([3, 30]))))
    return SunnyBench(home, *cars, prices=prices, first_visit=rng.random() < 0.5, tick_s=200)


def upset(rng, bench):
    name, car = rng.choice(list(bench.cars.items()))
    battery = rng.choice([None, Battery(60_000, 0.7)])
    field, value = rng.choice(
        [
            ("plugged", rng.random() < 0.7),
            ("offline", rng.random() < 0.4),
            ("asleep", rng.random() < 0.4),
            ("stuck_a", rng.choice([None, None, 10])),
            ("ceiling", lambda _, most_w=rng.choice([500, 3000, 1e9]): most_w),  # noqa: B008
        ]
    )
    setattr(car, field, value)
    if rng.random() < 0.6:
        bench.want(rng.choice([0.001, 1, 15]), rng.choice([0.02, 1, 4, 30]), name, battery)
    if rng.random() < 0.3:
        bench.limit(rng.choice([0, 1500, 4200, 9000]), rng.choice([0.02, 1]))
    bench.sun_w, bench.meter_works = rng.choice([0, 6000, -5000]), rng.random() < 0.9


def check(bench):
    last = bench.look().last
    claims = [(last.claims[name], command) for name, command in last.chargers.items()]
    for name in bench.cars:
        outlook = bench.outlook(name)
        if outlook and outlook.verdict == "guaranteed":
            assert outlook.guaranteed_by <= last.state.chargers[name].session.target.deadline
        if forecast := bench.forecast(name):
            assert all(bench.now <= start < end for start, end, _ in forecast.runs)
    # What a charger takes against its orders is not the allocation's to answer for.
    offered_w = sum(
        command.current_a * last.state.chargers[name].session.car.phases * 230
        for name, (claim, command) in zip(last.chargers, claims, strict=True)
        if command.current_a and not claim.stuck_w
    )
    assert offered_w <= last.capacity.power_w + 1e-3


def play(seed, rounds=12):
    rng = random.Random(seed)
    bench = any_bench(rng)
    for _ in range(rounds):
        upset(rng, bench)
        check(bench.run(rng.choice([0.004, 0.03, 0.2])))


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 26))]
)
def test_decisions_plans_and_outlooks_hold_together(seed):
    play(seed)
