"""`replay` with charges that overlap."""

import subprocess

import pytest

from testkit.garage import add_up, play_week, share_of_saving, weeks_of_garage
from testkit.home import charger, write_config
from testkit.priced_charges import real_prices
from testkit.tools import command, run, run_json

# Three cars that need 2 hours each, and a fourth that no charger could fill.
CHARGES = """plug_in,deadline,energy_kwh
2030-01-15 20:00,2030-01-16 01:00,22.08
2030-01-15 20:00,2030-01-16 01:10,22.08
2030-01-15 20:30,2030-01-16 01:20,22.08
2030-01-17 20:00,2030-01-17 21:00,30
"""


@pytest.fixture
def arguments(tmp_path):
    (tmp_path / "charges.csv").write_text(CHARGES)
    contract = "contract: {max_power: 40 kW, max_reduction: 10min}"
    config = write_config(tmp_path, extra=contract, garage=charger(502, efficiency="100%", policy="fastest"))
    return "energy-gateway", "replay", "--config", config, "--charges", tmp_path / "charges.csv"


def test_a_manager_learns_which_feed_is_enough(arguments):
    report = run_json(*arguments, "--chargers", 3, "--feed", "16A", "--feed", "25 A")
    keys = ("feed_a", "met", "late_for_sharing", "peak_kw")
    assert [[feed[key] for key in keys] for feed in report["feeds"]] == [[16, 2, 1, 11.04], [25, 3, 0, 17.25]]
    assert [charge["alone_met"] for charge in report["charges"]] == [True, True, True, False]
    # The feed stands idle at no time before the last car leaves.
    assert report["summary"]["short_for_sharing_kwh"] == pytest.approx(3 * 22.08 - 16 / 3 * 11.04, abs=0.5)
    lines = run(*arguments, "--chargers", 3, "--feed", "16A", "--feed", "25A").stdout.splitlines()
    assert [line.split()[:4] for line in lines[-3:-1]] == [["16", "A", "2", "1"], ["25", "A", "3", "0"]]


def test_a_car_that_finds_no_free_charger_is_counted(arguments):
    report = run_json(*arguments, "--chargers", 2)
    assert (report["turned_away"], [charge["charge"] for charge in report["charges"]]) == ([3], [1, 2, 4])
    assert run_json(*arguments, "--shared")["turned_away"] == [2, 3]


def test_a_limit_holds_for_all_cars_together(arguments, tmp_path):
    (tmp_path / "limits.csv").write_text("start,end,limit_w\n2030-01-15 21:00,2030-01-15 21:10,9000\n")
    report = run_json(*arguments, "--chargers", 3, "--limits", tmp_path / "limits.csv")
    runs = [run for charge in report["charges"] for run in charge["plan"]]
    during_w = sum(run["power_w"] for run in runs if run["start"] <= "2030-01-15T21:05" < run["end"])
    assert (report["summary"]["limits_exceeded"], report["summary"]["met"]) == (0, 3)
    assert 8000 < during_w <= 9000
    assert run_json(*arguments, "--chargers", 3, "--operator", "random")["summary"]["limits_exceeded"] == 0


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--feed", "43 kW"], "like '16 A'"),
        (["--feed", "2A"], "6 A to 4000 A"),
        (["--chargers", "65"], "equal to 64"),
        (["--shared", "--operator", "worst"], "one car at a time"),
    ],
)
def test_what_cannot_be_replayed_is_refused(arguments, more, words):
    result = subprocess.run(command(*arguments, *more), capture_output=True, text=True)
    assert (result.returncode, words in result.stderr) == (2, True), result.stderr


@pytest.mark.slow
def test_a_real_week_of_a_garage_reaches_the_saving_of_a_joint_linear_programme():
    prices = real_prices("Germany, spring 2024")
    total = add_up(play_week(prices, weeks_of_garage(prices)[0], feed_a=32, reduction_h=2))
    assert total["charges"] > 40
    assert 0.9 < share_of_saving(total, "knows all") <= 1
    assert total["knows all meets, ours misses"] == 0
