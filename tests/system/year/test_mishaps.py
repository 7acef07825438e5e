"""Each mishap once, in a house where a car charges to its owner's target. None of them breaks a rule."""

import pytest

from testkit.year.plan import PlugPlan
from testkit.year.scenes import scene
from testkit.year.world import HOUR, MINUTE

HOUSE = {"fuse_a": 25.0, "plugs": (PlugPlan("washer", "zigbee2mqtt", None),), "has_heater_plug": True}


def mishaps():
    with scene(**HOUSE) as at:
        return list(at.home.faults.mishaps)


@pytest.mark.parametrize("name", mishaps())
def test_a_mishap_breaks_no_rule(name):
    with scene(**HOUSE) as at:
        at.car_arrives(10)
        at.owner_asks(60, 1.5)
        at.mishap(4 * MINUTE, name)
        report = at.run(10 * MINUTE)
    assert (report.violations, report.counts[f"fault: {name}"]) == ([], 1)


def test_a_house_with_no_operator_has_a_guarantee_and_keeps_it():
    with scene(has_operator=False, plugs=()) as at:
        at.car_arrives(10)
        at.owner_asks(60, 0.1)
        report = at.run(2 * HOUR)
    assert report.violations == []
    assert report.counts["guarantee: kept"] >= 1


@pytest.mark.parametrize("charger", [{"model": "mennekes-amtron-compact"}, {"hangs_up": True}], ids=str)
def test_an_awkward_charger_charges_on_after_a_kill(charger):
    with scene(charger=charger) as at:
        at.car_arrives(10)
        at.at(100, at.host.kill, 60)
        seen = at.look(500)
        assert at.run(510).violations == []
    assert seen["offered_a"] == 16
