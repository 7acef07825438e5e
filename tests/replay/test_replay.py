import pytest

from gateway.base.errors import BadInputError
from gateway.replay.files import RecordedCharge, Spelling, read_charges, read_limits
from testkit.bench import BERLIN, EVENING, HOUR
from testkit.home import charger, write_config
from testkit.tools import ROOT, data_file, run, run_json

HEADER = "plug_in,deadline,energy_kwh\n"
CLEAN = HEADER + "2030-01-15 20:00,2030-01-16 06:00,40.5\n"
TRONDHEIM = "plug_in=Start_plugin,deadline=End_plugout,energy_kwh=El_kWh"


def file_with(folder, text, encoding="utf-8", name="table.csv"):
    (folder / name).write_text(text, encoding, newline="")
    return folder / name


def test_a_night_under_limits_with_its_trace(tmp_path):
    config = write_config(tmp_path, garage=charger(502, efficiency="100%", margin="0s", current_step="1 A"))
    rows = "2030-01-15T20:00,2030-01-16T06:00,16.56\nsoon,,1\n2030-01-17T20:00,2030-01-17T21:00,20\n"
    charges = file_with(tmp_path, HEADER + rows)
    limits = file_with(
        tmp_path, "start,end,limit_w\n2030-01-15T20:00Z,2030-01-15T21:00Z,0\n", name="limits.csv"
    )
    trace = tmp_path / "trace.csv"
    report = run_json(
        "energy-gateway",
        "replay",
        "--config",
        config,
        "--charges",
        charges,
        "--limits",
        limits,
        "--trace",
        trace,
    )
    assert [(c["wanted_kwh"], c["delivered_kwh"], c["met"]) for c in report["charges"]] == [
        (16.56, 16.56, True),
        (20, 11.04, False),
    ]
    assert [(row["line"], row["reason"][:15]) for row in report["unusable"]] == [(3, "plug_in: 'soon'")]
    assert trace.read_text().splitlines() == [
        "charge,time,power_w",
        "1,2030-01-15T20:00:00+01:00,4140",
        "1,2030-01-15T21:00:00+01:00,0",
        "1,2030-01-15T22:00:00+01:00,4140",
        "1,2030-01-16T01:00:00+01:00,0",
        "3,2030-01-17T20:00:00+01:00,11040",
        "3,2030-01-17T21:00:00+01:00,0",
    ]


def test_the_trace_never_overwrites_an_input(tmp_path):
    charges, config = file_with(tmp_path, CLEAN), ROOT / "config/one-charger.yaml"
    result = run("energy-gateway", "replay", "--config", config, "--charges", charges, "--trace", charges)
    assert (result.returncode, charges.read_text()) == (2, CLEAN)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (
            "Ladevorgänge\n\nPlug In;Deadline;Energy (kWh);Ort\n"
            "15.01.2030 20:00;16.01.30 6:00;40,5;Büro\n;;;\n",
            "cp1252",
        ),
        (
            "```\n"
            + CLEAN.replace("kwh\n", "kwh\n,,(kWh)\n").replace("40", "\uff14\uff10")
            + "Total,,40.5\n```",
            "utf-8",
        ),
        ("sep=;\n" + CLEAN.replace(",", ";"), "utf-8"),
        (HEADER + '1/15/2030 8:00 PM,"Jan 16, 2030 6:00 AM","40,5 kWh"', "utf-8"),
        (HEADER + "2030-01-15T19:00:00Z , 2030-01-16T00:00-0500 , 4.05e1\n\n" + HEADER, "utf-8"),
    ],
)
def test_a_file_as_people_save_it(tmp_path, text, encoding):
    charges = read_charges(file_with(tmp_path, text, encoding), Spelling(BERLIN), [])
    assert charges == ([RecordedCharge(1, EVENING, EVENING + 10 * HOUR, 40_500)], [])


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_charges, HEADER + "01/02/2030 20:00,02/02/2030 06:00,1", ":2: .* --date-order"),
        (read_charges, "start,deadline,energy_kwh\n", ":1: no column named plug_in; the columns are 'start'"),
        (read_charges, CLEAN.replace("40.5", "40,5"), ":2: more values than headings"),
        (read_charges, HEADER + '"' + CLEAN * 2, ":2: a quote opens here"),
        (read_charges, HEADER + "47498.83,47499.25,1", ":2: .* day number"),
        (read_charges, "PK\x03\x04", "spreadsheet"),
        (read_limits, "start;end;limit_w\n2030-01-15 20:00;2030-01-15 21:00;4.140", ":2: .* --decimal"),
        (read_limits, "start,end,limit_w\n2030-10-27 02:30,2030-10-27 05:00,0", ":2: .* the clocks change"),
        (read_limits, "start,end,limit_w\n2030-01-15 20:00,2030-01-15 21:00,", ":2: limit_w has no value"),
    ],
)
def test_a_doubtful_file_gets_a_message(tmp_path, read, text, cause):
    with pytest.raises(BadInputError, match=cause):
        read(file_with(tmp_path, text), Spelling(BERLIN), [])


def test_of_overlapping_limits_the_lowest_holds(tmp_path):
    rows = "2030-01-15 21:00,2030-01-15 23:00,5000\n2030-01-15 20:00,2030-01-15 22:00,0\n"
    timeline = read_limits(file_with(tmp_path, "start,end,limit_w\n" + rows), Spelling(BERLIN), [])
    assert [((limit.end - EVENING) / HOUR, limit.limit_w) for limit in timeline] == [
        (1, 0),
        (2, 0),
        (3, 5000),
    ]


def test_the_real_charges_read_as_they_are():
    columns = dict(pair.split("=") for pair in TRONDHEIM.split(","))
    charges, unusable = read_charges(
        data_file("ev/trondheim_charging_reports.csv"), Spelling(BERLIN, columns), []
    )
    reasons = [row.reason for row in unusable]
    assert len(charges) == 6878 - 34 - 17
    assert reasons.count("End_plugout has no value") == 34
    assert reasons.count("End_plugout is not after Start_plugin") == 17


@pytest.mark.parametrize("operator", ["random", "worst"])
def test_real_charges_keep_the_promise(tmp_path, operator):
    """Every fortieth; benchmarks/replay.py takes them all."""
    lines = data_file("ev/trondheim_charging_reports.csv").read_text().splitlines(keepends=True)
    charges = file_with(tmp_path, "".join(lines[::40]))
    config = write_config(
        tmp_path, garage=charger(502, min_pause="5min", efficiency={"eta": "90%", "loss": "30%"})
    )
    arguments = ("--config", config, "--charges", charges, "--columns", TRONDHEIM, "--operator", operator)
    summary = run_json("energy-gateway", "replay", *arguments)["summary"]
    assert (summary["missed_but_flat_out_met"], summary["limits_exceeded"]) == (0, 0)
    assert 75 < summary["met"] < summary["replayed"]
    assert summary["saving_pct"] > 5
