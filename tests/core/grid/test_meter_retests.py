"""No verdict on the meter is for ever, and none rests on a coincidence."""

import random
from dataclasses import replace
from itertools import groupby

import pytest

from gateway.core.grid.nudge import MEAN_LOSS_A
from gateway.core.model.readings import GridReading
from gateway.core.settings import Mains
from testkit.bench import CONTRACT, BenchCar, house, lossless
from testkit.metered import Metered, jittering


def fused(*cars, **options):
    home = replace(house(lossless(policy="fastest"), contract=CONTRACT), mains=Mains(usable_a=24))
    return Metered(home, *cars, shows=jittering(), **options).draw(2, 2, 2)


def blind(*cars):
    bench = fused(*cars)
    bench.meter_sees_loads = False
    return bench


def verdicts(bench):
    return [problem for problem, _ in groupby(bench.problems)]


def held_by_a_battery(bench):
    live = bench.run(100).shows
    bench.shows = lambda true: live(GridReading(true.at, 2070, (3, 3, 3)))
    while not bench.run(1).problems[-1]:
        assert len(bench.problems) < 300
    bench.run(15).shows = live
    return bench


@pytest.mark.parametrize("timing", [{}, {"meter_every_s": 10, "meter_lag_s": 2, "charger_lag_s": 3}])
def test_a_meter_that_is_healthy_again_is_trusted_again(timing):
    bench = fused(**timing)
    bench.bench.want(30, hours=8)
    held_by_a_battery(bench).run(300)
    assert (verdicts(bench), bench.offer_a) == ([None, "meter_not_following", None], 16)


def test_a_retest_keeps_to_the_operators_limit():
    bench = held_by_a_battery(fused()).limit(4200).run(1)
    assert max(bench.run(1).offer_a for _ in range(200)) == 6


def test_retests_of_a_blind_meter_are_small_brief_and_ever_rarer():
    bench = blind().run(120)
    offers_a = [bench.run(1).offer_a for _ in range(1100)]
    rises_s = [len(list(run)) for amps, run in groupby(offers_a) if amps > 6]
    assert (len(rises_s), max(offers_a), verdicts(bench)) == (4, 8, [None, "meter_not_following"])
    assert max(rises_s) <= 12


@pytest.mark.parametrize(("on_s", "off_s"), [(4, 4), (10, 10), (5, 15)])
def test_a_hob_does_not_vouch_for_a_blind_meter(on_s, off_s):
    bench = blind()
    for second in range(450):
        bench.draw(12 if second % (on_s + off_s) < on_s else 4, 3, 3).run(1)
    assert verdicts(bench) == [None, "meter_not_following"]


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("sees_car", [False, True])
def test_noise_neither_vouches_for_a_blind_meter_nor_accuses_a_healthy_one(sees_car, phases):
    bench, rng = fused(BenchCar(phases)), random.Random(2)
    bench.meter_sees_loads = sees_car
    for _ in range(400):
        bench.draw(3, 3.3 + rng.uniform(-1.3, 1.3), 2).run(1)
    assert verdicts(bench) == ([None] if sees_car else [None, "meter_not_following"])


def test_a_meter_that_goes_blind_with_a_plausible_reading_is_found_out_within_the_hour():
    bench = fused(BenchCar(1)).draw(4, 7, 7).run(60)
    bench.meter_sees_loads = False
    assert bench.run(3700).problems[-1] == "meter_not_following"


def test_a_sunny_house_is_seldom_tested():
    bench = fused()
    for _ in range(10):
        bench.draw(-5, -5, -5).run(50).draw(2, 2, 2).run(50)
    assert not any(bench.problems)
    assert sum(amps < 16 for _, amps in bench.car.offers) <= 2


def test_a_meter_that_stands_still_at_a_load_that_keeps_the_car_off_is_reported():
    bench = fused(BenchCar(plugged=False)).draw(21, 4, 4).run(10)
    bench.meter_is_frozen = True
    bench.draw(2, 2, 2).run(60).car.plugged = True
    assert not any(bench.run(2600).problems)
    assert (bench.run(100).problems[-1], bench.offer_a) == ("meter_frozen", 0)


def test_so_is_one_that_holds_the_car_at_its_lowest_current():
    bench = fused().draw(17.5, 4, 4).run(60)
    bench.meter_is_frozen = True
    assert (bench.draw(2, 2, 2).run(2750).problems[-1], bench.offer_a) == ("meter_frozen", 6)


def test_if_such_a_meter_was_right_the_safe_current_overloads_the_fuse_only_for_seconds():
    bench = fused().draw(21, 4, 4)
    bench.shows = lambda true: true
    bench.run(4700)
    assert (verdicts(bench), bench.offer_a) == ([None, "meter_frozen", None], 0)
    assert 0 < bench.longest_over_s(lambda phases_a: phases_a[0] > 25) <= 10


def test_the_allowance_for_nudges_covers_a_charger_that_holds_a_rise_back():
    bench = fused()
    bench.shows = lambda true: true
    bench.run(30)
    bench.holds_rise_s = 20
    offers_a = [bench.run(1).offer_a for _ in range(610)]
    assert 0.6 < 16 - sum(offers_a) / len(offers_a) <= MEAN_LOSS_A
