"""Several cars on one connection: the plan, cheap hours, power that is not taken, the feed, priorities."""

from dataclasses import replace
from datetime import time
from itertools import pairwise

import pytest

from gateway.core.ev.planning import cheapest
from gateway.core.ev.site import schedules
from gateway.core.limits.contract import Contract
from gateway.core.model.readings import Offline
from gateway.core.settings import Appliance, Charger, Feed, Heater, Mains, Usual
from gateway.core.step import step
from gateway.owner.wording import say_charger
from testkit.bench import CONTRACT, EVENING, HOUR, BenchCar, house, lossless
from testkit.sunny import SunnyBench, priced

FALLING = priced(*[0.5 - 0.02 * hour for hour in range(20)])
NEVER_CUT = Contract(1e6, 0, 0, 24 * HOUR)


def site(*chargers, feed=None, contract=NEVER_CUT, cars=(), heaters=(), appliances=(), **options):
    home = replace(house(*chargers, contract=contract, heaters=heaters, appliances=appliances), feed=feed)
    return SunnyBench(home, *cars, **{"tick_s": 300} | options)


def bays(count, **settings):
    return [lossless(f"bay{number}", **{"policy": "fastest"} | settings) for number in range(count)]


def offers(bench):
    return [car.offered_a for car in bench.look().cars.values()]


def peak_of_plans_w(bench):
    runs = [run for name in bench.cars for run in bench.forecast(name).runs]
    edges = sorted({at for start, end, _ in runs for at in (start, end)})
    middles = ((start + end) / 2 for start, end in pairwise(edges) if end - start > 1)
    return max(sum(watts for start, end, watts in runs if start < at < end) for at in middles)


def test_the_plan_of_two_cars_is_what_happens():
    bench = site(Charger("garage"), Charger("street"), contract=CONTRACT, now=EVENING - 2 * HOUR, tick_s=60)
    bench.want(38.5, 13).want(20, 14, "street")
    expected = [bench.forecast(name).ready_at for name in bench.cars]
    assert peak_of_plans_w(bench) <= 11040
    assert [bench.outlook(name).verdict for name in bench.cars] == ["guaranteed"] * 2
    assert [bench.run(7).outlook(name).ready_at for name in bench.cars] == pytest.approx(expected, abs=120)


def test_twelve_cars_are_not_planned_beyond_the_feed_and_a_small_charge_keeps_its_time():
    bench = site(*bays(12), feed=Feed(63), tick_s=60)
    for name in bench.cars:
        bench.want(0.75 if name == "bay11" else 10, 0.6 if name == "bay11" else 10, name)
    promised = bench.outlook("bay11").guaranteed_by
    assert peak_of_plans_w(bench) <= 63 * 690
    while bench.outlook("bay11").verdict != "ready":
        assert bench.outlook("bay11").guaranteed_by == promised
        bench.run(1 / 60)
    assert bench.outlook("bay11").ready_at <= promised


def test_twelve_cars_fill_the_cheap_window():
    prices = priced(*[0.4] * 4, *[0.1] * 4, *[0.3] * 8)
    bench = site(*bays(12, policy="cheapest"), feed=Feed(63), prices=prices)
    for name in bench.cars:
        bench.want(15, 12, name)
    foreseen = sum(bench.forecast(name).cost for name in bench.cars)
    window_kwh = 4 * 63 * 0.69
    best = 0.1 * window_kwh + 0.3 * (180 - window_kwh)
    assert bench.run(12).paid == pytest.approx(foreseen, rel=0.01)
    assert best - 0.01 <= bench.paid < 1.1 * best
    assert all(bench.outlook(name).late_s == 0 for name in bench.cars)


def test_a_car_is_not_compared_with_a_charge_at_once_for_which_there_is_no_room():
    bench = site(*bays(2, policy="cheapest"), feed=Feed(16), prices=priced(0.1, *[0.4] * 14))
    bench.want(11, 12, "bay0").want(11, 13, "bay1")
    assert [bench.forecast(name).at_once_cost is None for name in bench.cars] == [False, True]


def test_the_plan_allows_for_a_washer_that_is_running():
    washer = Appliance("washer", power_w=2300, duration_s=2 * HOUR, metered=False)
    bench = site(*bays(2), feed=Feed(26), appliances=(washer,)).want(20, 9, "bay0").want(20, 9, "bay1").look()
    alone = bench.forecast("bay1").ready_at
    appliances = {"washer": replace(bench.state.appliances["washer"], order="run_now")}
    bench.state = replace(bench.state, appliances=appliances)
    expected = bench.run(0.01).forecast("bay1").ready_at
    assert expected > alone + 1800
    assert bench.run(5).outlook("bay1").ready_at == pytest.approx(expected, abs=300)


@pytest.mark.parametrize(("limit_w", "other_a"), [(11040, 16), (4200, 6)])
def test_what_a_car_that_has_stopped_does_not_take_goes_to_the_other(limit_w, other_a):
    full = BenchCar(ceiling=lambda battery_wh: 1e9 if battery_wh < 1000 else 0)
    bench = site(*bays(2), contract=CONTRACT, cars=(full, BenchCar()), tick_s=30)
    bench.want(9, 12, "bay0").want(30, 13, "bay1").run(0.4).limit(limit_w, 1).run(0.2)
    assert offers(bench) == [0, other_a]
    assert bench.command("bay0").reason.code in ("car_may_be_full", "no_room_for_lowest_current")
    # It is offered current again once there is room.
    assert offers(bench.run(6))[0] > 0


def test_what_a_slow_car_does_not_take_goes_to_the_other():
    slow = BenchCar(ceiling=lambda _: 4200)
    bench = site(*bays(2, max_current_a=32), feed=Feed(32), cars=(slow, BenchCar()), tick_s=10)
    assert offers(bench.want(30, 12, "bay0").want(60, 12, "bay1").run(0.1)) == [8, 24]


def test_a_car_on_a_timer_of_its_own_is_offered_current_now_and_then():
    timed = BenchCar(asleep=True)
    bench = site(*bays(2), feed=Feed(16), cars=(timed, BenchCar()), tick_s=30)
    assert offers(bench.want(5, 12, "bay0").want(90, 14, "bay1").run(0.8)) == [0, 16]
    timed.asleep = False
    assert bench.run(2).outlook("bay0").verdict == "ready"


def test_a_car_that_pauses_by_itself_gets_its_offer_back():
    bench = site(*bays(2), feed=Feed(16), tick_s=30).want(20, 8, "bay0").run(0.2)
    bench.car.asleep = True
    assert offers(bench.run(0.1)) == [0, 16]
    bench.car.asleep = False
    assert bench.run(4).outlook("bay0").late_s == 0


@pytest.mark.parametrize("feed", [Feed(48, 20), Feed(20)])
def test_waiting_cars_are_measured_while_the_site_could_still_fill_them_on_one_phase(feed):
    cars = [BenchCar(1) for _ in range(3)]
    bench = site(
        *bays(3, policy="cheapest"), feed=feed, cars=cars, prices=FALLING, first_visit=True, tick_s=60
    )
    for name in bench.cars:
        bench.want(12, 11, name)
    assert [bench.run(4).outlook(name).late_s for name in bench.run(7).cars] == [0] * 3


@pytest.mark.parametrize(("count", "feed_a"), [(4, 16), (5, 13), (16, 63)])
def test_cars_with_no_deadline_take_fair_turns(count, feed_a):
    cars = site(*bays(count), feed=Feed(feed_a)).run(6).cars.values()
    assert min(car.battery_wh for car in cars) > 0.6 * max(car.battery_wh for car in cars)
    assert max(sum(not amps for _, amps in car.offers) for car in cars) <= 8


def test_a_pause_and_another_cars_minimum_run_together_break_no_guarantee():
    for energy_kwh in (12.5, 12.95, 13.02):
        bench = (
            site(*bays(3), feed=Feed(10)).want(energy_kwh, 4, "bay0").want(15, 6, "bay1").want(14, 3, "bay2")
        )
        promised = bench.outlook("bay0").guaranteed_by
        assert bench.run(6).outlook("bay0").ready_at <= (promised or EVENING + 4 * HOUR)


def test_an_empty_charger_that_is_silent_for_a_moment_costs_no_guarantee():
    cars = BenchCar(), BenchCar(plugged=False)
    bench = site(
        lossless(),
        lossless("empty", failsafe_a=6),
        lossless("street"),
        feed=Feed(16),
        cars=(*cars, BenchCar()),
    )
    bench.want(25, 6).want(25, 6, "street").run(0.1)
    cars[1].offline = True
    assert [bench.run(0.005).outlook(name).verdict for name in ("garage", "street")] == ["guaranteed"] * 2


def test_a_charger_that_ignores_its_set_point_is_not_raised_and_cut_in_turn():
    bench = site(*bays(2), feed=Feed(24), cars=(BenchCar(stuck_a=16), BenchCar()), tick_s=5).run(0.1)
    assert (len(bench.car.offers), bench.command("bay0").insist, offers(bench)[1]) == (1, True, 8)


def test_solar_cars_take_the_surplus_in_turn_and_pass_on_what_they_leave():
    slow = BenchCar(ceiling=lambda _: 4200)
    bench = site(*bays(3, policy="solar"), cars=(slow, BenchCar(), BenchCar()), tick_s=10)
    bench.home = replace(bench.home, mains=Mains(stale_s=1000))
    bench.sun_w = 20_000
    assert [round(car.power_w, -2) for car in bench.run(0.25).cars.values()] == [4200, 11_000, 4100]


def test_the_feed_bounds_heaters_too_and_is_named():
    bench = site(lossless(policy="fastest"), feed=Feed(20), heaters=(Heater("boiler", 2300),))
    assert (bench.command().current_a, bench.switch("boiler").state) == (10, "on")
    assert say_charger(bench.command()) == "sharing the feed with other loads"


def test_cars_on_phases_of_their_own_each_have_the_whole_feed_and_its_guarantee():
    chargers = [
        lossless(f"bay{line}", policy="fastest", phases=1, lines=(line % 3 + 1,)) for line in range(6)
    ]
    bench = site(*chargers, feed=Feed(16))
    for name in bench.cars:
        bench.want(12, 9, name)
    assert [sum(offers(bench)[line::3]) for line in range(3)] == [16] * 3
    assert {bench.outlook(name).verdict for name in bench.cars} == {"guaranteed"}


def test_the_bound_on_imbalance_binds_a_car_once_it_shows_one_phase():
    bench = site(
        *bays(2, max_current_a=32), feed=Feed(unbalanced_a=20), cars=(BenchCar(1), BenchCar()), tick_s=5
    )
    assert offers(bench.run(15 / HOUR)) == [20, 32]
    assert say_charger(bench.command("bay0")) == "held down by the bound on imbalance"


def test_a_silent_chargers_fail_safe_current_counts_against_the_feed():
    bench = site(
        lossless("dead", failsafe_a=6), lossless(), feed=Feed(16), cars=(BenchCar(offline=True), BenchCar())
    )
    assert isinstance(bench.look().inputs.chargers["dead"], Offline)
    assert bench.command().current_a == 10


def test_a_higher_priority_is_served_first_but_makes_nobody_late_for_a_mere_wish():
    bench = site(lossless(), lossless("doctor", policy="fastest", priority=1), feed=Feed(16))
    assert offers(bench.want(22, 5).want(44, 12, "doctor")) == [0, 16]
    assert [bench.run(7).outlook(name).late_s for name in bench.cars] == [0, 0]


def test_a_higher_priority_takes_the_guarantee_and_the_other_is_told_why():
    bench = site(
        lossless(), lossless("doctor", priority=1), feed=Feed(16), cars=(BenchCar(), BenchCar(plugged=False))
    )
    assert bench.want(40, 5).run(0.2).outlook().verdict == "guaranteed"
    bench.cars["doctor"].plugged = True
    assert bench.want(40, 5, "doctor").outlook("doctor").verdict == "guaranteed"
    assert bench.outlook_text().endswith("short in the worst case: a car has been plugged in at doctor")
    assert bench.run(5).outlook("doctor").late_s == 0


def test_of_equals_the_newcomer_is_at_risk_and_the_guarantee_stands():
    bench = site(lossless(), lossless("street"), feed=Feed(16), cars=(BenchCar(), BenchCar(plugged=False)))
    promised = bench.want(40, 5).run(0.2).outlook().guaranteed_by
    bench.cars["street"].plugged = True
    assert bench.want(40, 4.5, "street").outlook("street").cause.code == "other_cars_take_the_rest"
    assert bench.outlook("street").short_wh == pytest.approx(40_000 + 37_792 - 4.55 * 11_040, abs=3000)
    assert bench.outlook().guaranteed_by == promised
    assert bench.run(5).outlook().ready_at <= promised


def test_a_new_target_that_displaces_a_guarantee_is_named():
    bench = site(lossless(), lossless("street"), contract=CONTRACT).want(25, 10).want(5, 8, "street")
    assert bench.outlook().verdict == "guaranteed"
    bench.want(30, 3, "street")
    assert bench.outlook_text().endswith("the car at street has a new target")
    assert [bench.run(10).outlook(name).late_s for name in bench.cars] == [0, 0]


def test_pauses_are_cut_short_where_short_cuts_would_break_a_guarantee():
    bench = site(*bays(2), contract=replace(CONTRACT, max_reduction_s=600), tick_s=60).want(22, 5.1, "bay0")
    promised = bench.want(22, 5.1, "bay1").outlook("bay1").guaranteed_by
    for _ in range(10):
        bench.run(0.2).limit(0, 1 / 60)
    assert max(bench.run(3).outlook(name).ready_at for name in bench.cars) <= promised


def test_time_is_kept_free_for_the_car_that_an_empty_charger_usually_gets():
    usual = Usual(44_000, time(6))
    cars = BenchCar(), BenchCar(plugged=False)
    bench = site(
        lossless(policy="cheapest"),
        lossless("street", usual=usual),
        feed=Feed(16),
        cars=cars,
        prices=FALLING,
    )
    bench.want(33, 10).run(5)
    cars[1].plugged = True
    assert [bench.run(5).outlook(name).late_s for name in bench.cars] == [0, 0]


def test_a_decision_obeys_a_limit_without_making_any_plan(monkeypatch):
    bench = site(*bays(3, policy="cheapest"), feed=Feed(32), prices=priced(0.1, *[0.4] * 14))
    for name in bench.cars:
        bench.want(7, 12, name)
    assert sum(offers(bench)) >= 16
    for module in (cheapest, schedules):
        monkeypatch.delattr(module, "plan_cheapest_runs")
    inputs = replace(bench.inputs, ledger=bench.limit(4200, 1).ledger)
    last = step(bench.home, bench.state, inputs, bench.now)
    assert (sum(command.current_a for command in last.chargers.values()), last.state.plan) == (
        6,
        bench.state.plan,
    )


def test_a_pressed_car_whose_charger_ignores_a_pause_is_offered_nothing():
    bench = site(*bays(2, min_pause_s=0), contract=CONTRACT, tick_s=5)
    bench.want(30, 9, "bay0").want(30, 9, "bay1").run(0.01)
    bench.cars["bay1"].stuck_a = 6
    assert offers(bench.limit(4200, hours=1).run(0.02)) == [0, 0]
