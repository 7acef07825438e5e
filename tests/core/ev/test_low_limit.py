"""One phase under a limit that is too low for three."""

import random
from itertools import pairwise

import pytest

from gateway.base.errors import BadInputError
from gateway.config.load import load_config
from gateway.core.limits.contract import Contract
from gateway.core.settings import PhaseSwitch
from testkit.bench import EVENING, HOUR, house, lossless
from testkit.home import charger, write_config
from testkit.sunny import SunnyBench

FOUR_HOURS = Contract(11040, 0, 4 * HOUR, 24 * HOUR)


def evening(kwh, hours, when_limited=True, **settings):
    switching = lossless(phase_switch=PhaseSwitch(60, 300, when_limited), **settings)
    return SunnyBench(house(switching, contract=FOUR_HOURS), tick_s=60).want(kwh, hours)


@pytest.mark.parametrize("policy", ["threshold", "fastest", "cheapest", "solar"])
def test_it_saves_a_deadline_that_three_phases_miss(policy):
    bench = evening(28, 5, policy=policy).limit(3000, 3).run(1)
    assert (bench.connected, bench.car.power_w) == (1, 2990)
    assert (bench.run(2).connected, bench.car.power_w) == (3, 11040), "no time is lost when the limit ends"
    assert (bench.run(2).outlook().verdict, bench.outlook().late_s) == ("ready", 0)
    assert evening(28, 5, when_limited=False, policy=policy).limit(3000, 3).run(5).car.battery_wh < 22_100


@pytest.mark.parametrize(
    ("kwh", "limit_w", "hours"),
    [(5, 3000, 3), (90, 1300, 3), (90, 4200, 3), (90, 3000, 0.5)],
    ids=["guaranteed anyway", "too low for one", "enough for three", "too short"],
)
def test_it_does_not_switch_for_nothing(kwh, limit_w, hours):
    assert evening(kwh, 10).limit(limit_w, hours).run(3).phase_changes == []


def test_a_limit_that_is_lifted_early_costs_one_pause():
    bench = evening(40, 5).limit(3000, 3).run(1).limit(11040, 2).run(5 / 60)
    assert (bench.connected, bench.car.power_w) == (3, 11040)


@pytest.mark.parametrize("seed", range(3))
def test_limits_that_end_as_announced_never_leave_it_with_less(seed):
    rng = random.Random(seed)
    benches = evening(80, 8), evening(80, 8, when_limited=False)
    for limit_w in rng.sample([0, 1400, 2000, 3600, 4139], 5):
        hours, free_hours = rng.uniform(0.65, 0.9), rng.choice([0, 0.1, 0.5])
        for bench in benches:
            assert bench.limit(limit_w, hours).run(hours / 2).car.power_w <= limit_w
            bench.run(hours / 2 + free_hours)
    ours, plain = (bench.run(8 - (bench.now - EVENING) / HOUR).car.battery_wh for bench in benches)
    assert ours > plain
    assert all(later - earlier >= 300 for (earlier, _), (later, _) in pairwise(benches[0].phase_changes))


def test_it_is_off_unless_asked_for_and_refused_where_it_cannot_work(tmp_path):
    def switch_of(**keys):
        return load_config(write_config(tmp_path, garage=charger(502, **keys))).home.chargers[0].phase_switch

    assert (switch_of(), switch_of(one_phase_when_limited=True)) == (None, PhaseSwitch(60, 300, True))
    for keys in ({"phases": 1}, {"profile": "abb-terra-ac"}, {"phase_switching": False}):
        with pytest.raises(BadInputError, match="one_phase_when_limited: that needs"):
            switch_of(one_phase_when_limited=True, **keys)
