"""Which current is chosen, and what the gateway says of it."""

import csv
import random
from dataclasses import replace

import pytest

from gateway.core.ev.efficiency import TYPICAL_CAR, Table, quadratic
from gateway.core.ev.planning.ideal import threshold_policy
from gateway.core.limits.contract import Contract
from gateway.core.settings import Battery, Taper
from gateway.owner.wording import say_outlook
from testkit.bench import BERLIN, CONTRACT, EVENING, HOUR, Bench, BenchCar, house, lossless
from testkit.oracle import charged, made_lawful
from testkit.tools import data_file

PAPER = quadratic(0.9, 0.3, 11040)


def ideal(past, signals, demand, reduction, window, gain=lambda power: power):
    return threshold_policy(
        past, signals, demand=demand, full=1, reduction_slots=reduction, window_slots=window, gain=gain
    )


def test_the_papers_policy_spreads_the_demand_over_the_slots_that_are_sure():
    assert ideal([], [1] * 6, 2, reduction=2, window=8) == pytest.approx([0.5] * 4 + [0, 0])
    # Once the operator has spent its budget, every slot is sure.
    assert ideal([0, 0], [1] * 6, 3, reduction=2, window=8) == pytest.approx([0.5] * 6)
    assert ideal([], [1, 0, 0, 1, 1, 1], 2, reduction=2, window=8) == pytest.approx(
        [0.5, 0, 0, 0.5, 0.5, 0.5]
    )


def test_the_papers_policy_fills_the_battery_whenever_greedy_does():
    rng, contract = random.Random(1), Contract(1, 0, 4, 16)

    def gain(power):
        return 0.9 * power * (1 - 0.3 * power)

    for _ in range(200):
        signal = made_lawful(contract, [rng.choice([0, 1, rng.random()]) for _ in range(28)], 1)
        past, ahead = signal[:16], signal[16:]
        demand = sum(map(gain, ahead)) * rng.choice([1, rng.random()])
        consumed = ideal(past, ahead, demand, 4, 16, gain)
        assert sum(map(gain, consumed)) == pytest.approx(demand)
        assert all(power <= allowed for power, allowed in zip(consumed, ahead, strict=True))


@pytest.mark.parametrize("seed", range(5))
def test_a_charger_with_no_minimum_and_fine_steps_follows_the_papers_policy(seed):
    rng, slot_s = random.Random(seed), 600
    charger = lossless(min_current_a=0.02, step_a=0.02, efficiency=PAPER, min_pause_s=0, margin_s=0)
    contract = Contract(11040, 0, 6 * slot_s, 48 * slot_s)
    signal = made_lawful(contract, [rng.choice([0, 11040, 11040, 11040]) for _ in range(24)], slot_s)
    energy_wh = rng.uniform(6000, 16000)
    theirs = ideal(
        [], [w / 11040 for w in signal], energy_wh * 6, 6, 48, lambda share: PAPER.battery_w(share * 11040)
    )
    ours = charged(house(charger, contract=contract), [], signal, slot_s, energy_wh)
    assert ours.met
    assert ours.grid_wh == pytest.approx(sum(theirs) * 11040 / 6, rel=0.01)


@pytest.mark.parametrize(
    ("settings", "amps"),
    [
        ({}, 6),
        ({"efficiency": PAPER}, 6),
        ({"efficiency": TYPICAL_CAR}, 16),
        ({"efficiency": Table(((4140, 0.8), (8280, 0.92), (11040, 0.88)))}, 12),
        ({"policy": "fastest"}, 16),
    ],
)
def test_with_time_to_spare_it_takes_the_least_energy_and_then_the_lowest_power(settings, amps):
    assert Bench(house(lossless(**settings))).want(5, hours=12).command().current_a == amps


def test_it_slows_down_once_the_operator_has_spent_its_budget():
    bench = Bench(house(lossless(margin_s=0))).want(40, hours=10)
    assert bench.command().current_a == 12
    assert bench.limit(0, hours=3).run(3).command().current_a == 9
    assert bench.run(7).outlook().verdict == "ready"


def test_budget_that_slides_out_of_the_window_counts_as_free_again():
    def current_after(hours):
        bench = Bench(house(), BenchCar(plugged=False), tick_s=HOUR).limit(0, hours=3).run(hours)
        bench.car.plugged = True
        return bench.want(40, hours=10).command().current_a

    assert (current_after(3), current_after(24)) == (6, 12)


def test_a_deadline_three_windows_away():
    signal = ([11040] * 77 + [4139] * 19) * 3
    outcome = charged(house(lossless(margin_s=0)), [], signal, 900, 400_000)
    assert outcome.met
    assert max(power_w for _, power_w in outcome.trace) == 11 * 690


def test_a_target_changed_mid_charge_counts_what_has_flowed():
    bench = Bench(house()).want(10, hours=12).run(1)
    assert bench.car.battery_wh == pytest.approx(4140)
    assert bench.want(30, hours=3).command().current_a == 16
    assert bench.run(3).car.battery_wh == pytest.approx(30_000, abs=1)
    assert bench.want(32, hours=9).command().state == "charging"
    assert bench.want(20, hours=9).command().state == "done"


def test_a_taper_near_full_is_planned_for():
    def at_the_deadline(battery):
        car = BenchCar(ceiling=lambda wh: 1400 + (11040 - 1400) * (30_000 - wh) / 12_000)
        bench = Bench(house(lossless(taper=Taper(0.8), margin_s=60)), car)
        bench.want(30, hours=10, battery=battery).run(5.25).limit(4139, hours=4.75).run(4.75)
        return bench.outlook().verdict

    assert at_the_deadline(Battery(60_000, 0.5)) == "ready"
    assert at_the_deadline(None) == "late"


def test_metering_noise_in_the_last_minutes_does_not_call_for_full_power():
    bench = Bench(house(lossless(step_a=0.1))).want(40, hours=10)
    while bench.car.battery_wh < 39_850:
        bench.run(0.005)
    before_a = bench.command().current_a
    assert bench.want(40.15, hours=10 - (bench.now - EVENING) / HOUR).command().current_a == before_a


def test_it_says_by_when_the_car_is_guaranteed():
    outlook = Bench(house(lossless(policy="fastest"))).want(22.08, hours=11).outlook()
    # Limits just under 6 A can take 4.8 hours away, and just under 16 A the rest runs at 15 A: 2 h 8 min.
    assert say_outlook(outlook, EVENING, BERLIN) == "guaranteed by 02:56"


def test_it_says_how_far_short_the_worst_case_is():
    outlook = Bench(house()).want(16.42, hours=6).outlook()
    assert say_outlook(outlook, EVENING, BERLIN) == "at risk: 4 kWh short in the worst case"


@pytest.mark.parametrize("seed", range(25))
def test_a_time_once_guaranteed_is_kept(seed):
    rng = random.Random(seed)
    charger = lossless(efficiency=rng.choice([PAPER, TYPICAL_CAR]), min_pause_s=0)
    bench = Bench(house(charger), tick_s=120).want(rng.uniform(3, 35), hours=11)
    promised = bench.outlook().guaranteed_by
    wishes = [11040] * rng.randint(0, 30) + [rng.choice([0, 4139, 4139, 6899]) for _ in range(44)]
    for allowed in made_lawful(CONTRACT, wishes, 900)[:44]:
        bench.limit(allowed, hours=0.25).run(0.25)
    assert bench.state.chargers["garage"].session.ready_at <= promised + 1


def test_without_a_contract_or_after_a_breach_it_charges_flat_out_and_promises_nothing():
    free = Bench(house(contract=None)).want(5, hours=12)
    assert (free.command().current_a, free.outlook().verdict) == (16, "unknown")
    assert free.limit(5000, hours=1).command().current_a == 7
    cheated = Bench(house()).want(5, hours=12).limit(0, hours=4).run(4.1)
    assert (cheated.command().current_a, cheated.outlook().verdict) == (16, "at_risk")


def test_a_limit_on_the_whole_house_leaves_room_for_the_base_load():
    contract = replace(CONTRACT, max_power_w=15_000, min_power_w=3000, base_load_w=3000)
    bench = Bench(house(lossless(policy="fastest"), contract=contract)).want(30, hours=12)
    assert bench.limit(8600, hours=1).command().current_a == 8
    assert bench.limit(7000, hours=1).command().current_a == 0


@pytest.mark.parametrize(("share", "reference"), [(0.1, 0.722), (0.3, 0.778), (0.5, 0.859)])
def test_the_papers_scenario_costs_what_an_independent_implementation_finds(share, reference):
    """Section III-C, in 10-minute slots. The cost is relative to charging at full power."""
    rng, costs = random.Random(0), []

    def gain(power):
        return 0.9 * power * (1 - 0.3 * power)

    while len(costs) < 150:
        signal = [1.0] * 143
        for _ in range(143 + 60):
            signal.append(rng.uniform(min(1, max(0, 102 - sum(signal[-143:]))), 1))
        demand = share * 60 * gain(1)
        if sum(map(gain, signal[-60:])) >= demand:
            costs.append(sum(ideal(signal[:-60], signal[-60:], demand, 42, 144, gain)) / (share * 60))
    assert sum(costs) / len(costs) == pytest.approx(reference, abs=0.004)


def test_the_default_curve_fits_the_measured_losses():
    with data_file("charger_efficiency/adac_2022_charging_losses.csv").open() as file:
        losses = [(float(row[1]), float(row[2])) for row in list(csv.reader(file))[1:]]
    for power_w, measured in zip((2300, 11000), zip(*losses, strict=True), strict=True):
        loss = 100 * (1 - TYPICAL_CAR.battery_w(power_w) / power_w)
        assert loss == pytest.approx(sum(measured) / len(measured), abs=0.1)
