"""A study's own file, its data files, and its output."""

import csv
import re
from datetime import UTC, time
from functools import reduce
from operator import getitem
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from dso_sim.studies.scenario import NAMES
from dso_sim.studies.sources import Files, PowerFile
from dso_sim.studies.summary import estimates
from gateway.base.errors import BadInputError
from testkit.studies import means, scenario
from testkit.tools import ROOT, data_file, run, run_json

SMALL = {
    "qbap": "homes: 200",
    "threshold": "demand: 20%",
    "admission": "users: 3000",
    "ddls": "durations: 3\nsteps: 20",
    "pdr": "schemes: br\nearlier_days: 2\nclasses: {a: {loads: 50}}",
}


@pytest.mark.parametrize("name", NAMES)
def test_a_study_gives_json_csv_and_a_report_that_stands_alone(tmp_path, name):
    file, report, rows, curves = (tmp_path / one for one in ("s.yaml", "r.html", "runs.csv", "curves.csv"))
    file.write_text(f"study: {name}\n{SMALL[name]}\n")
    found = run_json(
        "dso-sim", "study", file, "--runs", 3, "--report", report, "--csv", rows, "--curves", curves
    )
    table = list(csv.DictReader(rows.read_text().splitlines()))
    key = list(table[0])[1]
    mean, margin = (reduce(getitem, key.split("."), tree) for tree in (found, found["ci95"]))
    values = [float(row[key]) for row in table]
    assert mean == pytest.approx(np.mean(values)) == means(file, runs=3)[key]
    assert margin == pytest.approx(4.3027 * np.std(values, ddof=1) / 3**0.5, rel=1e-3)
    page = report.read_text()
    assert (
        page.count("<svg")
        == len({row["plot"] for row in csv.DictReader(curves.read_text().splitlines())})
        > 1
    )
    assert not re.search(r'<script|<link|src=|href="[^#]', page)


def test_the_template_is_the_study_and_the_seed_decides(tmp_path):
    (tmp_path / "mine.yaml").write_text(run("dso-sim", "study", "threshold", "--template").stdout)
    assert (
        means(tmp_path / "mine.yaml", runs=5)
        == means("threshold", runs=5)
        != means("threshold", runs=5, seed=2)
    )
    assert "Relative cost: threshold" in run("dso-sim", "study", "threshold", "--runs", 5).stdout


def test_one_run_has_no_interval():
    assert estimates(["a", "b"], [{"a": 2.0}])["a"].margin is None


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("qbapp", {}, "did you mean 'qbap'"),
        ("qbap", {"hoems": 5}, "--set hoems: unknown key: did you mean 'homes'"),
        ("qbap", {"homes": 10**9}, "--set homes: it must be less than or equal to 5000000"),
        ("qbap", {"max_reduction": 30}, "--set max_reduction: '30' has no unit"),
        ("qbap", {"quota": "-1"}, "--set quota: give a number of homes"),
        ("qbap", {"step": "7min"}, "whole number of steps"),
        ("qbap", {"charges.file": "absent.csv"}, "absent.csv: cannot be read"),
        ("threshold", {"deadline": "30h"}, "within the window"),
        ("admission", {"users": 100}, "100 users draw 32 kW at 10:00, so they cannot give up 500 kW"),
        ("ddls", {"horizon": 8}, "the horizon must be at least"),
        ("ddls", {"delay_cost": "nan"}, "--set delay_cost: 'nan' is not a number"),
        ("pdr", {"schemes": "xx"}, "--set schemes.0: 'xx' is not known"),
    ],
)
def test_a_wrong_key_is_named(name, keys, message):
    with pytest.raises(BadInputError, match=message):
        scenario(name, **keys)


def test_all_problems_of_a_file_come_with_their_lines_and_no_input_is_overwritten(tmp_path):
    file = tmp_path / "s.yaml"
    file.write_text("study: qbap\nhomes: many\nneed: [9 kWh, 2 kWh]\n")
    result = run("dso-sim", "study", file)
    assert (result.returncode, re.findall(r"yaml:(\d): (\w+)", result.stderr)) == (
        2,
        [("2", "homes"), ("3", "need")],
    )
    file.write_text("study: qbap\n")
    assert run("dso-sim", "study", file, "--csv", file).returncode == 2
    assert file.read_text() == "study: qbap\n"


def hourly(tmp_path, heading, values, quantity="power", zone=UTC, day="2030-01-01", **keys):
    rows = "".join(f"{day} {hour:02}:00,{value}\n" for hour, value in enumerate(values) if value is not None)
    (tmp_path / "f.csv").write_text(f"time,{heading}\n{rows}")
    source = PowerFile.model_validate({"file": str(tmp_path / "f.csv"), "column": heading, **keys})
    return Files(Path, zone).days(source, quantity, time(), 5400.0 * np.arange(3))[0].tolist()


@pytest.mark.parametrize(
    ("heading", "keys", "expected"),
    [
        ("Load [MW]", {}, [2000, 5000]),
        ("load_w", {}, [0.002, 0.005]),
        ("Wind [MWh]", {"stamped_at": "end"}, [4500, 7500]),
        ("load", {"unit": "kW"}, [2, 5]),
        ("load", {"mean": "7 kW"}, [4, 10]),
        ("Price [EUR/MWh]", {"quantity": "price"}, [0.002, 0.005]),
        ("Preis (Cent/kWh)", {"quantity": "price"}, [0.02, 0.05]),
        ("price_eur_per_kwh", {"quantity": "price"}, [2, 5]),
        ("Preis (Ct./kWh)", {"quantity": "price"}, [0.02, 0.05]),
        ("øre/kWh", {"quantity": "price"}, [0.02, 0.05]),
        ("PV S-W (kW)", {}, [2, 5]),
        ("temp °F", {"quantity": "temperature"}, [(3.25 - 32) / 1.8, (6.25 - 32) / 1.8]),
    ],
)
def test_a_file_is_put_on_the_studys_steps_in_its_units(tmp_path, heading, keys, expected):
    assert hourly(tmp_path, heading, [1, 4, 5.5, 8.5], **keys) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("heading", "values", "keys", "message"),
    [
        ("load", [1] * 4, {}, "'load' does not name its unit of power"),
        ("kW", [1, None, 1, 1, 1], {}, "no value from 2030-01-01T01:00:00\\+00:00 until"),
        ("fils/kWh", [1] * 4, {"quantity": "price"}, "does not name its unit of price"),
        ("temp_c", [1, -9999, 1, 1], {"quantity": "temperature"}, "-9999 at 2030-01-01T01:00"),
        ("kW", [1] * 2, {}, "but the study needs 3 h from 00:00"),
        ("kW", [1] * 4, {"day": "2024-03-31", "zone": ZoneInfo("Europe/Berlin")}, "does not exist"),
    ],
)
def test_what_a_study_cannot_use_is_named(tmp_path, heading, values, keys, message):
    with pytest.raises(BadInputError, match=message):
        hourly(tmp_path, heading, values, **keys)


def test_energy_is_divided_by_each_rows_own_step(tmp_path):
    rows = [f"2030-01-01 {hour}:00,1" for hour in range(8)]
    rows += [f"2030-01-01 {8 + n // 4}:{n % 4 * 15:02},0.25" for n in range(16)]
    (tmp_path / "f.csv").write_text("\n".join(["time,kWh", *rows]))
    source = PowerFile.model_validate({"file": str(tmp_path / "f.csv"), "column": "kWh"})
    assert Files(Path, UTC).days(source, "power", time(), 7200.0 * np.arange(7)).tolist() == [[1] * 6]


def test_what_a_scenario_ignores_or_cuts_short_is_noted():
    assert scenario("admission", cap=5000, reduction="1 kW").notes == (
        "'reduction' has no effect beside 'cap'",
    )
    assert scenario("qbap", arrival="11:00", forecast="{cars: 80%}", compare="mcap,bound").notes == ()
    assert "may outlast the study" in scenario("qbap", arrival="11:00", start="12:00").notes[0]


def test_a_gap_is_bridged_only_on_request(tmp_path):
    assert hourly(tmp_path, "kW", [3, None, 6, 6, 6], max_gap="1h") == [3, 5]


def test_recorded_charges_keep_their_hour_energy_and_departure(tmp_path):
    file = tmp_path / "<b>.csv"
    file.write_text(
        "plug_in;deadline;energy_kwh\n30.06.2030 18:00;30.06.2030 19:00;9,6\n30.06.2030 18:00;;1\n"
    )
    keys = {"charges.file": file, "timezone": "Asia/Tokyo", "homes": 10, "quota": 0, "base_mean": "0 kW"}
    found = means("qbap", **keys, base_sd="0 kW", detection="status", runs=1)
    assert (found["uncontrolled.peak_mw"], found["left_short_pct"]) == pytest.approx((0.096, 100))
    assert scenario("qbap", **keys).study.cars(np.random.default_rng(0)).arrival.tolist() == [60] * 10
    run(
        "dso-sim",
        "study",
        "qbap",
        "--set",
        f"charges.file={file}",
        "--runs",
        1,
        "--report",
        tmp_path / "r.html",
    )
    assert "&lt;b&gt;.csv: 1 rows are unusable" in (tmp_path / "r.html").read_text()


def test_the_examples_on_real_data():
    files = {"charges.file": data_file("ev/trondheim*"), "base_load.file": data_file("grid/smard_load*")}
    found = means(ROOT / "config/studies/real-charges.yaml", runs=1, compare="bound", **files)
    assert 18 < found["peak_reduction_pct"] <= found["bound.tight_pct"]
    assert found["breaches"] == 0
    # Across the change of the clocks.
    files = {"supply.file": data_file("grid/smard_generation*"), "supply.day": "2024-03-30"}
    assert (
        means(ROOT / "config/studies/wind-and-sun.yaml", runs=1, steps=150, durations=8, **files)[
            "saving_pct"
        ]
        > 10
    )


def test_pdr_on_real_weather_and_prices():
    weather = {"temperature.file": data_file("weather/*"), "temperature.column": "temp"}
    prices = {"prices.file": data_file("grid/entsoe_prices_FR_2022-03*"), "prices.column": "Price"}
    keys = {"timezone": "America/Los_Angeles", "schemes": "cu", "plans": "weak", "prices.day": "2022-04-03"}
    found = means("pdr", runs=1, **weather, **prices, **keys)
    assert found["cu.profit"] > found["baseline.profit"]
