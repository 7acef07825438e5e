"""The main fuse and a whole-house limit, with a meter that is read at other moments than the charger."""

import random
from dataclasses import replace

import pytest

from gateway.core.limits.contract import Contract
from gateway.core.limits.ledger import Ledger, record, settle, with_new_end
from gateway.core.limits.section14a import shared_budget_w
from gateway.core.limits.timeline import Limit
from gateway.core.model.readings import Offline, SwitchReading
from gateway.core.settings import Appliance, Heater, Mains
from gateway.core.state import tickets, with_decision
from gateway.tables.series import read_series
from testkit.bench import CONTRACT, HOUR, BenchCar, house, lossless
from testkit.metered import Metered, jittering
from testkit.tools import data_file

FUSE = Mains(usable_a=24)
WHOLE_HOUSE = Contract(20_000, 0, 3 * HOUR, 24 * HOUR, base_load_w=1000)


def fused(*chargers, mains=FUSE, contract=None, cars=(), heaters=(), **timing):
    return Metered(
        replace(house(*chargers, contract=contract, heaters=heaters), mains=mains), *cars, **timing
    )


def test_the_car_gets_what_the_fullest_phase_leaves_and_a_rise_waits_for_calm():
    bench = fused().draw(2, 12, 5).run(60)
    assert (bench.offer_a, bench.reason) == (12, "held down by the main fuse")
    assert bench.draw(2, 16, 5).run(2).offer_a == 8
    assert bench.draw(2, 2, 2).run(25).offer_a == 8
    assert bench.run(15).offer_a == 16
    assert bench.draw(20, 0, 0).run(2).offer_a == 0, "the fuse overrides the minimum run"


@pytest.mark.parametrize(("meter_lag_s", "charger_lag_s"), [(0, 0), (0, 6), (5, 0), (3, 4)])
def test_the_car_is_not_counted_twice_whichever_is_read_later(meter_lag_s, charger_lag_s):
    bench = fused(lossless(step_a=0.1), meter_lag_s=meter_lag_s, charger_lag_s=charger_lag_s)
    # It jitters, or the car would be nudged to test it.
    bench.shows = jittering()
    bench.draw(14.9, 3, 3).run(120).draw(4, 3, 3).run(120).draw(12.9, 3, 3).run(300)
    assert [amps for _, amps in bench.car.offers] == [9, 16, 11]


def test_a_car_that_takes_less_than_it_is_offered_is_still_cut_far_enough():
    bench = fused(cars=[BenchCar(ceiling=lambda _: 6900)]).draw(2, 2, 2).run(120).draw(17, 2, 2).run(25)
    assert max(bench.phases_a) <= 24


@pytest.mark.parametrize(("lines", "offer_a"), [((2,), 16), ((1,), 6), ((), 6)])
def test_a_single_phase_car_counts_on_its_own_phase_if_that_is_known(lines, offer_a):
    assert fused(lossless(phases=1, lines=lines)).draw(18, 2, 2).run(300).offer_a == offer_a


def test_a_car_on_a_phase_that_is_not_known_gets_its_current_back():
    bench = fused(cars=[BenchCar(phases=1)]).draw(2, 2, 2).run(60).draw(16, 2, 2).run(60)
    assert (bench.offer_a, bench.draw(2, 2, 2).run(60).offer_a) == (8, 16)


def test_a_heater_is_not_counted_twice_after_a_peak():
    bench = fused(mains=Mains(usable_a=34), heaters=(Heater("boiler", 3000),)).draw(3, 3, 3).run(60)
    assert bench.draw(3, 13, 3).run(120).offer_a == 7
    assert bench.draw(3, 3, 3).run(60).offer_a == 16


def test_a_washer_that_comes_into_sight_is_not_counted_twice():
    home = house(contract=None, appliances=(Appliance("washer", power_w=2300, lines=(1,)),))
    bench = Metered(replace(home, mains=FUSE)).draw(13, 3, 3)
    bench.bench.switches["washer"] = Offline("no answer")
    assert bench.run(60).offer_a == 11
    back_at = bench.bench.now
    for _ in range(60):
        bench.bench.switches["washer"] = SwitchReading(back_at, 2300, bench.bench.now)
        bench.run(1)
    assert bench.last.switches["washer"].state == "running"
    # The test of the meter may take 2 A for a moment.
    assert (min(amps for _, amps in bench.car.offers), bench.offer_a) == (9, 11)


def test_a_washer_that_may_have_come_on_unseen_is_not_counted_twice():
    washer = Appliance("washer", power_w=2300, lines=(1,), program="admission", stays_off_s=60)
    bench = Metered(replace(house(appliances=(washer,)), mains=FUSE), shows=jittering()).draw(2.9, 3, 3)
    core = bench.bench
    began = core.now
    for power_w in [1] * 5 + [120] * 20:
        core.switches["washer"] = SwitchReading(began, power_w, core.now)
        bench.run(1)
    core.state = with_decision(core.state, tickets(core.state)[0].id, False, core.now)
    assert bench.run(1).last.switches["washer"].state == "waiting"
    core.switches["washer"] = Offline("no answer")
    assert bench.run(120).offer_a == 11
    assert bench.draw(12.9, 3, 3).run(60).offer_a == 11, "room was kept for its heater"
    assert bench.draw(15.9, 3, 3).run(10).offer_a == 8


def test_a_charger_with_no_meter_gets_its_current_back():
    bench = fused(cars=[BenchCar(legible=0)]).draw(2, 2, 2).run(60).draw(14, 2, 2).run(60)
    assert (bench.offer_a, bench.draw(2, 2, 2).run(60).offer_a) == (10, 16)


def test_two_cars_on_phases_that_are_not_known_clear_an_overload():
    chargers = [lossless(name, phases=1) for name in ("garage", "street")]
    bench = fused(*chargers, mains=Mains(usable_a=44)).draw(3, 3, 3).run(120).draw(25, 3, 3).run(60)
    assert bench.longest_over_s(lambda phases_a: max(phases_a) > 45) <= 8


def test_a_charger_that_ignores_its_set_point_is_paused_for_the_fuse():
    bench = fused().draw(2, 2, 2).run(60)
    bench.car.stuck_a = 16
    assert bench.draw(16, 2, 2).run(20).offer_a == 0


def test_losing_the_meter_raises_nothing_for_half_an_hour():
    bench = fused(heaters=(Heater("boiler", 2000),)).draw(2, 20, 2).run(60)
    bench.meter_is_dead = True
    assert max(bench.run(1700).phases_a) == 20
    assert (bench.run(200).offer_a, bench.last.switches["boiler"].off) == (6, False)


def test_a_meter_that_comes_and_goes_does_not_make_the_charger_flap():
    bench = fused(shows=jittering()).draw(2, 2, 2).run(60)
    for _ in range(10):
        bench.meter_is_dead = True
        bench.run(19).meter_is_dead = False
        bench.run(1)
    assert [amps for _, amps in bench.car.offers] == [16, 6]


def test_a_silent_meter_means_the_safe_current_and_limits_still_apply():
    bench = fused(contract=CONTRACT, heaters=(Heater("boiler", 2000),)).draw(1, 1, 1).run(60)
    bench.meter_is_dead = True
    assert bench.run(10).offer_a > 6
    assert (bench.run(7).offer_a, bench.reason) == (6, "held down by the safe current for a silent meter")
    assert not bench.last.switches["boiler"].off
    assert bench.limit(0).run(1).offer_a == 0


def test_a_meter_that_is_offline_at_the_start_stops_nothing():
    bench = fused()
    bench.meter_is_dead, bench.grid = True, Offline("no answer")
    assert bench.run(5).offer_a == 6


def test_a_whole_house_limit_uses_the_measured_headroom_and_the_allowance_without_it():
    bench = fused(mains=Mains(covered=True), contract=WHOLE_HOUSE).draw(10, 0, 0).limit(9200).run(60)
    assert bench.offer_a == 10
    assert bench.draw(-10, 0, 0).run(60).offer_a == 16, "export adds to it"
    bench.meter_is_dead = True
    assert bench.run(20).offer_a == 11


@pytest.mark.parametrize("charger_lag_s", [0, 5])
@pytest.mark.parametrize(("limit_before_w", "frozen_after_s"), [(0, 1), (0, 60), (5500, 60), (20_000, 60)])
def test_a_frozen_meter_is_not_taken_for_export_under_a_limit(limit_before_w, frozen_after_s, charger_lag_s):
    home = {"mains": Mains(covered=True), "contract": WHOLE_HOUSE, "charger_lag_s": charger_lag_s}
    bench = fused(lossless(min_pause_s=0), **home).draw(2, 2, 1)
    bench.limit(limit_before_w, hours=(frozen_after_s + 1) / HOUR).run(frozen_after_s)
    bench.meter_is_frozen = True
    assert bench.run(400).offer_a == 16
    bench.limit(7000).run(1)
    assert max(230 * sum(bench.run(1).phases_a) for _ in range(120)) <= 7000
    bench.meter_is_frozen = False
    assert bench.run(400).offer_a == 8


def test_a_frozen_meter_does_not_free_the_fuse_as_the_car_rises():
    bench = fused(contract=CONTRACT).draw(14, 2, 2).limit(0, hours=60 / HOUR).run(50)
    bench.meter_is_frozen = True
    assert max(amps for _, amps in bench.run(300).car.offers) == 10


def test_the_plan_allows_for_what_the_house_usually_leaves():
    def verdict(house_a):
        bench = fused(contract=CONTRACT).draw(house_a, 0, 0).run(5)
        bench.bench.want(50, hours=10)
        return bench.run(5).outlook().verdict

    assert (verdict(2), verdict(16)) == ("guaranteed", "at_risk")


@pytest.mark.parametrize("seed", range(8))
def test_no_phase_stays_over_the_fuse(seed):
    rng = random.Random(seed)
    chargers = [
        lossless(name, min_pause_s=0, lines=rng.choice([(), (1, 2, 3)])) for name in ("garage", "street")
    ]
    cars = [BenchCar(phases=rng.choice([1, 3]), uptake=rng.choice([1, 0.9])) for _ in chargers]
    timing = {"meter_lag_s": rng.randint(0, 3), "charger_lag_s": rng.randint(0, 5)}
    bench = fused(*chargers, cars=cars, heaters=(Heater("boiler", 2000),), **timing)
    for _ in range(25):
        bench.draw(*(rng.choice([1, 3, rng.uniform(0, 23)]) for _ in range(3))).run(rng.choice([5, 40, 90]))
    assert bench.longest_over_s(lambda phases_a: max(phases_a) > 25) <= 30
    assert sum(car.grid_wh for car in cars) > 150


def test_an_evening_of_a_real_house_on_one_phase():
    series = read_series(data_file("household/uci*"), "Global_intensity")
    mains = Mains(usable_a=44, phases=1, covered=True)
    bench = fused(
        lossless(phases=1, max_current_a=32),
        mains=mains,
        contract=WHOLE_HOUSE,
        meter_lag_s=1,
        charger_lag_s=2,
    )
    bench.limit(9000, hours=3)
    evening_a = series.values[18 * 60 : 18 * 60 + 40]
    for amps in evening_a:
        bench.draw(amps, 0, 0).run(60)
    assert bench.longest_over_s(lambda phases_a: phases_a[0] * 230 > 9000) <= 12
    room_wh = sum(min(32, 9000 / 230 - amps) for amps in evening_a) * 230 / 60
    assert bench.car.grid_wh > 0.9 * room_wh


@pytest.mark.parametrize(
    ("chargers_kw", "heat_kw", "cooling_kw", "budget_kw"),
    [
        ([11], 0, 0, 4.2),
        ([11, 3.7], 6, 0, 7.56),
        ([11, 22], 0, 5, 10.5),
        ([11], 20, 12, 14.3),
        ([11] * 10, 0, 0, 21.21),
        ([], 0, 0, 4.2),
    ],
)
def test_the_budget_of_section_14a(chargers_kw, heat_kw, cooling_kw, budget_kw):
    assert shared_budget_w([1000 * kw for kw in chargers_kw], 1000 * heat_kw, 1000 * cooling_kw) == round(
        1000 * budget_kw
    )


def test_a_message_and_the_contact_cannot_lift_each_other():
    ledger = settle(with_new_end(Ledger(), "contact", Limit(0, 0, 100, 4200)), CONTRACT, 0)
    ledger = record(
        record(ledger, CONTRACT, Limit(10, 10, 200, 9000), 10), CONTRACT, Limit(20, 20, 30, 0), 20
    )
    ledger = settle(with_new_end(ledger, "contact", Limit(0, 0, 50, 4200)), CONTRACT, 50)
    stretches = [(one.start, one.limit_w) for one in ledger.timeline]
    assert stretches == [(0, 4200), (10, 4200), (20, 0), (30, 4200), (50, 9000)]
