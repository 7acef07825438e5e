"""The verdict is true: "guaranteed" needs all of its conditions, and a full car is no emergency."""

from dataclasses import replace
from itertools import cycle

import pytest

from gateway.core.model.readings import Offline
from gateway.core.settings import Heater, Mains, PhaseSwitch
from testkit.bench import HOUR, Bench, BenchCar, house, lossless
from testkit.sunny import SunnyBench


def verdict(bench, name="garage"):
    outlook = bench.outlook(name)
    return outlook.verdict, outlook.cause and outlook.cause.code


def metered(mains, *chargers, **loads):
    return replace(house(*chargers, **loads), mains=mains)


GUARANTEED = ("guaranteed", None)


@pytest.mark.parametrize(
    ("mains", "while_silent"),
    [
        (Mains(usable_a=24), ("at_risk", "meter_unreliable")),
        (Mains(covered=True), ("at_risk", "meter_unreliable")),
        (Mains(), GUARANTEED),
    ],
)
def test_a_meter_problem_withdraws_the_guarantee_where_the_plan_depends_on_the_meter(mains, while_silent):
    bench = SunnyBench(metered(mains)).want(10, hours=12).run(0.1)
    assert verdict(bench) == GUARANTEED
    bench.meter_works = False
    assert verdict(bench.run(0.1)) == while_silent
    bench.meter_works = True
    assert verdict(bench.run(0.1)) == GUARANTEED


def test_a_charger_that_gives_more_than_its_set_point():
    bench = Bench(house(), BenchCar(stuck_a=16)).want(20, hours=12)
    assert verdict(bench.run(0.1)) == ("at_risk", "ignores_set_point")


@pytest.mark.parametrize("held_a", [0, 7])
def test_a_charger_that_holds_a_lower_set_point(held_a):
    bench = Bench(house(lossless(policy="fastest")), BenchCar(stuck_a=held_a)).want(20, hours=12)
    real = bench.car.reading
    bench.car.reading = lambda now: replace(real(now), offered_a=held_a)
    assert verdict(bench.run(0.1)) == ("at_risk", "ignores_set_point")


def test_a_failed_phase_switch():
    bench = SunnyBench(metered(Mains(), lossless(policy="solar", phase_switch=PhaseSwitch())))
    bench.sun_w, bench.switches_phases = 2500, False
    assert verdict(bench.want(10, hours=20)) == GUARANTEED
    assert verdict(bench.run(0.5)) == ("at_risk", "phase_switch_failed")


@pytest.mark.parametrize("mains", [Mains(usable_a=24), Mains(covered=True)])
def test_a_household_that_takes_more_than_the_plan_allows_for(mains):
    bench = SunnyBench(metered(mains), tick_s=5).want(20, hours=12).run(0.02)
    bench.sun_w = -2000
    assert verdict(bench.run(0.02)) == GUARANTEED
    bench.sun_w = -14_000
    assert verdict(bench.run(0.02)) == ("at_risk", "other_loads_take_more")
    bench.sun_w = 0
    assert verdict(bench.run(0.02)) == GUARANTEED


def test_a_stuck_heater_under_the_fuse():
    home = metered(Mains(usable_a=16), heaters=(Heater("boiler", 3000),))
    bench = SunnyBench(home).want(20, hours=12).run(0.02)
    assert verdict(bench) == GUARANTEED
    bench.switches["boiler"] = Offline("no answer")
    assert verdict(bench) == ("at_risk", "other_loads_take_more")


def test_two_cars_under_one_fuse_are_not_both_promised_all_of_it():
    home = metered(Mains(usable_a=16), lossless(), lossless("street"), contract=None)
    home = replace(home, contract=replace(house().contract, max_power_w=30_000, max_reduction_s=0))
    bench = SunnyBench(home).want(30, hours=4).want(30, hours=4.5, name="street")
    assert (verdict(bench), verdict(bench, "street")[0]) == (GUARANTEED, "at_risk")


def test_the_guaranteed_time_counts_the_fuse_and_the_nudges_that_test_the_meter():
    bench = SunnyBench(metered(Mains(usable_a=8), lossless(policy="fastest")), tick_s=60)
    bench.home = replace(bench.home, contract=replace(bench.home.contract, max_reduction_s=0))
    promised = bench.want(11, hours=8).outlook().guaranteed_by
    assert bench.run(3).outlook().ready_at <= promised


def test_a_car_that_is_slower_than_planned():
    steady = Bench(house(), BenchCar(ceiling=lambda _: 5000)).want(40, hours=10)
    assert verdict(steady.run(0.1)) == ("at_risk", "car_is_slower")
    # This one never settles, so there is no power to plan with.
    restless, powers_w = Bench(house(), tick_s=5).want(40, hours=10), cycle([1000, 3000])
    for _ in range(40):
        restless.car.ceiling = lambda _, power_w=next(powers_w): power_w  # noqa: B008
        restless.run(5 / HOUR)
    assert verdict(restless) == ("at_risk", "car_is_slower")


def test_a_breach_and_a_lack_of_room_have_their_own_codes():
    assert verdict(Bench(house()).want(10, hours=12).limit(0, hours=4)) == ("at_risk", "contract_broken")
    no_room = SunnyBench(metered(Mains(usable_a=5))).want(10, hours=12)
    assert verdict(no_room) == ("at_risk", "no_room_to_charge")


@pytest.mark.parametrize(("phases", "stuck_a"), [(1, [15.4]), (3, [15.1]), (3, [14.5, 16])])
def test_a_draw_too_high_to_be_allowed_for_counts_as_ignoring_the_set_point(phases, stuck_a):
    charger = lossless(policy="fastest", max_current_a=13)
    bench = Bench(house(charger), BenchCar(phases), tick_s=5).want(5, hours=12).run(0.02)
    for amps in stuck_a:
        assert verdict(bench) == ("guaranteed", None)
        bench.car.stuck_a = amps
        bench.run(0.02)
    assert verdict(bench) == ("at_risk", "ignores_set_point")


def fills_at(kwh, policy="threshold"):
    car = BenchCar(ceiling=lambda battery_wh: 1e9 if battery_wh < kwh * 1000 else 0)
    return Bench(house(lossless(policy=policy)), car, tick_s=60).want(35, hours=10)


def test_a_car_that_fills_early_seems_full_all_night_and_may_go_on():
    bench = fills_at(13).run(3)
    offers = len(bench.car.offers)
    assert (verdict(bench), bench.outlook_text()) == (("unknown", "car_seems_full"), "the car seems full")
    bench.limit(0, hours=1).run(2).car.offline = True
    bench.run(0.05).car.offline = False
    assert verdict(bench.run(6)) == ("unknown", "car_seems_full")
    assert bench.command().reason.code == "car_may_be_full"
    assert len(bench.car.offers) == offers + 2, "it is not woken"
    bench.car.ceiling = lambda _: 1e9
    assert bench.run(3).outlook().verdict == "ready"


@pytest.mark.parametrize(("idle_s", "cause"), [(60, "car_seems_full"), (2, "car_takes_nothing")])
def test_a_car_that_stopped_before_a_pause_seems_full_after_it(idle_s, cause):
    bench = Bench(house()).want(35, hours=10).run(1)
    bench.car.ceiling = lambda _: 0
    bench.run(idle_s / HOUR).limit(0, hours=0.2)
    assert verdict(bench.run(1))[1] == cause


@pytest.mark.parametrize("kwh", [0, 0.01])
def test_a_car_that_never_really_drew_is_at_risk(kwh):
    assert verdict(fills_at(kwh).run(1)) == ("at_risk", "car_takes_nothing")


def test_a_full_car_leaves_the_next_one_its_own_target():
    bench = fills_at(13).run(3)
    bench.car.plugged = False
    bench.run(30 / HOUR).car.plugged = True
    assert bench.look().state.chargers["garage"].session.tally.battery_wh == 0


@pytest.mark.parametrize("policy", ["threshold", "fastest", "cheapest", "solar"])
def test_a_house_that_nobody_can_limit_has_the_guarantee(policy):
    home = replace(house(lossless(policy=policy), contract=None), can_be_limited=False)
    bench = Bench(home, tick_s=300).want(20, hours=10)
    promised = bench.outlook().guaranteed_by
    assert bench.run(10).outlook().ready_at <= promised


@pytest.mark.parametrize("can_be_limited", [False, True])
@pytest.mark.parametrize("policy", ["threshold", "cheapest"])
def test_a_target_that_cannot_be_met_is_at_risk_in_any_house(policy, can_be_limited):
    home = replace(house(lossless(policy=policy), contract=None), can_be_limited=can_be_limited)
    outlook = Bench(home).want(30, hours=2).outlook()
    assert (outlook.verdict, outlook.short_wh) == ("at_risk", pytest.approx(30_000 - 22_080, abs=2))


def test_a_source_of_limits_with_no_contract_gives_no_guarantee():
    bench = Bench(house(contract=None)).want(20, hours=4)
    assert verdict(bench) == ("unknown", "no_contract")
    assert verdict(bench.limit(0, hours=3)) == ("at_risk", None)


@pytest.mark.parametrize(("energy_kwh", "expected"), [(7, "guaranteed"), (40, "at_risk")])
def test_under_a_tight_fuse_only_the_part_of_a_cut_below_the_fuse_counts(energy_kwh, expected):
    charger = lossless(phases=1, policy="solar")
    contract = replace(house().contract, max_power_w=14_000)
    bench = SunnyBench(metered(Mains(usable_a=12, stale_s=1000), charger, contract=contract), tick_s=120)
    assert bench.want(energy_kwh, hours=10).outlook().verdict == expected
    # This stops the car for as long as the budget lasts, until the margin begins.
    bench.run(6.45).limit(1379, hours=3.3).run(3.55)
    assert (bench.outlook().verdict == "ready") == (expected == "guaranteed")
