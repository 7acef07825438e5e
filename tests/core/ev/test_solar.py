import random
from dataclasses import replace
from itertools import pairwise

import pytest

from gateway.core.limits.contract import Contract
from gateway.core.model.readings import SwitchReading
from gateway.core.settings import Heater, Mains, PhaseSwitch
from gateway.core.state import with_charger
from gateway.owner.wording import say_charger
from testkit.bench import EVENING, HOUR, BenchCar, house, lossless
from testkit.sunny import SunnyBench, priced

TWO_HOURS = Contract(11040, 0, 2 * HOUR, 24 * HOUR)
SWITCH = PhaseSwitch(60, 300)
MINUTE = 1 / 60


def day(sun_w, *cars, prices=None, tick_s=30, **settings):
    home = house(lossless(policy="solar", **settings), contract=TWO_HOURS)
    bench = SunnyBench(replace(home, mains=Mains(stale_s=1000)), *cars, tick_s=tick_s)
    bench.sun_w, bench.prices = sun_w, prices or bench.prices
    return bench


def shining(bench, sun_w, minutes):
    bench.sun_w = sun_w
    return bench.run(minutes * MINUTE)


def test_it_follows_the_surplus_after_the_start_delay_and_buys_nothing():
    bench = day(7000, tick_s=5).run(1.9 * MINUTE)
    assert (bench.command().state, say_charger(bench.command())) == ("waiting", "waiting for a solar surplus")
    assert bench.run(0.2 * MINUTE).command().current_a == 10
    assert shining(bench, 9000, 2).command().current_a == 13
    assert bench.bought_wh == 0
    assert shining(bench, 5000, 0.5).command().current_a == 7


def test_a_passing_cloud_does_not_stop_it_and_a_glimpse_of_sun_does_not_start_it():
    bench = shining(day(7000).run(0.2), 0, 3)
    assert bench.command().current_a == 6
    assert shining(bench, 7000, 5).command().current_a == 10
    assert shining(bench, 0, 6.5).command().state == "waiting"
    shining(shining(bench.run(0.2), 7000, 1.5), 0, 10)
    assert len(bench.runs()) == 1


def test_a_day_of_clouds_causes_fewer_than_ten_pauses():
    bench = day(0)
    for _ in range(30):
        shining(shining(bench, 7000, 8), 0, 8)
    assert 5 <= len(bench.runs()) < 10


def test_without_sun_it_buys_as_late_as_is_safe_and_says_so():
    bench = day(0, tick_s=120).want(11.04, 12)
    assert bench.forecast().runs[0][0] == pytest.approx(EVENING + 7.4 * HOUR, abs=600)
    assert say_charger(bench.run(8).command()) == "raised to keep the deadline, as waiting longer is not safe"
    assert bench.car.offers[0][0] == pytest.approx(EVENING + 7.4 * HOUR, abs=600)
    assert bench.limit(4139, 3.19).run(4).outlook().late_s == 0


def test_it_buys_only_what_the_sun_left_missing():
    bench = shining(day(6900, tick_s=60).want(30, 14), 6900, 182)
    assert shining(bench, 0, 660).outlook().verdict == "ready"
    assert bench.bought_wh == pytest.approx(30_000 - 3 * 6900, abs=150)


def test_with_prices_it_buys_in_the_cheapest_hours_and_the_sun_costs_its_feed_in():
    prices = priced(0.3, 0.3, 0.3, 0.3, 0.1, *[0.3] * 9, feed_in=0.08)
    bench = shining(day(6900, prices=prices, stop_delay_s=0, tick_s=10).want(15, 14), 6900, 62)
    shining(bench, 0, 1).tick_s = 120
    assert shining(bench, 0, 600).runs()[1] == pytest.approx((4.27, 5), abs=0.03)
    assert bench.forecast().cost == pytest.approx(6.9 * 0.08 + 8.1 * 0.1, abs=0.03)
    # At once, the car would have had the same sun for its first hour.
    assert bench.forecast().at_once_cost == pytest.approx(7.13 * 0.08 + 7.87 * 0.3, abs=0.03)


def test_a_silent_meter_shows_no_sun_and_the_deadline_still_holds():
    bench = day(7000, tick_s=120).want(20, 10).run(0.5)
    bench.meter_works = False
    assert bench.run(0.3).command().state == "waiting"
    assert bench.run(9.2).outlook().late_s == 0


def test_without_a_meter_it_charges_as_threshold_and_says_so():
    command = SunnyBench(house(lossless(policy="solar"))).want(10, 12).command()
    assert (command.current_a, say_charger(command).split(":")[0]) == (
        6,
        "there is no grid meter, so as 'threshold'",
    )


def test_two_cars_do_not_count_the_same_sun_twice():
    cars = (lossless(name, policy="solar") for name in ("garage", "street"))
    bench = SunnyBench(replace(house(*cars, contract=None), mains=Mains(stale_s=1000)))
    shining(bench, 16_000, 20)
    assert ([car.offered_a for car in bench.cars.values()], bench.bought_wh) == ([16, 7], 0)


def test_an_idle_heater_whose_plug_reports_once_a_minute_is_not_taken_for_sun():
    home = house(lossless(policy="solar"), contract=None, heaters=(Heater("boiler", 2000),))
    bench = SunnyBench(replace(home, mains=Mains(stale_s=1000)), tick_s=5)
    for _ in range(20):
        bench.switches["boiler"] = SwitchReading(0, power_w=0.0, power_at=bench.now, is_on=True)
        shining(bench, 7000, 1)
    assert ([amps for _, amps in bench.car.offers], bench.bought_wh) == ([10], 0)


def test_a_weak_sun_is_used_on_one_phase_and_a_strong_one_on_three():
    bench = day(2400, phase_switch=SWITCH).run(0.2)
    assert (bench.connected, bench.car.power_w, bench.bought_wh) == (1, 2300, 0)
    assert shining(bench, 4300, 20).connected == 1
    assert (shining(bench, 7000, 15).connected, bench.car.power_w) == (3, 6900)
    assert (shining(bench, 3000, 15).connected, bench.car.power_w) == (1, 2990)


def test_it_is_back_on_three_phases_in_time_for_the_worst_case():
    bench = day(1500, phase_switch=SWITCH, tick_s=60).want(50, 12)
    while bench.run(MINUTE).car.power_w < 10_000:
        assert bench.now < EVENING + 8 * HOUR
    assert [phases for _, phases in bench.phase_changes] == [1, 3]
    assert bench.limit(4139, 3.19).run(8).outlook().late_s == 0


@pytest.mark.parametrize("change", ["unplugged", "policy", "hurried", "config"])
def test_three_phases_come_back_when_solar_no_longer_wants_one(change):
    bench = day(2400, phase_switch=SWITCH).run(0.2)
    own = bench.state.chargers["garage"]
    if change == "config":
        bench.home = replace(bench.home, chargers=(lossless(phase_switch=SWITCH),))
    own = replace(own, policy="fastest") if change == "policy" else own
    own = replace(own, session=replace(own.session, run_now=change == "hurried"))
    bench.state, bench.car.plugged = with_charger(bench.state, "garage", own), change != "unplugged"
    assert (bench.run(0.2).connected, bench.command().phases) == (3, None)
    assert bench.car.power_w == 11040 * bench.car.plugged


def test_a_switch_that_does_not_work_is_given_up():
    bench = day(2400, phase_switch=SWITCH)
    bench.switches_phases = False
    assert bench.run(0.5).car.offers == []
    assert bench.state.chargers["garage"].phase_state.failed
    assert shining(bench, 7000, 5).car.power_w == 6900


def test_a_car_with_one_phase_is_not_switched():
    bench = shining(day(7000, BenchCar(phases=1), phase_switch=SWITCH).run(0.2), 2400, 30)
    assert (bench.phase_changes, bench.car.power_w) == ([], 2300)


@pytest.mark.parametrize("seed", range(4))
def test_under_any_sky_limits_spacing_and_the_deadline_hold(seed):
    rng = random.Random(seed)
    bench = day(0, phase_switch=SWITCH, tick_s=60).want(rng.uniform(30, 55), 11)
    budget_wh = TWO_HOURS.budget_wh
    while bench.now < EVENING + 11 * HOUR:
        minutes, limit_w = rng.randint(6, 40), rng.choice([0, 2000, 4139])
        cost_wh = (11040 - limit_w) * minutes * MINUTE
        if cut := bench.now > EVENING + 3 * HOUR and bench.car.power_w > 0 and cost_wh < budget_wh:
            budget_wh -= cost_wh
            bench.limit(limit_w, minutes * MINUTE)
        bench.sun_w = rng.choice([0, 2000, 3000, 3000, 6000])
        for _ in range(minutes):
            assert not cut or bench.look().car.power_w <= limit_w
            bench.run(MINUTE)
    assert (bench.outlook().verdict, bench.outlook().late_s) == ("ready", 0)
    times = [at for at, _ in bench.phase_changes]
    assert times
    assert all(later - earlier >= 300 for earlier, later in list(pairwise(times))[:-1])


def test_the_minimum_run_counts_from_when_the_charger_makes_the_offer():
    bench = day(0, tick_s=5).run(MINUTE)
    true_reading = bench.car.reading
    # As a charger does that rests after a switch of phases.
    bench.car.reading = lambda now: replace(true_reading(now), plug="connected", power_w=0.0, offered_a=0.0)
    bench.want(100, hours=1).run(MINUTE).car.reading = true_reading
    offered_at = bench.now
    bench.want(1, hours=12).run(10 * MINUTE)
    assert bench.car.offers[-1] == (offered_at + bench.home.chargers[0].min_run_s, 0)
