"""Time series as they are exported, across clock changes."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from gateway.base.errors import BadInputError
from gateway.tables.series import read_series
from testkit.tools import data_file, run, run_json

BERLIN = ZoneInfo("Europe/Berlin")


def at(text):
    return datetime.fromisoformat(text).timestamp()


def read(tmp_path, text, column="v", zone=BERLIN, encoding="utf-8"):
    (tmp_path / "f.csv").write_text(text, encoding)
    return read_series(tmp_path / "f.csv", column, zone)


@pytest.mark.parametrize(
    ("name", "column", "zone", "points", "first", "extreme", "gaps"),
    [
        ("ev/trondheim_", "El_kWh", BERLIN, 6878, "2018-12-21T09:20Z", 80.86, 0),
        ("grid/eia_demand_CISO_", "demand", None, 336, "2022-08-29T00:00Z", 51104, 0),
        ("grid/entsoe_load_DE-AT-LU_", "Actual", BERLIN, 1344, "2017-10-23T00:00Z", 83304, 0),
        ("grid/entsoe_prices_FR_2022-03", "price", None, 359, "2022-03-20T23:00Z", 2987.78, 0),
        ("grid/entsoe_prices_FR_2022-10", "price", None, 337, "2022-10-23T22:00Z", 240.55, 0),
        ("grid/smard_generation_15min_", "onshore", BERLIN, 1340, "2024-03-24T23:00Z", 9600, 0),
        ("grid/smard_load_15min_", "Residual", BERLIN, 1340, "2024-03-24T23:00Z", -328, 0),
        ("grid/smard_prices_hourly_", "Deutschland", BERLIN, 335, "2024-03-24T23:00Z", -59.92, 0),
        ("household/uci_", "Voltage", BERLIN, 20156, "2006-12-16T23:00Z", 251.7, 2),
        ("household/refit_house20_", "Agg", None, 10080, "2014-07-07T00:00Z", 5479.75, 0),
        ("weather/los_angeles_", "temp", BERLIN, 168, "2007-08-29T08:47Z", 37.8, 0),
    ],
)
def test_public_data_reads_as_it_is(name, column, zone, points, first, extreme, gaps):
    series = read_series(data_file(f"{name}*"), column, zone)
    assert (len(series.values), series.times[0], len(series.gaps())) == (points, at(first), gaps)
    assert extreme in (min(series.values), max(series.values))


@pytest.mark.parametrize(
    "text",
    [
        "t,v\n2030-01-13 10:00,1234.5\n2030-01-13 11:00,-2\n",
        "t,v\n2030-01-13 11:00,-2\n2030-01-13 10:00,1234.5\n",
        "Export;;\n\nDate;Time;v\n;;[kW]\n13.01.2030;10:00;1.234,5\n13.01.2030;11:00;\u22122\nTotal;;1232,5\n",
        't,v\n"1/13/2030 10:00 AM - 1/13/2030 11:00 AM","1,234.5"\nt,v\n1/13/2030 11:00 AM,-2\n',
        "id\ttime (UTC+2)\tv\n1\t2030-01-13 11:00\t1234.5\n2\t2030-01-13 12:00\t-2\n",
        "t,v\n2030-01-13 10:00 CET,1234.5\n2030-01-13 12:00 EET,-2\n",
        "t,v\n1894525200,1234.5\n1894528800,-2\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_spelling_reads_the_same(tmp_path, text, encoding):
    series = read(tmp_path, text, encoding=encoding)
    assert (series.times, series.values) == ((at("2030-01-13T09:00Z"), at("2030-01-13T10:00Z")), (1234.5, -2))


@pytest.mark.parametrize(
    ("stamps", "values"),
    [
        ("01:30 02:00 02:30 02:00 02:30 03:00", (0, 1, 2, 3, 4, 5)),
        ("03:00 02:30 02:00 02:30 02:00 01:30", (5, 4, 3, 2, 1, 0)),
        ("01:30 02:00 02:00 02:30 02:30 03:00", (0, 1, 3, 2, 4, 5)),
    ],
)
def test_the_hour_that_repeats(tmp_path, stamps, values):
    series = read(tmp_path, "t,v\n" + "".join(f"2024-10-27 {t},{n}\n" for n, t in enumerate(stamps.split())))
    assert series.times == tuple(at("2024-10-26T23:30Z") + 1800 * n for n in range(6))
    assert series.values == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,v\n01/02/2030 10:00,1\n", "f.csv:2: '01/02/2030 10:00' is ambiguous"),
        ("t;v\n2030-01-01 10:00;4.140\n", "f.csv:2: '4.140' is ambiguous"),
        ("t,price\n2030-01-01 10:00,1\n", "'v' is not a column: the columns are 't', 'price'"),
        ("t,v1,v2\n2030-01-01 10:00,1,2\n", "matches 'v1', 'v2'"),
        ("t,v\n2030-01-01 10:00,1\n2030-01-01 11:00,high\n", "f.csv:3: 'high' is not a number"),
        ("t,v\n2030-01-01 10:00,1,5\n", "f.csv:2: more values than headings"),
        ("t,v\n2024-03-31 02:30,1\n", "f.csv:2: 2024-03-31 02:30:00 does not exist in Europe/Berlin"),
        ("t,v,w\n2030-01-01 10:00,-,1\n", "has no value"),
    ],
)
def test_nothing_is_guessed(tmp_path, text, message):
    with pytest.raises(BadInputError, match=message):
        read(tmp_path, text)


def test_the_command_names_a_gap(tmp_path):
    file = tmp_path / "f.csv"
    file.write_text(
        "t,load\n2030-01-01 00:00,1\n2030-01-01 01:00,NA\n2030-01-01 02:00,2\n2030-01-01 03:00,6\n"
    )
    shown = run_json("dso-sim", "series", file, "--column", "LO", "--timezone", "Europe/Berlin")
    assert [shown[key] for key in ("points", "min", "max", "mean")] == [3, 1, 6, 3]
    assert shown["gaps"] == [{"start": "2030-01-01T01:00:00+01:00", "end": "2030-01-01T02:00:00+01:00"}]
    told = run("dso-sim", "series", file, "--column", "load").stderr
    assert "no value from 2030-01-01T01:00:00+00:00" in told
    assert "read as UTC" in told
