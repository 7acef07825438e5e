"""`plan` and `reproduce`."""

import pytest

from dso_sim.studies.codebook import fit_codebooks
from testkit.studies import means
from testkit.tools import data_file, run, run_json

LOADS = ("--loads", 1000, "--mean", "2kW", "--sd", "1kW", "--shortfall-price", 0.32)


def test_the_admission_cap_the_wait_and_the_users_needed():
    plan = ("dso-sim", "plan", "admission")
    assert run_json(*plan, "--bound", "3000 kW", "--sd", "0.5 kW", "--epsilon", "0.01")["cap"] == 1965
    needed = run_json(*plan, "--reduction", "1 MW", "--wait", "50min")
    assert needed["users"] == pytest.approx(13_000, rel=0.05)
    one_fewer = run_json(*plan, "--reduction", "1 MW", "--users", needed["users"] - 1)
    assert needed["mean_wait_min"] <= 50 < one_fewer["mean_wait_min"]


@pytest.mark.parametrize(
    ("flags", "figures"),
    [
        ((), (0, 2026.6144, 77.34405)),
        (("--supply", "1800kW"), (0.212672, 1800, 68.88099)),
        (("--scheme", "du", "--z", 2), (2, 1523.3667, 57.66815)),
    ],
)
def test_the_pdr_plan_and_signal(flags, figures):
    plan = run_json("dso-sim", "plan", "pdr", *LOADS, *flags)
    assert (plan["z"], plan["supply_kw"], plan["profit"]) == pytest.approx(figures, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("admission", "--wait", "1min"), "even 10,000,000 users wait 15.6 min"),
        (("admission", "--users", 5000, "--mean", 2), "--mean: '2' has no unit"),
        (("pdr", *LOADS, "--z", 1.5), "--z: it must be from 0 to 1"),
        (("codebook",), "nothing to fit"),
    ],
)
def test_what_cannot_be_planned_is_said(arguments, message):
    result = run("dso-sim", "plan", *arguments)
    assert result.returncode == 2
    assert message in result.stderr


def test_a_codebook_finds_the_kinds_of_load():
    one, *_, three = fit_codebooks([[2000]] * 2 + [[2000, 2000]] + [[500] * 4], most=8)
    assert one.codes_w == [[1625, 625, 125, 125]]
    assert one.distortion == pytest.approx(1 - 4 * (1625**2 + 625**2 + 2 * 125**2) / 17e6)
    assert sorted(zip(three.codes_w, three.shares, strict=True)) == [
        ([500] * 4, 0.25),
        ([2000], 0.5),
        ([2000] * 2, 0.25),
    ]
    assert three.distortion == 0


def test_a_codebook_of_real_loads_goes_into_a_study(tmp_path):
    fitted = run_json(
        "dso-sim", "plan", "codebook", *sorted(data_file("appliances/dryer").iterdir())[:3], "--size", 3
    )
    distortions = [size["distortion_pct"] for size in fitted["sizes"]]
    assert distortions == sorted(set(distortions), reverse=True)
    columns = "plug_in=Start_plugin,deadline=End_plugout,energy_kwh=El_kWh"
    text = run(
        "dso-sim",
        "plan",
        "codebook",
        "--charges",
        data_file("ev/trondheim*"),
        "--columns",
        columns,
        "--size",
        4,
    ).stdout
    (tmp_path / "s.yaml").write_text(f"study: ddls\nsteps: 48\ncompare: none\n{text}")
    assert means(tmp_path / "s.yaml", runs=1)["saving_pct"] > 0


def test_reproduce_says_where_a_paper_differs():
    rows = run_json("dso-sim", "reproduce", "admission", "--quick")["figures"]
    waits = {row["scenario"]: row for row in rows if row["key"] == "mean_wait_min"}
    assert waits["3,000 users, 500 kW, 1 h"]["agrees"] is True
    assert waits["8,000 users, 1 MW, 3 h"]["why"] == "that takes about 13,000 users"
    assert all(row["meets_reference"] for row in rows if row["key"] in ("cap", "model_wait_min"))
