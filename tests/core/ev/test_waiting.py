"""What waiting must not cost: beside other loads, with a car never seen, and among the operator's cuts."""

from dataclasses import replace
from math import inf

import pytest

from gateway.core.ev.efficiency import Formula
from gateway.core.ev.session import ChargerState
from gateway.core.limits.contract import Contract
from gateway.core.limits.timeline import Limit
from gateway.core.settings import Heater, Mains, PhaseSwitch
from gateway.owner.wording import say_charger
from gateway.replay.run import ledger_of
from testkit.bench import EVENING, HOUR, BenchCar, house, lossless
from testkit.sunny import SunnyBench, priced

TWO_HOURS = Contract(11040, 0, 2 * HOUR, 24 * HOUR)
CHEAP_LATE = priced(*[0.4] * 6, *[0.1] * 12)
FALLING = priced(*[0.5 - 0.02 * hour for hour in range(20)])
SHORT = Contract(11040, 4200, HOUR / 2, 24 * HOUR)
WAITING = pytest.mark.parametrize("policy", ["cheapest", "solar"])


def night(chargers, *cars, contract=TWO_HOURS, heaters=(), fuse_a=inf, **options):
    mains = Mains(usable_a=fuse_a, stale_s=1000)
    home = replace(house(*chargers, contract=contract, heaters=heaters), mains=mains)
    return SunnyBench(home, *cars, tick_s=120, **options)


def is_on_time(bench, name="garage"):
    return (bench.outlook(name).verdict, bench.outlook(name).late_s) == ("ready", 0)


@pytest.mark.parametrize("policy", ["cheapest", "solar", "threshold"])
def test_a_car_does_not_hold_back_at_the_cost_of_one_that_leaves_later(policy):
    cars = lossless(policy=policy), lossless("street", policy="fastest")
    bench = night(cars, contract=replace(TWO_HOURS, max_power_w=22080), prices=CHEAP_LATE)
    bench.want(15, 9).want(96, 9.5, "street")
    assert say_charger(bench.command()) == "flat out, to make way for a car that is at risk"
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


@pytest.mark.parametrize("car", [{"uptake": 0.96}, {"volts": 215}, {"short_a": 1}], ids=str)
def test_a_car_that_was_measured_at_a_low_current_is_ready_by_its_guaranteed_time(car):
    bench = night([lossless(policy="solar")], BenchCar(**car), contract=None, first_visit=True)
    bench.home = replace(bench.home, can_be_limited=False)
    promised = bench.want(35, 12).run(6).outlook().guaranteed_by
    assert [amps for _, amps in bench.car.offers] == [6, 0]
    assert bench.run(6).outlook().ready_at <= promised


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


@WAITING
@pytest.mark.parametrize("fuse_a", [10, 13])
@pytest.mark.parametrize("earlier_w", [(), (3680.0,)])
def test_a_car_on_one_phase_does_not_wait_for_amps_that_the_fuse_denies(policy, fuse_a, earlier_w):
    bench = night([lossless(policy=policy)], BenchCar(1), contract=SHORT, fuse_a=fuse_a, prices=FALLING)
    bench.state = replace(bench.state, chargers={"garage": ChargerState(earlier_w=earlier_w)})
    assert is_on_time(bench.want(22, 14).run(14))


@WAITING
@pytest.mark.parametrize("first_visit", [False, True])
def test_a_moment_out_of_sight_does_not_make_a_slow_car_pass_for_a_fast_one(policy, first_visit):
    bench = night(
        [lossless(policy=policy)], BenchCar(1), contract=SHORT, prices=FALLING, first_visit=first_visit
    )
    assert bench.run(0.01).want(1, 0.1).run(0.1).want(20, 14).run(0.5).command().current_a == 0
    bench.car.offline = True
    bench.run(0.1).car.offline = False
    assert is_on_time(bench.run(13.4))


def test_a_first_car_is_measured_although_the_sun_has_put_it_on_one_phase():
    bench = night([lossless(policy="solar", phase_switch=PhaseSwitch())], BenchCar(1), first_visit=True)
    bench.sun_w = 2000
    assert bench.want(25, 14).run(1).connected == 1
    bench.sun_w = 0
    assert is_on_time(bench.run(13))


def test_a_first_car_is_not_stopped_for_a_pause_that_it_may_not_have():
    charger = lossless(policy="cheapest", min_run_s=0, min_pause_s=HOUR)
    bench = night([charger], BenchCar(1), contract=None, prices=FALLING, first_visit=True).look()
    hours = 25 / 3.68 + 0.25 + 0.3
    assert is_on_time(bench.want(25, hours).run(hours))


def test_heaters_that_could_take_everything_leave_the_cheap_hours_to_the_car():
    heaters = Heater("boiler", 2000), Heater("sauna", 6000)
    bench = night([lossless(policy="cheapest")], heaters=heaters, prices=CHEAP_LATE).want(20, 14)
    assert (bench.forecast().cost, bench.run(14).paid) == pytest.approx((2, 2), abs=0.02)


def test_a_car_that_makes_way_shows_the_plan_and_the_cost_of_that():
    cars = lossless(policy="cheapest"), lossless("street", policy="fastest")
    bench = night(cars, contract=replace(TWO_HOURS, max_power_w=22080), prices=CHEAP_LATE)
    bench.want(15, 9).want(96, 9.5, "street")
    for hours in (0, 0.5, 2):
        plan = bench.run(hours).forecast()
        assert (plan.ready_at - EVENING, plan.cost) == pytest.approx((15 / 11.04 * HOUR, 6), rel=0.01)


def test_a_car_that_makes_way_still_says_that_prices_are_missing():
    cars = lossless(policy="cheapest", efficiency=Formula(0.8)), lossless("street", policy="fastest")
    bench = night(cars, contract=replace(TWO_HOURS, max_power_w=22080)).want(15, 9).want(96, 9.5, "street")
    assert say_charger(bench.command()).startswith(
        "prices are missing or stale, so as 'threshold': flat out, to make"
    )
