"""What is said of a heater: why it is off, and what it draws."""

import pytest

from gateway.core.model.readings import Offline, SwitchReading
from gateway.core.programs.broadcasts import PdrSignal, with_signal
from gateway.core.programs.pdr import PdrTerms
from gateway.core.settings import Heater
from gateway.core.state import with_opt_out
from gateway.core.step import Inputs
from gateway.owner.powers import limited_power_w, load_powers_w
from gateway.owner.wording import say
from testkit.bench import HOUR, Bench, BenchCar, house

MINUTE = 1 / 60
RESTS = "rests until 20:10, to keep the minimum pause"


def heat_pump():
    pump = Heater("pump", 2000, min_pause_s=600, pdr=PdrTerms("c", max_in_a_row=288, stagger_s=0))
    return Bench(house(heaters=(pump,)), BenchCar(plugged=False))


def curtailed():
    bench = heat_pump()
    signal = PdrSignal(bench.now, bench.now, bench.now + HOUR, "br", 1, 4)
    bench.broadcasts = with_signal(bench.broadcasts, "c", signal)
    # A pause that outlasts the period begins only once enough of it is owed.
    while not bench.switch("pump").off:
        bench.run(MINUTE / 60)
    return bench


def test_a_heat_pump_that_is_opted_out_in_its_minimum_pause_says_until_when_it_rests():
    bench = curtailed()
    rested_at = bench.now + 600
    assert bench.run(MINUTE).switch("pump").reason.code == "heater_curtailed"
    bench.state = with_opt_out(bench.state, "pump", bench.now + HOUR)
    command = bench.switch("pump")
    assert (command.off, command.reason.code) == (True, "rests_until")
    assert 0 <= command.reason.params["until"].timestamp() - rested_at < 60
    assert not bench.run(9 * MINUTE).switch("pump").off


def test_the_rest_after_a_limit_is_told_in_the_homes_time():
    assert say(heat_pump().limit(0, hours=MINUTE).run(2 * MINUTE).switch("pump").reason) == RESTS


@pytest.mark.parametrize(
    ("reading", "expected_w"),
    [(SwitchReading(0.0, 0.0), 0), (SwitchReading(0.0, overridden=True), 2000), (Offline("silent"), None)],
    ids=["confirmed", "not seen to switch off", "offline"],
)
def test_the_evidence_for_a_heater_that_is_cut(reading, expected_w):
    bench = heat_pump().limit(0, hours=1)
    bench.switches["pump"] = reading
    assert bench.switch("pump").off
    inputs = Inputs(bench.ledger, {"garage": bench.car.reading(bench.now)}, bench.switches)
    assert load_powers_w(bench.home, bench.last, inputs)["pump"] == expected_w
    assert limited_power_w(bench.home, bench.last, inputs) == expected_w
