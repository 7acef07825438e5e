"""Faults that users of energy managers meet in real homes."""

import time
from datetime import datetime
from datetime import time as time_of_day
from itertools import pairwise

import pytest

from gateway.core.settings import Usual
from gateway.owner.wording import say_charger
from testkit.bench import BERLIN, EVENING, HOUR, Bench, BenchCar, house, lossless


def switchings(car):
    states = [(0.0, False), *((at, amps > 0) for at, amps in car.offers)]
    return [later for earlier, later in pairwise(states) if earlier[1] != later[1]]


def test_a_car_that_takes_less_than_offered_is_planned_from_its_measured_power():
    def first_hour(uptake):
        home = house(lossless(phases=1, max_current_a=32, step_a=0.1, margin_s=120))
        return Bench(home, BenchCar(phases=1, uptake=uptake)).want(30, hours=10).run(1)

    exact, weak = first_hour(1), first_hour(7.07 / 7.36)
    assert weak.car.offered_a == pytest.approx(exact.car.offered_a * 7.36 / 7.07, abs=0.3)
    assert weak.run(5.6).limit(1379, hours=3.4).run(3.4).car.battery_wh == pytest.approx(30_000, abs=1)


def test_a_car_with_a_ceiling_of_its_own_is_not_promised_more():
    bench = Bench(house(), BenchCar(ceiling=lambda _: 5000)).want(40, hours=10)
    assert bench.outlook().verdict == "guaranteed"
    assert bench.run(0.1).outlook().verdict == "at_risk"


def test_a_single_phase_car_on_three_phases():
    bench = Bench(house(), BenchCar(phases=1)).want(18, hours=10).run(0.1)
    assert bench.car.offered_a == 13
    # 2 kW would stop a three-phase car; this one can use it.
    assert bench.limit(2000, hours=1).command().current_a == 8
    assert bench.run(9.9).outlook().verdict == "ready"


def test_more_phases_or_volts_than_configured_are_counted_against_the_limit():
    bench = Bench(house(lossless(phases=1, step_a=0.1)), BenchCar(phases=3, volts=245))
    assert 4900 < bench.limit(5000, hours=1).look().car.power_w <= 5000


def test_past_the_deadline_it_charges_on_and_reports_the_lateness():
    bench = Bench(house()).want(22.08, hours=1).run(1.5)
    assert (bench.car.offered_a, bench.outlook_text()) == (16, "late by 30 min, 5.6 kWh to go")
    outlook = bench.run(1).outlook()
    assert (outlook.verdict, outlook.late_s) == ("ready", pytest.approx(HOUR, abs=1))


def test_limits_every_other_minute_do_not_cycle_the_contactor():
    bench = Bench(house()).want(10, hours=12)
    for _ in range(60):
        bench.run(1 / 60).limit(0, hours=1 / 60).run(1 / 60)
    bench.run(10)
    changes = switchings(bench.car)
    assert all(later - at >= 300 for (at, on), (later, _) in pairwise(changes) if not on)
    assert sum(on for _, on in changes) <= 6
    assert bench.outlook().verdict == "ready"


def test_with_no_limits_a_charge_is_never_paused():
    assert [on for _, on in switchings(Bench(house()).want(3, hours=12).run(12).car)] == [True, False]


def test_only_a_limit_cuts_a_minimum_run_short():
    bench = Bench(house(lossless(), lossless("street")), BenchCar(), BenchCar(plugged=False))
    bench.limit(6000, hours=1).want(3, hours=20).want(30, hours=3, name="street").run(1 / 60)
    bench.cars["street"].plugged = True
    assert bench.run(3 / 60).car.offered_a >= 6
    assert bench.run(2 / 60).car.offered_a == 0
    assert bench.cars["street"].offered_a == 8
    assert bench.limit(0, hours=0.1).command("street").current_a == 0


def test_a_sleeping_car_is_woken_by_withdrawing_the_offer():
    bench = Bench(house(), BenchCar(asleep=True), tick_s=10).want(10, hours=12).run(100 / HOUR)
    assert (bench.command().state, bench.car.offered_a) == ("waking", 0)
    bench.car.asleep = False
    assert bench.run(60 / HOUR).command().state == "charging"
    assert bench.outlook().verdict == "guaranteed"


def test_a_car_that_will_not_wake_is_reported_while_there_is_time():
    bench = Bench(house(), BenchCar(asleep=True), tick_s=10).want(10, hours=12).run(0.1)
    assert "the car takes no power" in bench.outlook_text()
    assert bench.run(2).command().state == "not_drawing"
    assert [amps for _, amps in bench.car.offers].count(0) == 3
    assert bench.car.offered_a > 0


def test_a_charger_that_ignores_a_pause_is_reported_and_told_again():
    bench = Bench(house(), tick_s=5).want(40, hours=10).run(0.1)
    bench.car.stuck_a = bench.car.offered_a
    command = bench.limit(0, hours=1).run(15 / HOUR).command()
    assert (command.current_a, command.insist) == (0, True)
    assert "ignores its set-point" in say_charger(command)
    bench.car.stuck_a = None
    assert not bench.command().insist


def test_what_flowed_while_the_charger_was_silent_is_read_from_its_counter():
    bench = Bench(house()).want(10, hours=12).run(0.5)
    bench.car.offline = True
    assert bench.run(1).outlook_text().endswith("the charger does not answer")
    bench.car.offline = False
    assert bench.run(3).car.battery_wh == pytest.approx(10_000, abs=1)


@pytest.mark.parametrize(("first_count_wh", "counted_wh"), [(0, 2760), (900_000, 0)])
def test_only_a_counter_of_the_session_may_begin_anew_while_the_charger_is_silent(first_count_wh, counted_wh):
    bench = Bench(house(), BenchCar(grid_wh=first_count_wh)).want(30, hours=3).run(0.5)
    before_wh = bench.look().state.chargers["garage"].session.tally.grid_wh
    bench.car.offline, bench.car.grid_wh = True, 0.0
    bench.run(0.25).car.offline = False
    after_wh = bench.look().state.chargers["garage"].session.tally.grid_wh
    assert after_wh - before_wh == pytest.approx(counted_wh, abs=1)


def test_each_plug_in_begins_with_the_usual_target():
    bench = Bench(house(lossless(usual=Usual(4000, time_of_day(7))))).want(1, hours=5).run(1)
    assert bench.car.battery_wh == pytest.approx(1000, abs=1)
    bench.car.plugged = False
    assert bench.run(1).command().state == "no_car"
    bench.car.plugged = True
    assert bench.run(2).car.battery_wh == pytest.approx(5000, abs=1)
    assert bench.state.chargers["garage"].session.target.deadline == EVENING + 11 * HOUR


@pytest.fixture
def host_in_auckland(monkeypatch):
    monkeypatch.setenv("TZ", "Pacific/Auckland")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("plug_in", "by", "hours"),
    [
        ("2030-03-30T22:00", "07:00", 8),
        ("2030-10-26T22:00", "07:00", 10),
        ("2030-01-15T00:45", "07:45", 7),
        ("2030-01-15T07:45", "07:45", 24),
        ("2030-03-30T22:00", "02:30", 3.5),
        ("2030-10-26T22:00", "02:30", 4.5),
    ],
)
def test_a_deadline_is_in_the_homes_zone(host_in_auckland, plug_in, by, hours):
    now = datetime.fromisoformat(plug_in).replace(tzinfo=BERLIN).timestamp()
    bench = Bench(house(lossless(usual=Usual(4000, time_of_day.fromisoformat(by)))), now=now).look()
    assert bench.state.chargers["garage"].session.target.deadline == now + hours * HOUR


@pytest.mark.parametrize("legible", [0, 1, 2])
@pytest.mark.parametrize("configured", [1, 3])
def test_currents_that_cannot_be_read_do_not_hide_phases(legible, configured):
    bench = Bench(house(lossless(phases=configured, min_pause_s=0)), BenchCar(legible=legible), tick_s=5)
    bench.limit(4200, hours=1).run(20 / HOUR)
    offers = len(bench.car.offers)
    assert (bench.run(0.5).car.power_w, len(bench.car.offers)) == (4140, offers)


@pytest.mark.parametrize("short_a", [0.5, 1, 2, 3])
def test_a_car_that_always_takes_a_little_less_gets_a_steady_offer(short_a):
    bench = Bench(house(lossless(step_a=0.1)), BenchCar(short_a=short_a), tick_s=5).want(10, hours=12).run(1)
    assert len(bench.car.offers) <= 3
    assert bench.outlook().verdict == "guaranteed"


def test_a_slow_ramp_is_not_taken_for_a_ceiling():
    bench = Bench(house(), tick_s=2).want(10, hours=12)
    bench.car.ceiling = lambda _: 100 * (bench.now - EVENING)
    assert [amps for _, amps in bench.run(0.1).car.offers] == [6]


def test_a_high_voltage_counts_only_while_it_lasts():
    bench = Bench(house(), BenchCar(volts=235)).limit(4200, hours=1).run(0.01)
    assert bench.car.offered_a == 0
    bench.car.volts = 230
    assert bench.run(0.1).car.offered_a == 6


@pytest.mark.parametrize(("unseen_s", "amps"), [(20, 13), (600, 0)])
def test_the_phases_are_forgotten_only_if_the_car_could_have_been_swapped(unseen_s, amps):
    bench = (
        Bench(house(lossless(min_pause_s=0)), BenchCar(phases=1))
        .run(0.1)
        .limit(0, hours=0.1)
        .run(0.1 - 1 / HOUR)
    )
    bench.car.offline = True
    bench.limit(3000, hours=1).run(unseen_s / HOUR).car.offline = False
    assert bench.command().current_a == amps


def test_short_cuts_withdraw_the_guarantee_of_a_car_that_charges_flat_out():
    bench = Bench(house(lossless(policy="fastest"))).want(30, hours=10).run(0.1)
    assert bench.outlook().verdict == "guaranteed"
    assert "shorter than the minimum pause" in bench.limit(0, hours=1 / 60).run(0.1).outlook_text()
