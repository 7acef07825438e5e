import re
from datetime import time

import pytest

from gateway.base import units
from gateway.base.errors import BadInputError
from gateway.config.load import load_config
from gateway.core.ev.efficiency import TYPICAL_CAR
from gateway.core.limits.contract import Contract
from gateway.core.settings import Battery, Feed, Usual
from testkit.home import charger, write_config
from testkit.tools import ROOT, run, run_json

EXAMPLE = ROOT / "config/one-charger.yaml"
HOME = "home: {id: a, timezone: UTC}\n"


def problems(folder, text):
    path = folder / "c.yaml"
    path.write_text(text)
    with pytest.raises(BadInputError) as raised:
        load_config(path)
    return str(raised.value).replace(f"{path}:", "")


def test_the_example_is_valid():
    assert run_json("energy-gateway", "check", "--config", EXAMPLE)["loads"] == ["garage", "boiler"]
    home = load_config(EXAMPLE).home
    assert home.contract == Contract(11040, 0, 10800, 86400)
    assert (home.chargers[0].usual, home.chargers[0].efficiency) == (Usual(20_000, time(7)), TYPICAL_CAR)


def test_all_errors_come_at_once_with_line_and_remedy(tmp_path):
    path = tmp_path / "c.yaml"
    path.write_text(
        EXAMPLE.read_text()
        .replace("Berlin", "Berln")
        .replace("11.04 kW", "11")
        .replace("alfen-eve", "alfen")
        .replace("phases: 3", "phase: 3")
        .replace('"07:00"', "25:00")
        .replace("pin: 17", "pin: 99")
    )
    result = run("energy-gateway", "check", "--config", path)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.replace(f"{path}:", "").splitlines() == [
        "5: home.timezone: 'Europe/Berln' is not a time zone: did you mean 'Europe/Berlin'?",
        "11: contract.max_power: '11' has no unit, so it is ambiguous: write it like '11 kW' or '4200 W'",
        "19: loads.garage.profile: 'alfen' is not a built-in profile or a .yaml file: "
        "did you mean 'alfen-eve'?",
        "22: loads.garage.phase: unknown key: did you mean 'phases'?",
        "24: loads.garage.usual.by: '25:00' is not a time of day: write it like '07:00'",
        "27: loads.boiler.relay.pin: it must be less than or equal to 27",
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "1: expected one YAML document"),
        ("home:\n\tid: a", "2: not valid YAML .* spaces, not tabs"),
        (HOME + HOME, "2: home: already given on line 1"),
        ("home: {id: a/+, timezone: UTC}", "1: home.id: use up to 64 letters"),
        (HOME + "loads: {a: {kind: charger, profile: heidelberg}}", "2: loads.a: give either 'host'"),
        (
            HOME + "loads: {a: {kind: charger, profile: heidelberg, host: h, max_current: 32A}}",
            "at most 16 A",
        ),
        (HOME + "loads: {a: &a {kind: heat_pump, relay: {pin: 4}}, b: *a}", "'a' is on GPIO pin 4"),
        (HOME + "contract: {max_power: 1kW, max_reduction: 25h}", "longer than the window"),
        (HOME + "x: " + "[" * 5000, "nested more than 16 levels"),
        (
            HOME + "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
            "expands",
        ),
        (HOME + "#" * 200_000, "larger than the limit of 128 KiB"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_refusal_names_its_cause(tmp_path, text, expected):
    assert re.search(expected, problems(tmp_path, text))


@pytest.mark.parametrize(
    "line",
    [
        "operator: {url: 'mqtt://me:hunter2@h'}",
        "operator: {url: 'mqtt://h', password: hunter2}",
        "password: 'hunter2",
    ],
)
def test_a_secret_in_the_wrong_place_is_not_repeated(tmp_path, line):
    assert "hunter2" not in problems(tmp_path, HOME + line)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_the_file_as_other_editors_save_it(tmp_path, encoding, newline):
    path = tmp_path / "c.yaml"
    path.write_text(
        "# Küche\n" + EXAMPLE.read_text().replace("11.04 kW", "11,04kW"), encoding, newline=newline
    )
    assert load_config(path) == load_config(EXAMPLE)


def test_a_time_without_quotes_stays_a_time(tmp_path):
    path = tmp_path / "c.yaml"
    path.write_text("%YAML 1.1\n---\n" + EXAMPLE.read_text().replace('"07:00"', "22:30"))
    assert load_config(path).home.chargers[0].usual.by == time(22, 30)


@pytest.mark.parametrize(
    ("efficiency", "battery_w"),
    [("90%", 4968), ({"4.14 kW": "80%", "6.9 kW": "90%"}, 4692), ({"eta": "90%", "loss": "30%"}, 4222.8)],
)
def test_the_three_ways_to_give_an_efficiency(tmp_path, efficiency, battery_w):
    (garage,) = load_config(write_config(tmp_path, garage=charger(502, efficiency=efficiency))).home.chargers
    assert garage.efficiency.battery_w(5520) == pytest.approx(battery_w)


def test_a_usual_target_as_a_percentage(tmp_path):
    load = charger(502, battery="60 kWh", usual={"energy": "80%", "from": "30%", "by": "7:00"})
    (garage,) = load_config(write_config(tmp_path, garage=load)).home.chargers
    assert garage.usual == Usual(30_000, time(7), Battery(60_000, 0.3))


@pytest.mark.parametrize(
    ("parse", "spellings", "value"),
    [
        (units.power_w, ["11.04 kW", "11,04kW", "11040 W", "11.04\u00a0KW"], 11040),
        (units.duration_s, ["90 min", "1h30m", "1,5 h", "1 hour 30 minutes", "5400s"], 5400),
        (units.time_of_day, ["7:00", "07:00:00", "7.00", "7 am"], time(7)),
        (units.share, ["90%", "90 %", "0,9"], 0.9),
    ],
)
def test_the_usual_spellings(parse, spellings, value):
    assert [parse(text) for text in spellings] == [value] * len(spellings)


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (units.power_w, "4.200 W", "ambiguous"),
        (units.power_w, "11 kWh", "not a power"),
        (units.power_w, "-1 kW", "negative"),
        (units.energy_wh, "nan kWh", "not an energy"),
        (units.duration_s, "90", "ambiguous"),
        (units.share, "1", "ambiguous"),
    ],
)
def test_a_doubtful_quantity_is_refused(parse, text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)


def test_the_full_house_example():
    config = load_config(ROOT / "config/full-house.yaml")
    boiler, heat_pump = config.home.heaters
    assert (boiler.pdr.load_class, boiler.comfort_c[0], heat_pump.min_run_s, heat_pump.pdr.min_share) == (
        "water_heater",
        45,
        300,
        0.5,
    )
    assert [(one.program, one.metered) for one in config.home.appliances] == [
        ("admission", True),
        ("ddls", True),
        ("admission", False),
    ]


@pytest.mark.parametrize(
    ("load", "cause"),
    [
        ("{kind: dryer, plug: {type: tasmota, topic: t}}", "add 'local_mqtt"),
        ("{kind: dryer, plug: {type: tasmota, topic: 'a/#'}}", r"without \+ or #"),
        ("{kind: dryer, relay: {pin: 4}, button: {pin: 4}}", "GPIO pin 4"),
        ("{kind: dryer, relay: {pin: 4}, program: pdr}", "choose 'admission' or 'ddls'"),
        ("{kind: heat_pump, relay: {pin: 4}, sg_ready: {pins: [5, 6]}}", "give one of"),
        ("{kind: heat_pump, relay: {pin: 4}, temperature: {topic: t}}", "give 'min', 'max'"),
    ],
)
def test_a_wrong_appliance_or_heater(tmp_path, load, cause):
    assert re.search(cause, problems(tmp_path, f"{HOME}loads: {{a: {load}}}"))


def test_a_feed_priorities_and_64_loads(tmp_path):
    loads = {f"bay-{number}": charger(1000 + number, priority=number % 2) for number in range(64)}
    feed = "feed: {max_current: 63 A, max_imbalance: '4,6 kVA'}"
    home = load_config(write_config(tmp_path, extra=feed, **loads)).home
    assert (home.feed, [one.priority for one in home.chargers]) == (Feed(63, 20, 230), [0, 1] * 32)
    with pytest.raises(BadInputError, match="up to 64 names"):
        load_config(write_config(tmp_path, extra=feed, **loads, one_more=charger(999)))


@pytest.mark.parametrize(
    ("feed", "keys", "words"),
    [
        ("", {}, "give 'max_current'"),
        ("{max_current: 43 kW}", {}, "like '16 A'"),
        ("{max_current: 6 A}", {"min_current": "8 A"}, "it needs 8 A on a phase, and the feed has 6 A"),
        ("{max_imbalance: 1 kVA}", {"phases": 1}, "'max_imbalance' allows 4.35 A"),
        ("{max_current: 10 A}", {"failsafe_current": "6 A"}, "fail-safe currents come to 12 A"),
        ("{max_imbalance: 4.6 kVA}", {"phases": 1, "failsafe_current": "16 A"}, "come to 32 A"),
        ("{max_current: 32 A}", {"priority": "high"}, "priority"),
    ],
)
def test_a_feed_that_cannot_work_is_refused(tmp_path, feed, keys, words):
    path = write_config(tmp_path, extra=f"feed: {feed}", one=charger(502, **keys), other=charger(503, **keys))
    with pytest.raises(BadInputError, match=re.escape(words)):
        load_config(path)


def test_a_charger_that_shows_no_currents_is_noted_under_a_bound_on_imbalance(tmp_path):
    loads = {"blind": charger(502, "simple-evse"), "seeing": charger(503)}
    notes = load_config(write_config(tmp_path, extra="feed: {max_imbalance: 4.6 kVA}", **loads)).notes
    assert sum("'max_imbalance' misses a car" in note for note in notes) == 1
