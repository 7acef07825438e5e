"""What `cheapest` saves: from the command line, and beside the best plan. benchmarks/prices.py has it all."""

from collections import Counter
from datetime import datetime, timedelta

import pytest

from testkit.best_plan import Setup, best_cost, plain_plan, sure_kwh
from testkit.home import charger, write_config
from testkit.priced_charges import (
    MARKETS,
    OPERATORS,
    compared,
    moved_into,
    real_charges,
    real_prices,
    share_of_best,
)
from testkit.tools import data_file, run, run_json

# Lossless, at 4 or 10 kW: a limit just under 4 kW stops it for 20 kWh / 6 kW.
SIMPLE = Setup(((4, 4), (10, 10)), max_kw=10, reduction_h=2)
FALLING = [(hour, hour + 1, 12 - hour) for hour in range(12)]


def test_the_yardsticks_on_a_night_that_can_be_worked_out_by_hand():
    # For the rest of the time a limit just under 10 kW costs the operator nothing, and leaves 4 kW.
    assert sure_kwh(SIMPLE, 5) == pytest.approx(4 * (5 - 20 / 6))
    one_current = Setup(((5, 5),), max_kw=10, reduction_h=2)
    # It can be stopped for 4 h, so it must be full after 8: the hours at 5 and 6 are the cheapest before.
    assert best_cost(one_current, FALLING, 12, 10) == pytest.approx(5 * (5 + 6))
    assert best_cost(one_current, FALLING, 12, 10, margin_h=1) == pytest.approx(5 * (6 + 7))
    assert best_cost(one_current, FALLING, 5, 10) == pytest.approx(5 * (12 + 11))
    assert plain_plan(one_current, FALLING, 12, 10) == pytest.approx((5 * (2 + 1), 0, 12))
    assert plain_plan(one_current, FALLING, 12, 10, [(11, 13, 0)]) == pytest.approx((5 * 2, 5, 11))


def test_a_sample_of_real_charges_saves_nine_tenths_of_the_best_and_none_is_left_short():
    charges, total = real_charges(), Counter()
    for index, market in enumerate(MARKETS):
        prices = real_prices(market)
        for charge in charges[100 * index :: 500]:
            figures = compared(prices, moved_into(prices, charge))
            # A cheaper plan than the best would have to break the promise.
            assert figures["best"] - 1e-4 <= figures["best with margin"] <= figures["ours"] + 1e-4
            total.update(figures)
    assert total["charges"] > 35
    assert share_of_best(total) >= 0.9
    assert not any(total[f"ours short, {operator}"] for operator in OPERATORS)
    assert (total["ours short"], total["limits exceeded"]) == (0, 0)
    assert total["plain short, ambush"] > 5


def replay(folder, stay, prices, *options):
    """One hour flat out, under a config that says nothing of prices."""
    config = write_config(folder, garage=charger(502, policy="cheapest", efficiency="100%"))
    (folder / "charges.csv").write_text(f"plug_in,deadline,energy_kwh\n{stay},11.04\n")
    files = ("--config", config, "--charges", folder / "charges.csv", "--prices", prices)
    return "energy-gateway", "replay", *files, *options


def test_replay_needs_only_a_plain_file_of_quarter_hours(tmp_path):
    evening = datetime.fromisoformat("2030-01-15T20:00+01:00")
    rows = (f"{evening + timedelta(minutes=15 * n)},{-0.05 if 9 <= n < 13 else 0.3}\n" for n in range(48))
    (tmp_path / "prices.csv").write_text("start,price\n" + "".join(rows))
    report = run_json(*replay(tmp_path, "2030-01-15 20:00,2030-01-16 08:00", tmp_path / "prices.csv"))
    [charge] = report["charges"]
    assert [(one["start"][11:16], one["end"][11:16]) for one in charge["plan"]] == [("22:15", "23:15")]
    assert (charge["cost"], charge["saving"]) == pytest.approx((-0.05 * 11.04, 0.35 * 11.04), abs=1e-4)
    assert (charge["met"], report["notes"]) == (True, [])


@pytest.mark.parametrize(
    ("name", "options", "stay", "start", "per_mwh"),
    [
        ("entsoe_prices_FR_2022-10", (), "2022-10-30 00:00,2022-10-30 10:00", "03:00:00+01:00", 98.41),
        (
            "smard_prices",
            ("--columns", "price=Deutschland"),
            "2024-03-30 20:00,2024-03-31 12:00",
            "05:00:00+02:00",
            58.74,
        ),
    ],
)
def test_replay_takes_an_export_over_a_change_of_the_clocks(tmp_path, name, options, stay, start, per_mwh):
    [charge] = run_json(*replay(tmp_path, stay, data_file(f"grid/{name}*"), *options))["charges"]
    assert (charge["plan"][0]["start"][11:], charge["cost"]) == (
        start,
        pytest.approx(per_mwh * 0.01104, abs=1e-4),
    )


def test_replay_names_the_flag_that_picks_a_column(tmp_path):
    (tmp_path / "prices.csv").write_text("start,north,south\n2030-01-15 20:00,0.1,0.2\n")
    result = run(*replay(tmp_path, "2030-01-15 20:00,2030-01-16 08:00", tmp_path / "prices.csv"))
    assert (result.returncode, "--columns price=NAME" in result.stderr) == (2, True)


def test_replay_does_not_pass_off_an_unknown_cost_as_none(tmp_path):
    (tmp_path / "prices.csv").write_text("start,price\n2030-01-15 20:00,0.1\n2030-01-15 21:00,0.2\n")
    shown = " ".join(
        run(*replay(tmp_path, "2030-01-15 21:30,2030-01-16 08:00", tmp_path / "prices.csv")).stdout.split()
    )
    assert "Cost, where both met not known" in shown
    assert "Charges that lack a price 1" in shown
