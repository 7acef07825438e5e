"""The guarantee under sharing, for 1 to 12 cars with mixed phases, judged by code of its own."""

import random
from dataclasses import replace
from unittest.mock import patch

import pytest

from gateway.core.ev.site import supply
from gateway.core.ev.site.packing import Size, pack
from gateway.core.grid.claim import Room
from testkit.site_checker import any_case, any_site, feasible_case, most_that_fits, scaled
from testkit.site_rig import SiteRig, without_limits

COUNTS = pytest.mark.parametrize("count", range(1, 13))


def slowly(*counts):
    return [pytest.param(count, marks=pytest.mark.slow) for count in counts]


def faults_of(seeds, count):
    return {seed: judge.faults for seed in seeds if (judge := SiteRig(*any_case(seed, count)).run()).faults}


@COUNTS
def test_no_bound_is_exceeded_and_a_guaranteed_time_holds_unless_a_new_car_is_named(count):
    assert faults_of(range(2 if count < 7 else 1), count) == {}


@COUNTS
@pytest.mark.slow
def test_the_same_on_more_sites(count):
    assert faults_of(range(2, 8), count) == {}


@pytest.mark.parametrize(("seed", "count"), [(69, 10), (99, 4), (103, 8), (235, 8), (12, 1)])
@pytest.mark.slow
def test_a_guaranteed_time_stays_when_another_car_is_ready_or_a_cut_begins_a_pause(seed, count):
    assert faults_of([seed], count) == {}


@pytest.mark.parametrize("count", [2, 3, 5, *slowly(8, 12)])
@pytest.mark.parametrize(("is_mixed", "load"), [(False, 0.9), (True, 0.8)])
def test_deadlines_that_can_be_met_in_the_worst_case_are_met(count, is_mixed, load):
    judge = SiteRig(*feasible_case(0, count, is_mixed, load)).run()
    assert (judge.late, judge.faults) == ([], [])


def test_what_a_car_with_time_to_spare_leaves_of_20_amps_is_not_wasted():
    assert SiteRig(*feasible_case(7, 8, False, 0.9)).run().late == []


@pytest.mark.parametrize("count", [2, *slowly(5, 9)])
def test_where_they_cannot_all_be_met_those_who_are_late_were_told(count):
    judge = SiteRig(*feasible_case(1, count, False, 1.6)).run()
    assert judge.late
    assert judge.faults == []
    assert [judge.guaranteed_by[name] for name in judge.late] == [None] * len(judge.late)


@pytest.mark.parametrize("count", [2, 4, *slowly(7)])
def test_expected_times_come_true_if_no_limit_comes(count):
    site = any_site(random.Random(count), count, all_at_once=True)
    site = scaled(site, 0.7 * most_that_fits(site, without_limits(site)))
    rig = SiteRig(site, without_limits(site), with_forecast=True, longest_stride_s=170)
    ready_at = rig.run().ready_at
    assert {name: rig.expected[name][0] for name in ready_at} == pytest.approx(ready_at, abs=600)
    assert len(ready_at) == count


def test_the_judge_catches_a_core_that_ignores_the_feed():
    unbounded = lambda capacity: Room(capacity.power_w, capacity.fuse_a)  # noqa: E731
    site, allowed_w = feasible_case(0, 8, True, 0.8)
    with patch.object(Room, "at_present", unbounded):
        faults = SiteRig(replace(site, max_w=1e6, reduction_s=0), [1e6] * len(allowed_w)).run().faults
    assert any("above the feed" in fault for fault in faults)


def test_the_judge_catches_a_core_that_expects_no_limit():
    with patch.object(supply.Supply, "sure_s", supply.Supply.calm_s):
        assert any(faults_of([seed], 5) for seed in range(8))


@pytest.mark.parametrize("seed", range(5))
def test_cars_in_any_order_use_at_least_what_their_packing_says(seed):
    rng = random.Random(seed)
    for _ in range(300):
        fulls_a = [rng.choice([10, 13, 16, 16, 32]) for _ in range(rng.randint(1, 7))]
        room_a = rng.uniform(0, sum(fulls_a))
        left_a = room_a
        for full_a in fulls_a:
            left_a -= min(full_a, int(left_a)) if left_a >= 6 else 0
        sure_a = pack(tuple(Size(full_a, 6, 1) for full_a in fulls_a)).used(room_a)
        assert room_a - 6 <= sure_a <= room_a - left_a + 1e-9
