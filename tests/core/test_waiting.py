"""What waiting must not cost: beside other loads, with a car never seen, and among the operator's cuts."""

from dataclasses import replace

import pytest

from gateway.core.contract import Contract
from gateway.core.limits import Limit
from gateway.core.settings import Heater, Mains
from gateway.replay.run import ledger_of
from tests.support.bench import EVENING, HOUR, BenchCar, house, lossless
from tests.support.sunny import SunnyBench, priced

TWO_HOURS = Contract(11040, 0, 2 * HOUR, 24 * HOUR)
CHEAP_LATE = priced(*[0.4] * 6, *[0.1] * 12)
WAITING = pytest.mark.parametrize("policy", ["cheapest", "solar"])


def night(chargers, *cars, contract=TWO_HOURS, heaters=(), **options):
    home = replace(house(*chargers, contract=contract, heaters=heaters), mains=Mains(stale_s=1000))
    return SunnyBench(home, *cars, tick_s=120, **options)


def is_on_time(bench, name="garage"):
    return (bench.outlook(name).verdict, bench.outlook(name).late_s) == ("ready", 0)


@pytest.mark.parametrize("policy", ["cheapest", "solar", "threshold"])
def test_a_car_does_not_hold_back_at_the_cost_of_one_that_leaves_later(policy):
    cars = lossless(policy=policy), lossless("street", policy="fastest")
    bench = night(cars, contract=replace(TWO_HOURS, max_power_w=22080), prices=CHEAP_LATE)
    bench.want(15, 9).want(96, 9.5, "street")
    assert bench.command().reason == "flat out, to make way for a car that is at risk"
    assert is_on_time(bench.run(5).limit(11040, 4).run(4.5), "street")


def test_it_waits_on_beside_a_car_that_is_safe():
    bench = night([lossless(name, policy="cheapest") for name in ("garage", "street")], prices=CHEAP_LATE)
    assert bench.want(11, 13).want(11, 15, "street").run(15).paid == pytest.approx(2.2, abs=0.01)


def test_two_cars_plan_round_each_other():
    prices = priced(0.5, 0.15, 0.15, 0.1, 0.1, *[0.5] * 12)
    bench = night([lossless(name, policy="cheapest") for name in ("garage", "street")], prices=prices)
    bench.want(21, 14).want(21, 14, "street")
    foreseen = sum(bench.forecast(name).cost for name in bench.cars)
    assert (foreseen, bench.run(14).paid) == pytest.approx([22.08 * 0.1 + 19.92 * 0.15] * 2, abs=0.02)


@pytest.mark.parametrize("policy", ["cheapest", "fastest"])
def test_the_plan_leaves_a_heater_its_share(policy):
    prices = priced(0.5, 0.5, 0.1, 0.1, *[0.5] * 12)
    bench = night([lossless(policy=policy)], heaters=(Heater("boiler", 3000),), prices=prices).want(21, 14)
    foreseen = bench.forecast().cost
    assert bench.run(14).paid == pytest.approx(foreseen, abs=0.02)


def test_without_a_contract_it_still_minds_a_limit_that_is_announced():
    bench = night([lossless(policy="solar")], contract=None)
    bench.ledger = ledger_of(bench.home, (Limit(EVENING, EVENING + 8 * HOUR, EVENING + 12 * HOUR, 0),))
    assert is_on_time(bench.want(20, 12).run(12))
    assert bench.runs()[0][0] > 5.5


@pytest.mark.parametrize("is_announced", [False, True])
def test_the_operators_stops_do_not_use_up_the_pauses(is_announced):
    prices = priced(*[0.1] * 3, *[0.5] * 3, 0.1, 0.1, *[0.5] * 8)
    bench = night([lossless(policy="cheapest")], prices=prices).want(48, 14)
    starts = [EVENING + 900 + 1260 * number for number in range(5)]
    cuts = tuple(Limit(EVENING, start, start + 360, 0) for start in starts)
    for count, cut in enumerate(cuts, start=1):
        bench.run((cut.start - bench.now) / HOUR * (not is_announced))
        bench.ledger = ledger_of(bench.home, cuts[:count])
    assert bench.run(12).paid == pytest.approx(4.8, abs=0.02)


@WAITING
@pytest.mark.parametrize("phases", [1, 2, 3])
def test_the_first_car_ever_is_measured_before_it_is_too_late(policy, phases):
    bench = night([lossless(policy=policy)], BenchCar(phases), prices=CHEAP_LATE, first_visit=True)
    assert bench.want(25, 12).command().current_a == 0
    assert is_on_time(bench.run(9).limit(0, 2).run(3))
    assert phases < 3 or bench.paid < 25 * 0.1 + 0.15


def test_the_guarantee_does_not_stop_and_start_a_car_all_night():
    bench = night([lossless(policy="solar")], contract=Contract(11040, 4200, 12 * HOUR, 24 * HOUR))
    assert is_on_time(bench.want(40, 14).run(14))
    assert len(bench.runs()) <= 4


def test_a_slow_car_leaves_the_sun_to_the_next():
    cars = [lossless(name, policy="solar") for name in ("garage", "street")]
    bench = night(cars, BenchCar(ceiling=lambda wh: 2000), BenchCar(), contract=None)
    bench.sun_w = 9000
    assert [car.power_w for car in bench.run(0.5).cars.values()] == [2000, 6900]


def test_cars_that_charge_together_share_the_bill():
    cars = [lossless(name, policy="fastest") for name in ("garage", "street")]
    bench = night(cars, contract=None, prices=priced(*[0.3] * 4))
    bench.sun_w = 11040
    bench.want(11.04, 9).want(11.04, 9, "street").run(2)
    assert [bench.forecast(name).cost for name in bench.cars] == pytest.approx([bench.paid / 2] * 2, abs=0.01)


def test_there_is_no_plan_for_a_charger_that_does_not_answer():
    bench = night([lossless(policy="cheapest")], prices=CHEAP_LATE).want(10, 12)
    assert bench.forecast().ready_at
    bench.car.offline = True
    assert (bench.forecast().runs, bench.forecast().ready_at) == ((), None)


def test_a_first_car_that_has_time_on_any_phases_waits_at_once():
    bench = night([lossless(policy="cheapest", min_run_s=0)], prices=CHEAP_LATE, first_visit=True)
    assert bench.command().current_a == 16
    assert bench.want(10, 12).command().current_a == 0
