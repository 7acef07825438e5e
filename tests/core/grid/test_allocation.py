import random

import pytest

from gateway.core.settings import Heater
from testkit.bench import CONTRACT, Bench, BenchCar, house, lossless

BOILER = Heater("boiler", 2000)


def boiler(bench):
    return bench.look().last.switches["boiler"].state


def test_a_relay_is_shed_only_while_the_limit_leaves_no_room():
    bench = Bench(house(heaters=(BOILER,)), BenchCar(plugged=False))
    assert boiler(bench.limit(2000, hours=1)) == "on"
    assert boiler(bench.limit(1999, hours=1)) == "shed"
    assert boiler(bench.run(1)) == "on"


def test_a_deadline_comes_before_the_boiler_and_the_boiler_before_haste():
    bench = Bench(house(lossless(policy="fastest"), heaters=(BOILER,))).want(5, hours=12).limit(7000, hours=1)
    assert (bench.command().current_a, boiler(bench)) == (7, "on")
    assert (bench.want(30, hours=3).command().current_a, boiler(bench)) == (10, "shed")


def test_a_compressor_keeps_its_pause():
    bench = Bench(house(heaters=(Heater("boiler", 2000, min_pause_s=300),)), BenchCar(plugged=False))
    assert boiler(bench.limit(0, hours=1 / 60).run(4 / 60)) == "shed"
    assert boiler(bench.run(1.1 / 60)) == "on"


def test_a_silent_charger_counts_until_its_watchdog_has_fired():
    home = house(lossless(watchdog_s=60, policy="fastest"), lossless("street"))
    bench = Bench(home, BenchCar(), BenchCar(plugged=False), tick_s=5).run(0.1)
    bench.car.offline, bench.cars["street"].plugged = True, True
    assert bench.run(50 / 3600).command("street").current_a == 0
    assert bench.run(20 / 3600).command("street").current_a == 16


def test_two_cars_are_both_ready_when_there_is_time_for_both():
    bench = Bench(house(lossless(), lossless("street")), tick_s=120)
    bench.want(25, hours=12).want(20, hours=8, name="street").run(3).limit(4139, hours=4.7).run(9)
    assert [bench.outlook(name).late_s for name in bench.cars] == [0, 0]
    assert [car.battery_wh for car in bench.cars.values()] == pytest.approx([25_000, 20_000], abs=1)


@pytest.mark.parametrize("seed", range(20))
def test_all_loads_together_stay_under_any_limit(seed):
    rng = random.Random(seed)
    relays = (BOILER, Heater("pump", 3500, 300))
    home = house(lossless(step_a=0.1), lossless("street", phases=1, max_current_a=32), heaters=relays)
    bench = Bench(home, tick_s=60)
    for _ in range(60):
        name, limit_w = rng.choice(list(bench.cars)), rng.choice([0, 11040, rng.uniform(0, 11040)])
        bench.cars[name].plugged = rng.random() < 0.8
        bench.want(rng.uniform(1, 40), hours=rng.uniform(1, 12), name=name)
        bench.limit(limit_w, hours=1)
        for _ in range(2):
            on_w = sum(r.power_w for r in relays if bench.look().last.switches[r.name].state == "on")
            assert on_w + sum(car.power_w for car in bench.cars.values()) <= limit_w + 1e-6
            bench.run(rng.uniform(0.01, 0.1))


def test_a_dead_chargers_fail_safe_current_counts_only_under_a_limit():
    bench = Bench(house(lossless(failsafe_a=16), heaters=(BOILER,)), BenchCar(offline=True))
    assert boiler(bench) == "on"
    assert boiler(bench.limit(10_000, hours=1)) == "shed"


def test_two_cars_share_what_their_deadlines_leave():
    for contract in (None, CONTRACT):
        bench = Bench(house(lossless(), lossless("street"), contract=contract)).limit(9660, hours=1)
        assert [bench.command(name).current_a for name in bench.cars] == [7, 7]
        bench.want(5, hours=12).want(5, hours=13, name="street")
        assert min(bench.command(name).current_a for name in bench.cars) >= 6


def test_where_there_is_room_for_one_load_they_take_turns():
    bench = (
        Bench(house(heaters=(BOILER, Heater("pump", 3000, 300, 300)), contract=None))
        .limit(4200, hours=6)
        .run(6)
    )
    assert 1.5 * 4140 < bench.car.grid_wh < 3 * 4140
    assert all(len(changes) >= 7 for changes in bench.switchings.values())


def test_a_silent_charger_whose_car_is_almost_full_does_not_keep_the_gateway_busy():
    bench = Bench(house()).want(5, hours=12).run(0.1)
    bench.car.offline = True
    assert bench.want(0.001, hours=12).look().last.look_again > bench.now + 1
