"""Never above a limit, and on time whenever charging flat out would have been."""

import random
from dataclasses import replace
from itertools import product

import pytest

from gateway.core.ev.efficiency import TYPICAL_CAR, Formula, Table, quadratic
from gateway.core.limits.contract import Contract
from gateway.core.settings import Charger
from testkit.bench import HOUR, house, lossless
from testkit.oracle import charged, flat_out_wh, is_lawful, made_lawful, stays_within

BUMPY = Table(((1400, 0.7), (4200, 0.9), (6000, 0.8), (8000, 0.93), (11000, 0.85), (22000, 0.8)))


def any_house(rng, slot_s):
    phases, max_a = rng.randint(1, 3), rng.choice([10, 16, 32])
    full_w = phases * 230 * max_a
    charger = Charger(
        "garage",
        phases=phases,
        max_current_a=max_a,
        step_a=rng.choice([0.1, 1, 1, 2]),
        efficiency=rng.choice([Formula(1), TYPICAL_CAR, BUMPY, *[quadratic(0.9, 0.3, full_w)] * 2]),
        min_pause_s=rng.choice([0, 0, slot_s, 3 * slot_s]),
        margin_s=rng.choice([0, 0, 900]),
    )
    max_w = rng.choice([full_w, full_w, full_w * 1.5, full_w * 0.8])
    window = rng.randint(12, 60)
    reduction = rng.randint(1, window // 2)
    contract = Contract(max_w, rng.choice([0, 0, 0.2, 0.45]) * max_w, reduction * slot_s, window * slot_s)
    return house(charger, contract=contract)


def hostile_wishes(rng, charger, slots):
    """Runs of cuts a hair under a current step, often saved up for the end."""
    per_amp = charger.phases * 230
    levels = [0, 6 * per_amp - 1, 6 * per_amp - 1, rng.randint(7, int(charger.max_current_a)) * per_amp - 1]
    wishes = [1e9] * rng.choice([0, rng.randint(0, slots)])
    longest, calm = rng.choice([1, 4, 40]), rng.choice([0, 0.3, 0.7])
    while len(wishes) < slots:
        wishes += [1e9 if rng.random() < calm else rng.choice(levels)] * rng.randint(1, longest)
    return wishes[:slots]


def hostile_case(seed):
    rng = random.Random(seed)
    slot_s = rng.choice([120, 300])
    home = any_house(rng, slot_s)
    before, during = rng.choice([0, rng.randint(1, 60)]), rng.randint(3, 120)
    wishes = hostile_wishes(rng, home.chargers[0], before) + hostile_wishes(rng, home.chargers[0], during)
    signal = made_lawful(home.contract, wishes, slot_s)
    energy_wh = flat_out_wh(home.chargers[0], signal[before:], slot_s) * rng.choice([1, 0.99, rng.random()])
    return home, signal[:before], signal[before:], slot_s, energy_wh


@pytest.mark.parametrize("batch", range(6))
def test_against_hostile_lawful_signals(batch):
    for seed in range(100 * batch, 100 * batch + 100):
        home, past, signal, slot_s, energy_wh = hostile_case(seed)
        assert is_lawful(home.contract, past + signal, slot_s)
        outcome = charged(home, past, signal, slot_s, energy_wh)
        assert stays_within(outcome, signal, slot_s), seed
        assert outcome.met, seed


def test_an_unlawful_operator_is_obeyed_too():
    for seed in range(60):
        rng = random.Random(seed)
        home = any_house(rng, 300)
        signal = [min(wish, home.contract.max_power_w) for wish in hostile_wishes(rng, home.chargers[0], 50)]
        assert stays_within(charged(home, [], signal, 300, 500_000), signal, 300), seed


@pytest.mark.parametrize(
    ("window", "min_w", "efficiency"),
    [(8, 0, Formula(1)), (3, 0, quadratic(0.9, 0.3, 6210)), (5, 4140, Formula(1)), (4, 0, BUMPY)],
)
@pytest.mark.slow
def test_every_lawful_signal_of_a_small_case(window, min_w, efficiency):
    slot_s, charger = 240, lossless(max_current_a=9, efficiency=efficiency, min_pause_s=0, margin_s=0)
    home = house(charger, contract=Contract(6210, min_w, slot_s, window * slot_s))
    levels = [6210, 6209, 4829, min_w] + [4139] * (min_w == 0)
    lawful = [s for s in product(levels, repeat=5) if is_lawful(home.contract, s, slot_s)]
    assert len(lawful) > 100
    for first, *signal in lawful:
        most_wh = flat_out_wh(charger, signal, slot_s)
        for energy_wh in (most_wh, 0.8 * most_wh, 0.5 * most_wh):
            outcome = charged(home, [first], signal, slot_s, energy_wh)
            assert outcome.met, (first, signal, energy_wh)
            assert stays_within(outcome, signal, slot_s)


def test_a_limit_just_under_six_amps_at_the_end():
    """The printed algorithm, rounded up to whole amps, ends this night 9.4 kWh short."""
    signal = [11040] * 53 + [4000] * 47
    assert is_lawful(house().contract, signal, 360)
    outcome = charged(house(lossless(margin_s=0)), [], signal, 360, 40_000)
    assert outcome.met
    # 16 A would be wasteful, and 11 A too slow once 4.8 of the 10 hours are lost.
    assert outcome.trace[0][1] == 12 * 690


def test_the_first_current_is_the_lowest_that_no_signal_defeats():
    """Found by trying every signal against each constant current."""
    slot_s, charger = 600, lossless(min_pause_s=0, margin_s=0)
    contract = Contract(11040, 0, 1.25 * slot_s, 24 * HOUR)
    signals = [
        s
        for s in product([11040, 4139.99, 0], repeat=6)
        if is_lawful(replace(contract, max_reduction_s=751), s, slot_s)
    ]
    for energy_wh in range(2000, 7400, 300):
        safe = next(
            amps
            for amps in range(6, 17)
            if all(flat_out_wh(replace(charger, max_current_a=amps), s, slot_s) >= energy_wh for s in signals)
        )
        outcome = charged(house(charger, contract=contract), [], [11040] * 6, slot_s, energy_wh)
        assert outcome.trace[0][1] == safe * 690, energy_wh


def test_it_never_uses_more_energy_than_flat_out_with_a_concave_curve():
    saved = 0
    for seed in range(80):
        home, past, signal, slot_s, _ = hostile_case(seed)
        charger = replace(home.chargers[0], efficiency=quadratic(0.9, 0.3, home.chargers[0].full_power_w))
        energy_wh = 0.6 * flat_out_wh(charger, [home.contract.max_power_w] * len(signal), slot_s) / 2
        calm = [home.contract.max_power_w] * len(signal)
        ours, fastest = (
            charged(replace(home, chargers=(replace(charger, policy=policy),)), past, calm, slot_s, energy_wh)
            for policy in ("threshold", "fastest")
        )
        assert ours.grid_wh <= fastest.grid_wh + 0.1, seed
        saved += ours.grid_wh < 0.98 * fastest.grid_wh
    assert saved > 30
