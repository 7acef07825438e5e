"""What the owner is told about the rest of a charge: when it starts, its worst case, and its saving."""

from dataclasses import replace

import pytest

from gateway.core.ev.cost import Bill
from gateway.core.ev.session import Target, with_target
from gateway.core.state import with_charger, with_run_now
from gateway.owner.wording import say_charger
from testkit.bench import EVENING, HOUR, house, lossless
from testkit.sunny import SunnyBench, priced

# Dear for the first 3 hours.
PRICES = priced(0.5, 0.4, 0.3, *[0.2] * 27)


def cheapest(kwh):
    return SunnyBench(house(lossless(policy="cheapest")), prices=PRICES, tick_s=120).want(kwh, hours=24)


def change_target(bench, kwh):
    state = with_target(bench.state.chargers["garage"], Target(kwh * 1000, EVENING + 24 * HOUR))
    bench.state = with_charger(bench.state, "garage", state)
    return bench


@pytest.mark.parametrize(
    ("first_kwh", "then_kwh", "after_h"), [(12.5, 40, 10), (12.5, 40, 2), (40, 12.5, 2.5)]
)
def test_the_baseline_of_a_changed_target_is_that_of_charging_it_from_the_plug_in(
    first_kwh, then_kwh, after_h
):
    at_once_cost = cheapest(then_kwh).forecast().at_once_cost
    bench = change_target(cheapest(first_kwh).run(after_h), then_kwh)
    assert bench.forecast().at_once_cost == pytest.approx(at_once_cost, abs=0.005)
    assert bench.run(24 - after_h).forecast().at_once_cost == pytest.approx(at_once_cost, abs=0.005)


def test_a_baseline_that_the_first_release_stored_goes_on():
    bench = cheapest(40).run(1)
    at_once_cost, state = bench.forecast().at_once_cost, bench.state.chargers["garage"]
    session = replace(state.session, bill=Bill(0, 0, 11_040, 5.52, 0))
    bench.state = with_charger(bench.state, "garage", replace(state, session=session))
    assert bench.run(1).forecast().at_once_cost == pytest.approx(at_once_cost)


def charge_now(bench):
    bench.state = with_run_now(bench.look().state, "garage", 0)
    return bench


@pytest.mark.parametrize("policy", ["threshold", "cheapest"])
def test_charge_now_just_after_a_stop_says_when_it_starts(policy):
    bench = SunnyBench(house(lossless(policy=policy)), prices=priced(*[0.3] * 24))
    charge_now(bench.want(1.104, hours=12)).run(0.11)
    charge_now(bench.want(20, hours=12))
    assert say_charger(bench.command()) == "rests until 20:11, to keep the minimum pause"
    forecast = bench.forecast()
    assert forecast.runs[0][0] == pytest.approx(EVENING + 660, abs=1)
    assert bench.run(3).outlook().ready_at == pytest.approx(forecast.ready_at, abs=1)


@pytest.mark.parametrize("policy", ["threshold", "cheapest", "solar"])
def test_under_charge_now_the_guaranteed_time_is_that_of_charging_flat_out(policy):
    fastest = SunnyBench(house(lossless(policy="fastest"))).want(20, hours=12)
    bench = SunnyBench(house(lossless(policy=policy)), prices=PRICES).want(20, hours=12)
    assert charge_now(bench).outlook().guaranteed_by == fastest.outlook().guaranteed_by
