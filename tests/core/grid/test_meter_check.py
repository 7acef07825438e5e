"""A meter that answers but does not measure is found out in time, and a healthy one is left alone."""

from dataclasses import replace
from itertools import groupby

import pytest

from benchmarks.house import HOUSES
from benchmarks.meter_check import count_false_alarms
from gateway.core.model.readings import GridReading
from gateway.core.settings import Mains
from gateway.tables.series import read_series
from testkit.bench import CONTRACT, HOUR, BenchCar, house, lossless
from testkit.metered import Metered, jittering, rounded
from testkit.tools import data_file

# As docs/house.md states it.
DETECTION_S = 120
FUSE = Mains(usable_a=24)
TIMINGS = [
    {},
    {"meter_lag_s": 5},
    {"meter_every_s": 10, "meter_lag_s": 2, "charger_lag_s": 3},
    {"meter_every_s": 14, "charger_lag_s": 7},
]
any_timing = pytest.mark.parametrize("timing", TIMINGS, ids=["prompt", "late", "slow", "slowest"])


def fused(*chargers, mains=FUSE, contract=None, cars=(), **options):
    return Metered(replace(house(*chargers, contract=contract), mains=mains), *cars, **options)


def freeze(bench):
    bench.meter_is_frozen = True
    return bench


def offers(bench):
    return [amps for _, amps in bench.car.offers]


@any_timing
@pytest.mark.parametrize("frozen_after_s", [60, 90])
def test_a_meter_that_freezes_while_the_house_rises_means_the_safe_current(timing, frozen_after_s):
    bench = freeze(fused(**timing).draw(4, 4, 4).run(frozen_after_s)).draw(19, 4, 4).run(DETECTION_S)
    assert (bench.problems[-1], bench.offer_a, max(bench.phases_a)) == ("meter_frozen", 6, 25)
    assert 0 not in offers(bench)


@pytest.mark.parametrize(("house_a", "phases"), [(8, 3), (16, 3), (17, 3), (8, 1), (17, 1)])
def test_it_is_found_out_while_the_fuse_holds_the_car_down(house_a, phases):
    bench = fused(lossless(phases=phases, lines=(1, 2, 3)[:phases])).draw(house_a, 2, 2).run(70)
    assert (freeze(bench).run(DETECTION_S).problems[-1], bench.offer_a) == ("meter_frozen", 6)


def test_a_meter_that_misses_a_drop_of_11_kw_does_not_keep_the_car_at_nothing():
    bench = freeze(fused(contract=CONTRACT, shows=jittering()).draw(4, 4, 4).run(60))
    assert bench.limit(0, hours=400 / HOUR).run(DETECTION_S).problems[-1] == "meter_frozen"
    assert bench.run(300).offer_a == 6


def test_a_meter_that_freezes_in_an_overload_does_not_keep_the_car_at_nothing():
    bench = freeze(fused().draw(4, 4, 4).run(20).draw(14, 4, 4).run(1)).run(400)
    assert (bench.problems[-1], bench.offer_a) == ("meter_frozen", 6)


def test_the_house_still_counts_as_it_was_before_the_freeze():
    bench = freeze(fused().draw(4, 4, 4).run(20).draw(21, 4, 4).run(1)).run(600)
    assert (bench.problems[-1], bench.offer_a) == ("meter_frozen", 0)


def test_a_meter_that_froze_before_the_car_started():
    bench = freeze(fused(cars=[BenchCar(plugged=False)], shows=jittering()).draw(2, 2, 2).run(30)).run(200)
    assert not any(bench.problems), "with nothing to test it by, nothing is claimed"
    bench.car.plugged = True
    assert (bench.run(DETECTION_S).problems[-1], bench.offer_a) == ("meter_frozen", 6)


@pytest.mark.parametrize(
    "shown", [GridReading(0, 0.0, (0, 0, 0)), GridReading(0, 1500.0), GridReading(0, -4e3)]
)
@pytest.mark.parametrize("offered_a", [0, 16])
def test_a_meter_that_repeats_one_value_from_the_start(shown, offered_a):
    bench = fused(cars=[BenchCar(offered_a=offered_a)])
    bench.grid = shown
    assert (freeze(bench).run(DETECTION_S).problems[-1], bench.offer_a) == ("meter_frozen", 6)


@any_timing
@pytest.mark.parametrize("part", ["power_w", "currents_a"])
def test_a_bridge_that_freezes_only_the_power_or_only_the_currents(part, timing):
    live = jittering()
    bench = fused(shows=live, **timing).draw(4, 4, 4).run(60)
    frozen = {part: getattr(bench.grid, part)}
    bench.shows = lambda true: replace(live(true), **frozen)
    assert (bench.run(DETECTION_S).problems[-1], bench.offer_a) == ("meter_frozen", 6)
    assert all(bench.run(200).problems[-200:])


@any_timing
@pytest.mark.parametrize("good_for_s", [0, 100])
def test_a_meter_that_jitters_but_does_not_see_the_car(good_for_s, timing):
    bench = fused(shows=jittering(60), **timing).draw(3, 3, 3).run(good_for_s)
    bench.meter_sees_loads = False
    assert (bench.run(DETECTION_S).problems[-1], bench.offer_a) == ("meter_not_following", 6)
    assert all(bench.draw(12, 3, 3).run(100).draw(3, 3, 3).run(100).problems[-200:])


def test_such_a_meter_is_trusted_again_once_it_follows_the_car():
    bench = fused(shows=jittering()).draw(3, 3, 3)
    bench.meter_sees_loads = False
    bench.run(DETECTION_S).meter_sees_loads = True
    bench.run(30).car.plugged = False
    bench.run(30).car.plugged = True
    assert (bench.run(400).problems[-1], bench.offer_a) == (None, 16)


def test_a_meter_that_thaws_gives_the_current_back_after_30_s():
    bench = freeze(fused(shows=jittering()).draw(4, 4, 4).run(60)).run(300)
    bench.meter_is_frozen = False
    bench.car.offers.clear()
    assert (bench.run(25).problems[-1], bench.offer_a) == (None, 6)
    bench.run(300)
    assert offers(bench) == [16]


def test_a_meter_that_thaws_for_a_moment_now_and_then_does_not_make_the_charger_flap():
    bench = freeze(fused(shows=jittering()).draw(4, 4, 4).run(60)).run(DETECTION_S)
    for _ in range(7):
        bench.meter_is_frozen = False
        freeze(bench.run(1)).run(120)
    assert [problem for problem, _ in groupby(bench.problems)] == [None, "meter_frozen"] * 2


def test_a_frozen_meter_that_falls_silent_for_a_while_is_still_frozen():
    bench = freeze(fused().draw(4, 4, 4).run(60)).run(DETECTION_S)
    bench.meter_is_frozen, bench.meter_is_dead = False, True
    assert freeze(bench.run(30)).run(1).problems[-2:] == ["meter_stale", "meter_frozen"]


@any_timing
@pytest.mark.parametrize("shows", [None, rounded(100)], ids=["noiseless", "coarse"])
@pytest.mark.parametrize(("house_a", "phases"), [(1.3, 3), (16.6, 1), (-12.4, 3)])
def test_a_quiet_house_raises_no_alarm_and_pauses_no_car(house_a, phases, shows, timing):
    bench = fused(lossless(phases=phases), shows=shows, **timing).draw(house_a, house_a, house_a).run(400)
    assert not any(bench.problems)
    assert 0 not in offers(bench)


def test_a_meter_whose_digits_move_is_not_nudged_once_it_has_followed_the_car():
    assert offers(fused(shows=jittering()).draw(2, 2, 2).run(600)) == [16]


def test_a_meter_that_protects_nothing_is_not_nudged():
    assert offers(fused(mains=Mains()).draw(2, 2, 2).run(300)) == [16]


@pytest.mark.parametrize("uptake", [1, 0.7])
def test_a_nudge_is_small_and_brief_and_does_not_show_as_a_fault(uptake):
    bench = fused(cars=[BenchCar(uptake=uptake)], meter_lag_s=1, charger_lag_s=2).draw(2, 2, 2).run(30)
    commands = [bench.run(1).last.chargers["garage"] for _ in range(600)]
    assert len({replace(command, current_a=0) for command in commands}) == 1
    assert 16 * uptake - 3 <= min(command.current_a for command in commands) < 16
    assert bench.car.grid_wh > 0.97 * uptake * 11040 * 630 / HOUR
    assert not any(bench.problems)


def test_nudges_cost_no_deadline():
    bench = fused(contract=replace(CONTRACT, min_power_w=11040), meter_every_s=10).draw(2, 2, 2).run(1)
    bench.bench.want(5.4, hours=0.75)
    verdicts = {bench.run(100).outlook().verdict for _ in range(17)}
    assert verdicts == {"guaranteed"}
    assert bench.run(200).last.chargers["garage"].state == "done"


@pytest.mark.parametrize("shows", [None, jittering()], ids=["noiseless", "jittering"])
def test_a_house_whose_own_change_cancels_ours(shows):
    bench = fused(contract=CONTRACT, shows=shows).draw(2, 2, 2).run(30)
    bench.limit(6900).run(1).draw(8, 8, 8).run(200)
    assert not any(bench.problems)


@pytest.mark.parametrize("held_at_w", [0, -30, -5000], ids=["zero", "near zero", "an export limit"])
def test_a_battery_or_an_inverter_that_holds_the_meter_steady(held_at_w):
    noise = jittering()
    bench = fused(contract=CONTRACT, shows=lambda true: noise(GridReading(true.at, held_at_w, (0, 0, 0))))
    for limit_w in (11040, 5000, 9000, 0, 11040):
        bench.limit(limit_w).run(100)
    assert not any(bench.problems)


def test_a_charger_with_no_meter_whose_car_takes_less_than_its_offer():
    bench = fused(contract=CONTRACT, cars=[BenchCar(ceiling=lambda _: 4000)]).draw(2, 2, 2)
    bench.chargers_have_meters = False
    assert not any(bench.run(200).limit(6000).run(200).problems)


def test_two_cars_that_share_the_fuse_do_not_cancel_each_others_nudge():
    bench = fused(lossless("garage"), lossless("street")).draw(4, 4, 4).run(300)
    assert not any(bench.problems)
    assert freeze(bench).run(DETECTION_S).problems[-1] == "meter_frozen"


@pytest.mark.parametrize("recorded", HOUSES, ids=["UCI", "REFIT"])
def test_a_day_of_a_recorded_house_on_a_coarse_and_slow_meter_raises_no_alarm(recorded):
    pattern, column, amps_a_unit = recorded
    house_a = [value * amps_a_unit for value in read_series(data_file(pattern), column).values[:1440]]
    assert count_false_alarms(house_a, rounded(100), every_s=10) == 0


def test_a_nudge_does_not_hide_a_rise_of_the_house():
    bench = fused(meter_every_s=10, meter_lag_s=1).draw(9, 2, 2).run(30)
    while bench.offer_a == 15:
        bench.run(1)
    bench.draw(11.6, 2, 2).run(60)
    assert bench.longest_over_s(lambda phases_a: phases_a[0] > 24) <= 11
