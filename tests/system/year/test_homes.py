"""A night each in a few homes, with faults at three times the usual rate. benchmarks/year.py runs a year."""

import ast

import pytest

from dso_sim.house.wallbox import Car
from testkit.tools import ROOT
from testkit.year.plan import POLICIES, plan_for
from testkit.year.run import run_home
from testkit.year.scenes import START, scene
from testkit.year.world import HOUR

NIGHT_DAYS = 0.68


@pytest.mark.parametrize("seed", range(4), ids=POLICIES)
@pytest.mark.slow
def test_a_night_under_faults_breaks_no_rule(seed):
    report = run_home(seed, NIGHT_DAYS, fault_rate=3)
    assert report.violations == []
    assert sum(count for name, count in report.counts.items() if name.startswith("fault: ")) >= 5
    # These four begin on the evening before a clock change.
    assert sum(count for name, count in report.counts.items() if name.startswith("night of ")) >= 1


def test_the_first_car_that_a_gateway_sees_is_on_time_though_it_has_one_phase():
    with scene("cheapest", reduction_s=HOUR, start=START + 4 * HOUR) as at:
        at.car_arrives(10, deadline_s=11 * HOUR, phases=1)
        report = at.run(11 * HOUR + 10)
    assert (report.violations, report.counts["deadline: met"]) == ([], 1)


def test_a_running_washer_counts_in_the_worst_case_for_which_a_forced_pause_ends_early():
    with scene("cheapest", fuse_a=25.0, max_w=11_040.0, start=START + 4 * HOUR) as at:
        at.car_arrives(10, deadline_s=11 * HOUR)
        at.wash(1500)
        at.set(2000, at.house, "base_w", (2500.0, 100.0, 100.0))
        at.set(2100, at.house, "base_w", (100.0, 100.0, 100.0))
        paused, resumed = at.look(2090), at.look(2190)
        assert at.run(2200).violations == []
    assert paused["offered_a"] == 0 < resumed["offered_a"]


def test_a_forced_pause_is_kept_beside_another_car_while_the_site_has_time():
    with scene(max_w=11_040.0, second_charger={"usual_wh": 40_000.0, "by_hour": 6}) as at:
        drive = at.house.chargers[1]
        at.car_arrives(4 * HOUR)
        at.at(4 * HOUR + 600, at.home.people.plug_in, drive, Car(drive.plan.battery_w, 1), START + 14 * HOUR)
        at.limit(5 * HOUR, 5 * HOUR + 100, 0)
        paused, resumed = at.look(5 * HOUR + 280), at.look(5 * HOUR + 340)
        assert at.run(5 * HOUR + 400).violations == []
    assert paused["offered_a"] == 0 < resumed["offered_a"]


def test_a_seed_replays_to_the_microsecond():
    first, again = (run_home(7, 0.15, fault_rate=6) for _ in range(2))
    assert first == again
    assert any(name.startswith("fault: ") for name in first.counts)
    assert first.digest != run_home(7, 0.15, fault_rate=0).digest


def test_the_first_seeds_cover_every_kind_of_home():
    plans = [plan_for(seed) for seed in range(24)]
    assert {plan.chargers[0].policy for plan in plans if plan.fuse_a} == set(POLICIES)
    for trait in ("covers_house", "has_timesyncd", "min_w", "fuse_a", "has_operator", "has_heater_plug"):
        assert {bool(getattr(plan, trait)) for plan in plans} == {False, True}
    assert {len(plan.chargers) for plan in plans} == {len(plan.plugs) for plan in plans} == {1, 2}


def test_the_checker_imports_nothing_of_the_product():
    todo, seen = ["testkit.year.checker"], set()
    while todo:
        seen.add(name := todo.pop())
        source = (ROOT / f"{name.replace('.', '/')}.py").read_text()
        for node in ast.walk(ast.parse(source)):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for used in [node.module] if isinstance(node, ast.ImportFrom) else names:
                assert not used.startswith(("gateway", "dso_sim")), f"{name} imports {used}"
                todo += [used] * (used.startswith("testkit.") and used not in seen)
    assert {f"testkit.year.{rules}" for rules in ("claims", "deadlines", "limits", "promises")} < seen


def test_a_guaranteed_time_that_an_outage_moves_says_that_it_is_later():
    with scene(has_operator=False) as at:
        at.car_arrives(HOUR)
        at.at(HOUR + 600, at.charger.set_trouble, "faulted")
        at.at(HOUR + 1800, at.charger.set_trouble, None)
        before, after = at.look(HOUR + 500), at.look(HOUR + 2400)
        at.run(HOUR + 2500)
    before, after = before["loads"]["garage"], after["loads"]["garage"]
    assert (before["outlook_cause"], after["outlook_cause"]["code"]) == (None, "less_room")
    assert before["guaranteed_by"] < after["guaranteed_by"]
    assert ", later than before: charging has fallen behind" in after["reason"]
