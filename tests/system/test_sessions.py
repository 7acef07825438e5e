"""What the owner sees of a gap in a session, and of the verdict, in the whole gateway."""

import pytest

from gateway.config.load import load_config
from gateway.frontends.home_assistant import entities
from gateway.frontends.web.monitoring import format_metrics
from gateway.journal.history import read_history
from testkit.home import charger, write_config
from testkit.tools import run_json
from testkit.year.scenes import scene


def history(at):
    return read_history(at.host.state_dir, 0, at.home.plan.zone)[0]


def unplug(at, from_s, until_s):
    box, cars = at.charger.box, []
    at.at(from_s, lambda: (cars.append(box.car), box.plug(None)))
    at.at(until_s, lambda: box.plug(cars[0]))


def ask_for_45_kwh(at, at_s):
    words = {"energy": "45 kWh", "by": "23:40"}
    at.at(at_s, lambda: at.host.command("charge", "garage", words, then=lambda: None))


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_reseated_cable_leaves_one_charge_and_counts_its_energy_once(is_killed):
    with scene() as at:
        at.car_arrives(10)
        ask_for_45_kwh(at, 30)
        unplug(at, 100, 130)
        if is_killed:
            at.at(110, at.host.kill, 5)
        seen = at.look(200)
        at.at(201, at.host.stop, 100)
        at.run(210)
        (charge,) = history(at)["charges"]
    garage = seen["loads"]["garage"]
    assert (garage["wanted_kwh"], garage["warning"], charge["unplugged"]) == (45, None, None)
    assert garage["energy_kwh"] == pytest.approx(11.04 * 160 / 3600, abs=0.04)


def test_a_dropped_target_is_in_the_status_and_the_history():
    with scene() as at:
        at.car_arrives(10)
        ask_for_45_kwh(at, 30)
        unplug(at, 100, 300)
        seen = at.look(320)
        at.at(321, at.host.stop, 100)
        at.run(330)
        tables = history(at)
    warning = "the target of 45 kWh by Tue 23:40 was dropped, as the car was unplugged"
    assert seen["loads"]["garage"]["warning"] == warning
    assert [row["reason"] for row in tables["decisions"] if row["state"] == "warning"] == [warning]
    assert [row["wanted_kwh"] for row in tables["charges"]] == [45, 30]


def test_a_full_car_is_no_risk_in_the_metrics_and_no_miss_in_the_history():
    with scene() as at:
        at.car_arrives(10)
        at.at(200, lambda: setattr(at.charger.box.car, "uptake", 0.0))
        seen = at.look(320)
        at.at(321, at.host.stop, 100)
        at.run(330)
        (charge,) = history(at)["charges"]
    garage = seen["loads"]["garage"]
    assert garage["seems_full"]
    assert 'charge_at_risk{load="garage"} 0' in format_metrics(seen)
    assert charge["ready_at"]
    sensors = {entity.key: entity.value for entity in entities._charger_entities(garage, {})}
    assert sensors["at_risk"] is False


@pytest.mark.parametrize(
    ("extra", "can_be_limited"),
    [("", False), ("prices: {default: 0.3}", False), ("contact: {pin: 5, limit: 14a}", True)],
)
def test_only_a_source_of_limits_can_limit_the_house(tmp_path, extra, can_be_limited):
    config = load_config(write_config(tmp_path, extra=extra, garage=charger(502)))
    assert config.home.can_be_limited == can_be_limited


def test_init_with_a_contact_writes_a_contract_that_the_contact_keeps(tmp_path):
    path = tmp_path / "home.yaml"
    flags = ("--id", "h", "--charger", "alfen-eve", "--address", "127.0.0.1", "--max-current", "32 A")
    run_json("energy-gateway", "init", "--config", path, *flags, "--contact-pin", "5")
    config = load_config(path)
    contract = config.home.contract
    assert (contract.max_power_w, contract.min_power_w) == (22_080, config.contact.limit_w)
