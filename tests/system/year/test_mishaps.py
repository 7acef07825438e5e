"""Each mishap once, in a house where a car charges to its owner's target. None of them breaks a rule."""

import pytest

from testkit.year.plan import PlugPlan
from testkit.year.scenes import START, scene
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


def test_room_is_kept_for_a_washer_whose_rest_a_reload_has_interrupted():
    with scene(max_w=11_040.0, start=START + 9 * HOUR) as at:
        # For 3 hours after a start, the checker allows for a cycle that the daemon has not seen.
        at.wash(1.2 * HOUR)
        at.car_arrives(2.2 * HOUR, deadline_s=6 * HOUR)
        at.mishap(2.9 * HOUR, "reload, changed setting")
        seen = at.look(3.35 * HOUR)
        assert at.run(3.4 * HOUR).violations == []
    assert (seen["loads"]["washer"]["state"], seen["loads"]["boiler"]["state"]) == ("running", "shed")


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
