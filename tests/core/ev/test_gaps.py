"""A charger that shows no car for a moment, and one that shows none for longer."""

from dataclasses import replace
from datetime import time

import pytest

from gateway.core.clock_jump import after_power_cut
from gateway.core.ev.cost import costs
from gateway.core.model.readings import ChargerReading
from gateway.core.settings import Usual
from gateway.core.state import with_run_now
from gateway.journal.resume import out_of_sight
from gateway.journal.stored.rows import decode_state, encode_state
from gateway.owner.targets import resolve_target
from gateway.ports.commands import SetTarget
from testkit.bench import BERLIN, EVENING, HOUR, BenchCar, house, lossless
from testkit.sunny import SunnyBench, priced

HOME = house(lossless(usual=Usual(8000, time(7))))


def evening(kwh=45, car=None):
    return SunnyBench(HOME, car or BenchCar(), prices=priced(*[0.3] * 24)).want(kwh, hours=10).run(0.5)


def unplug(bench, seconds):
    bench.car.plugged = False
    bench.run(seconds / HOUR).car.plugged = True
    return bench


def session(bench):
    return bench.look().state.chargers["garage"].session


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("gap_s", [1, 3, 100])
def test_a_short_gap_is_the_same_session(gap_s, restarts):
    bench = evening()
    bench.state = with_run_now(bench.state, "garage", 0)
    before = session(bench.run(0.1))
    unplug(bench, gap_s)
    if restarts:
        bench.state = out_of_sight(decode_state(encode_state(bench.state)))
    after = session(bench)
    assert (after.plugged_in, after.target, after.run_now) == (EVENING, before.target, True)
    assert bench.car.offered_a == 16
    after = session(bench.run(0.5))
    assert after.tally.battery_wh == pytest.approx(bench.car.battery_wh)
    assert costs(after.bill, after.tally.battery_wh)[0] == pytest.approx(bench.paid)


def test_after_a_gap_the_car_may_be_one_on_more_phases():
    bench = evening(15, BenchCar(phases=1)).limit(2000, hours=1).run(0.1)
    assert bench.car.offered_a == 8
    unplug(bench, 30).own_phases = 3
    changes = len(bench.car.offers)
    assert session(bench.run(0.1)).plugged_in == EVENING
    assert bench.car.offers[changes:] == []


def test_a_fault_may_hide_a_change_of_cars_too():
    bench = evening(15, BenchCar(phases=1)).limit(2000, hours=1).run(0.1)
    bench.car.reading = lambda now: ChargerReading(now, "fault", 0.0, 0.0)
    bench.run(0.1).own_phases = 3
    del bench.car.reading
    changes = len(bench.car.offers)
    assert session(bench.run(0.1)).plugged_in == EVENING
    assert bench.car.offers[changes:] == []


def test_after_a_fault_no_time_is_guaranteed_that_takes_more_than_the_car_has_shown():
    home = replace(house(lossless(policy="fastest"), contract=None), can_be_limited=False)
    bench = SunnyBench(home, BenchCar(phases=1, uptake=0.96), tick_s=5).want(5, hours=10).run(0.1)
    bench.car.reading = lambda now: ChargerReading(now, "fault", 0.0, 0.0)
    del bench.run(1 / HOUR).car.reading
    promised = [bench.run(5 / HOUR).outlook().guaranteed_by for _ in range(80)]
    bench.tick_s = 120
    assert bench.run(2).outlook().ready_at <= min(promised)


def test_a_finished_session_outlasts_a_flicker_but_keeps_no_car_waiting():
    bench = evening(2)
    assert unplug(bench, 3).command().state == "done"
    assert unplug(bench, 20).command().state == "charging"
    assert (session(bench).target.energy_wh, bench.command().warning) == (8000, None)


def test_after_a_longer_gap_the_dropped_target_is_named_until_a_new_one_is_set():
    bench = unplug(evening(), 600)
    assert session(bench).target.energy_wh == 8000
    warning = bench.run(1).command().warning
    assert (warning.code, warning.params["energy_kwh"]) == ("target_dropped", 45)
    assert bench.want(40, hours=8).command().warning is None


def test_a_target_that_expired_before_a_car_came_is_named_too():
    bench = SunnyBench(HOME, BenchCar(plugged=False)).want(45, hours=1)
    assert unplug(bench, 2 * HOUR).command().warning.code == "target_expired"


def test_the_usual_target_again_is_no_loss():
    assert unplug(SunnyBench(HOME).run(0.1), 600).command().warning is None


def test_a_target_that_is_set_in_the_gap_is_for_a_new_session():
    bench = unplug(evening(), 30).want(5, hours=3)
    assert (session(bench).target.energy_wh, session(bench).tally.battery_wh) == (5000, 0)
    assert bench.command().warning is None


def test_a_power_cut_of_unknown_length_is_no_short_gap():
    bench = unplug(evening(), 3)
    bench.state = after_power_cut(bench.state)
    assert bench.command().warning.code == "target_dropped"


def test_a_car_that_only_seemed_full_does_not_lose_its_target_silently():
    bench = evening(45, BenchCar(ceiling=lambda battery_wh: 1e9 if battery_wh < 300 else 0))
    assert bench.outlook_text() == "the car seems full"
    warning = unplug(bench, 20).command().warning
    assert (warning.code, warning.params["energy_kwh"]) == ("target_dropped", 45)


@pytest.mark.parametrize("gap_s", [30, 600])
def test_a_new_time_that_is_set_in_a_short_gap_keeps_the_energy_that_is_missing(gap_s):
    bench = evening()
    missing_wh = session(bench).missing_wh
    state = unplug(bench, gap_s).state.chargers["garage"]
    command = SetTarget("garage", amount=None, by=time(5))
    target = resolve_target(command, HOME.chargers[0], state, bench.now, BERLIN)
    assert target.energy_wh == pytest.approx(missing_wh if gap_s == 30 else 8000, abs=100)
