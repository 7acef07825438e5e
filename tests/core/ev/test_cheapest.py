import random
from dataclasses import replace
from itertools import pairwise, product

import pytest

from gateway.core.ev.efficiency import TYPICAL_CAR, quadratic
from gateway.core.ev.planning.price_smoothing import smooth_prices
from gateway.core.limits.contract import Contract, find_breaches
from gateway.core.limits.timeline import Limit
from gateway.core.settings import Battery, Mains
from gateway.core.state import with_run_now
from gateway.owner.wording import say_charger
from gateway.replay.files import RecordedCharge
from gateway.replay.operators import random_limits, worst_limits
from gateway.replay.run import exceeds_limit, flat_out, ledger_of, replay_charge
from testkit.bench import EVENING, HOUR, BenchCar, house, lossless
from testkit.sunny import SunnyBench, priced

TWO_HOURS = Contract(11040, 0, 2 * HOUR, 24 * HOUR)
FALLING = priced(*(0.40 - 0.02 * hour for hour in range(14)))
DIP = priced(0.4, 0.4, 0.3, 0.1, 0.1, 0.3, *[0.4] * 8)


def bench(prices, *cars, contract=TWO_HOURS, **settings):
    home = house(lossless(**{"policy": "cheapest"} | settings), contract=contract)
    return SunnyBench(home, *cars, prices=prices, tick_s=120)


@pytest.mark.parametrize("contract", [TWO_HOURS, None])
def test_it_waits_for_the_cheap_hours_and_knows_the_cost_beforehand(contract):
    night = bench(DIP, contract=contract).want(22.08, 12)
    command, forecast = night.command(), night.forecast()
    assert (command.state, say_charger(command), command.waiting) == (
        "waiting",
        "waiting for cheaper hours",
        False,
    )
    assert (forecast.cost, forecast.at_once_cost) == pytest.approx((2.208, 8.832))
    assert forecast.ready_at == pytest.approx(EVENING + 5 * HOUR)
    assert night.run(12).runs() == [pytest.approx((3, 5), abs=0.001)]
    assert (night.forecast().cost, night.forecast().at_once_cost) == pytest.approx((2.208, 8.832), abs=0.002)


def test_it_sets_aside_the_time_that_the_operator_may_still_take():
    night = bench(FALLING).want(11.04, 12)
    assert night.outlook().guaranteed_by == EVENING + 11.75 * HOUR
    [(_, end)] = night.run(12).runs()
    # A limit just under 6 A stops the car for 1.6 times the budget's 2 h; and there is the margin.
    assert 12 - 3.2 - 0.25 - 0.3 < end <= 12 - 3.2 - 0.25


def test_budget_that_is_spent_lets_it_wait_longer():
    [(_, end)] = bench(FALLING).want(11.04, 12).run(1).limit(0, 2).run(11).runs()
    assert 11.5 < end <= 11.75


def test_budget_that_will_expire_is_not_counted_on():
    night = bench(FALLING)
    night.now -= 20 * HOUR
    night.limit(0, 2).now += 20 * HOUR
    assert night.want(11.04, 12).run(12).runs()[-1][1] <= 12 - 3.2 - 0.25


def test_it_plans_round_a_limit_that_is_announced():
    night = bench(DIP).want(22.08, 12)
    cut = Limit(EVENING, EVENING + 3 * HOUR, EVENING + 4 * HOUR, 0)
    night.run(0.1).ledger = ledger_of(night.home, (cut,))
    assert night.run(12).paid == pytest.approx(11.04 * (0.1 + 0.3), abs=0.01)


def test_a_limit_that_is_lifted_early_frees_the_cheap_hours_at_once():
    night = bench(DIP).want(22.08, 12).run(3.1).limit(0, 2).run(0.1)
    assert night.command().current_a == 0
    assert night.limit(11040, 2).command().current_a == 16


def test_negative_prices_are_used_flat_out_but_only_up_to_the_target():
    night = bench(priced(0.1, -0.01, -0.05, -0.01, *[0.1] * 10), efficiency=quadratic(0.9, 0.3, 11040))
    night.want(5, 12).run(12)
    assert [amps for _, amps in night.car.offers] == [16, 0]
    assert (night.runs()[0][0], night.car.battery_wh) == pytest.approx((2, 5000), abs=1)


def test_losses_are_counted():
    almost_flat = priced(*[0.30, 0.29] * 7)
    lossy = bench(almost_flat, efficiency=quadratic(0.9, 0.3, 11040)).want(15, 12).run(12)
    assert max(amps for _, amps in lossy.car.offers) == 6
    usual = bench(almost_flat, efficiency=TYPICAL_CAR).want(15, 12).run(12)
    assert {amps for _, amps in usual.car.offers} == {0, 16}


def test_jagged_quarter_hours_cause_few_pauses_and_keep_the_minimum_times():
    rng = random.Random(1)
    jagged = priced(*(rng.uniform(0.1, 0.3) for _ in range(192)), step_s=900)
    night = bench(jagged, min_pause_s=1200, min_run_s=1200).want(60, 40).run(40)
    edges = [edge for run in night.runs() for edge in run]
    assert 2 <= len(night.runs()) <= 5
    assert min(later - earlier for earlier, later in pairwise(edges[:-1])) >= 1 / 3 - 1e-6
    assert night.paid < 60 * 0.17


@pytest.mark.parametrize("seed", range(5))
def test_levelled_prices_pick_the_best_hours_under_a_toll(seed):
    rng = random.Random(seed)
    prices, hours = [rng.random() for _ in range(9)], [rng.choice([0.25, 1]) for _ in range(9)]
    # This toll is sure to merge something, so that the second list is made under it.
    toll, threshold = 0.15, rng.uniform(0.4, 0.9)
    level = list(smooth_prices(prices, hours, toll, is_running=False))[1]

    def cost(chosen):
        switches = sum(one != other for one, other in pairwise([False, *chosen, False]))
        return toll * switches + sum(
            on * (p - threshold) * h for on, p, h in zip(chosen, prices, hours, strict=True)
        )

    best = min(map(cost, product([False, True], repeat=9)))
    assert cost([price < threshold for price in level]) == pytest.approx(best)


def test_without_a_price_it_charges_as_threshold_and_says_so():
    night = bench(priced(0.1, start=EVENING - 2 * HOUR)).want(10, 12)
    assert night.command().current_a == 6
    assert say_charger(night.command()).startswith("prices are missing or stale, so as 'threshold'")
    assert night.forecast().cost is None
    assert say_charger(night.limit(0, 0.1).command()).startswith(
        "prices are missing or stale, so as 'threshold': the op"
    )
    night.run(0.5).prices = DIP
    assert night.command().state == "waiting"


def test_it_does_not_gamble_on_hours_that_have_no_price_yet_and_replans_when_they_do():
    night = bench(priced(0.4, 0.4, 0.3, 0.35)).want(11.04, 12)
    assert night.forecast().runs[0][0] == EVENING + 2 * HOUR
    night.run(1).prices = priced(0.4, 0.4, 0.3, 0.35, 0.3, 0.1, *[0.3] * 8)
    assert night.run(11).runs() == [pytest.approx((5, 6), abs=0.001)]


def test_a_nearer_deadline_or_charge_now_ends_the_wait():
    night = bench(DIP).want(22.08, 12).run(1)
    assert night.want(22.08, 3).command().current_a == 16
    night = bench(DIP).want(22.08, 12).run(1)
    night.state = with_run_now(night.state, "garage", 0)
    assert (night.command().current_a, night.forecast().ready_at) == (16, pytest.approx(EVENING + 3 * HOUR))


def test_a_slow_car_is_remembered_since_a_waiting_one_cannot_be_measured():
    night = bench(priced(*(0.6 - 0.01 * hour for hour in range(30))), BenchCar(phases=1))
    night.want(1, 1).run(1).car.plugged = False
    night.look().want(25, 14).car.plugged = True
    assert night.run(9).limit(0, 2).run(5).outlook().late_s == 0
    assert night.runs()[1][0] > 2


def test_a_taper_is_planned_for():
    night = bench(FALLING, BenchCar(ceiling=lambda wh: 1400 + (12_000 - wh) * (11040 - 1400) / 6000))
    night.want(12, 12, battery=Battery(60_000, 0.8)).run(8.5).limit(4100, 3.15).run(3.5)
    assert (night.outlook().verdict, night.outlook().late_s) == ("ready", 0)


def test_two_cars_under_one_fuse_do_not_both_wait_until_the_end():
    cars = (lossless(name, policy="cheapest") for name in ("garage", "street"))
    home = replace(house(*cars, contract=None), mains=Mains(usable_a=16.5, stale_s=1000))
    night = SunnyBench(home, prices=FALLING, tick_s=60).want(30, 12).want(30, 12, "street").run(12)
    assert [(one.verdict, one.late_s) for one in map(night.outlook, night.cars)] == [("ready", 0)] * 2


@pytest.mark.parametrize("seed", range(3))
def test_no_lawful_operator_makes_it_miss_a_deadline_that_flat_out_meets(seed):
    rng, waited = random.Random(seed), 0
    for number in range(14):
        contract = Contract(
            11040, rng.choice([0, 0, 4200]), rng.choice([1, 2, 3]) * HOUR, rng.choice([8, 24]) * HOUR
        )
        efficiency = rng.choice([TYPICAL_CAR, quadratic(0.9, 0.3, 11040)])
        charger = lossless(policy="cheapest", efficiency=efficiency, margin_s=rng.choice([0, 900]))
        home, deadline = house(charger, contract=contract), EVENING + rng.uniform(5, 40) * HOUR
        trend, step_s = rng.choice([0, -0.01]), rng.choice([900, HOUR])
        prices = priced(*(rng.uniform(-0.05, 0.3) + trend * index for index in range(160)), step_s=step_s)
        charge = RecordedCharge(number, EVENING, deadline, rng.uniform(2, 50) * 1000)
        begins = replay_charge(home, charge, ledger_of(home, ()), prices).trace[-2][0] + 1
        stop_w = max(contract.min_power_w, 4139)
        lasts_s = contract.budget_wh * HOUR / (11040 - stop_w)
        for timeline in (
            random_limits(contract, EVENING - 30 * HOUR, deadline, rng),
            worst_limits(contract, charger, EVENING, deadline),
            (Limit(begins, begins, begins + lasts_s, stop_w),),
        ):
            assert not find_breaches(contract, timeline, 0)
            ledger = ledger_of(home, timeline)
            ours = replay_charge(home, charge, ledger, prices)
            assert ours.met or not replay_charge(flat_out(home), charge, ledger).met, (seed, number)
            assert not exceeds_limit(home, ours, timeline)
            waited += ours.trace[0][1] == 0
    assert waited > 15
