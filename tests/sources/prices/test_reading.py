"""Prices as they are written: in the config, in files and in messages."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from gateway.base.errors import BadInputError
from gateway.config.load import load_config
from gateway.protocol.messages import DroppedError
from gateway.sources.prices import money
from gateway.sources.prices.files import PriceFormat, read_prices
from gateway.sources.prices.messages import decode_prices
from gateway.sources.prices.tariff import prices_for
from testkit.price_samples import SHAPES, T0, T1, T2, WINDOWS, stretches_of
from testkit.tools import data_file

BERLIN = ZoneInfo("Europe/Berlin")


def at(text):
    stamp = datetime.fromisoformat(text)
    return (stamp if stamp.tzinfo else stamp.replace(tzinfo=BERLIN)).timestamp()


DAY = at("2030-01-15")


def hours(stretches):
    return [((start - DAY) / 3600, (end - DAY) / 3600, price) for start, end, price in stretches]


def tariff(tmp_path, text):
    (tmp_path / "home.yaml").write_text(f"home: {{id: a, timezone: Europe/Berlin}}\nprices:\n{text}", "utf-8")
    return load_config(tmp_path / "home.yaml").tariff


def read(tmp_path, text, column=None, **options):
    """`@` stands for the day."""
    (tmp_path / "p.csv").write_text(text.replace("@", "2030-01-15 ").replace("|", "\n"), "utf-8")
    notes = []
    prices = read_prices(tmp_path / "p.csv", column, BERLIN, notes, PriceFormat(**options))
    return hours(stretches_of(prices)), "\n".join(notes)


@pytest.mark.parametrize(
    ("text", "per_kwh"),
    [
        *((text, 0.3) for text in ("0.30", "0,30 €/kWh", "30 ct/kWh", "€0.30", "30p per kWh", "300 EUR/MWh")),
        ("-5 EUR/MWh", -0.005),
        ("\u22121,5 Cent", -0.015),
        ("70/kWh", 70),
    ],
)
def test_a_price_as_people_write_it(text, per_kwh):
    assert money.price(text).per_kwh == per_kwh


@pytest.mark.parametrize(
    "text", ["30", "1.200 EUR/MWh", "30 ct/kW", "0.3 apples/kWh", "nan", "1e9", "", None]
)
def test_a_doubtful_price_is_refused(text):
    with pytest.raises(ValueError, match=r"ambiguous|not a price"):
        money.price(text)


def test_windows_follow_weekdays_over_midnight_and_into_the_next_week(tmp_path):
    own = tariff(tmp_path, WINDOWS)
    prices = prices_for(own, BERLIN, at("2030-01-18"), at("2030-01-23"), [])
    expected = {"18 17:00": 0.6, "19 03:00": 0.4, "19 17:00": 0.4, "19 22:00": 0.2, "21 05:59": 0.2}
    expected |= {"21 06:00": 0.4, "21 19:59": 0.6, "21 23:00": 0.4, "23 00:00": None}
    assert {when: prices.at(at(f"2030-01-{when}")) for when in expected} == expected
    assert (prices.feed_in, own.currency) == (0.08, "EUR")


@pytest.mark.parametrize(("saturday", "night_h"), [("2030-03-30", 7), ("2030-10-26", 9), ("2030-06-01", 8)])
def test_a_night_is_as_long_as_the_clocks_make_it(tmp_path, saturday, night_h):
    noon = at(f"{saturday} 12:00")
    prices = prices_for(tariff(tmp_path, WINDOWS), BERLIN, noon, noon + 86400, [])
    assert prices.per_kwh == (0.4, 0.2, 0.4)
    assert (prices.starts[1], prices.ends[1] - prices.starts[1]) == (at(f"{saturday} 22:00"), night_h * 3600)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (
            WINDOWS + "    - {from: 5:00, to: 7:00, days: mon, price: 0}",
            r":9: .*overlaps .* line 7.*Monday 05:00",
        ),
        ("  windows: [{from: 0:00, to: 6:00, price: 0.1}]", "none covers Monday 06:00"),
        ("  default: 0.3\n  file: p.csv", r":4: prices.file: 'default' gives the prices already"),
        ("  surcharge: 0.1", "say where they come from"),
        ("  topic: prices", "needs the house's broker"),
        ("  default: 0.3 EUR\n  surcharge: 0.1 CHF", "CHF and EUR are mixed"),
        ("  default: 30", r":3: prices.default: '30' has no unit"),
        ("  file: p.csv\n  unit: kW", "not a price's unit"),
    ],
)
def test_a_faulty_section_is_named_with_its_line(tmp_path, text, problem):
    with pytest.raises(BadInputError, match=problem):
        tariff(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "column", "count", "spot"),
    [
        ("entsoe_prices_FR_2022-03", None, 359, {"2022-03-27T03:00+02:00": 0.21402}),
        ("entsoe_prices_FR_2022-10", None, 337, {"2022-10-30T00:30Z": 0.10025, "2022-10-30T01:30Z": 0.10015}),
        ("smard_prices", "Deutschland", 335, {"2024-03-31T01:59+01:00": 0.06671}),
    ],
)
def test_exchanges_files_are_read_as_they_are(name, column, count, spot):
    prices = read_prices(data_file(f"grid/{name}*"), column, BERLIN, [])
    assert (len(prices.starts), prices.starts[1:]) == (count, prices.ends[:-1])
    assert prices.ends[-1] - prices.starts[0] == count * 3600
    assert {when: prices.at(at(when)) for when in spot} == spot


HOURS = "@00:00,0.1|@01:00,0.2|@02:00,0.3"
READ = [(0, 1, 0.1), (1, 2, 0.2), (2, 3, 0.3)]


@pytest.mark.parametrize(
    ("text", "expected", "note"),
    [
        (f"start,price|{HOURS}", READ, ""),
        (HOURS, READ, ""),
        (f"start,price|{HOURS}|@06:00,-0.1|@07:00,0", [*READ, (6, 7, -0.1), (7, 8, 0)], "a gap"),
        (f"start,price|{HOURS}|@03:00,|@04:00,0", [*READ, (4, 5, 0)], "a gap"),
        (
            f"start,price|{HOURS}|@03:00,1|@03:15,0|@03:30,1",
            [*READ, (3, 3.25, 1), (3.25, 3.5, 0), (3.5, 3.75, 1)],
            "",
        ),
        ("start,price|@00:00,0.3", [(0, 24, 0.3)], "the last until 2030-01-16T00:00"),
        ("start,price|@00:00,0.1|@06:00,0.3", [(0, 6, 0.1), (6, 30, 0.3)], "until the next row"),
        ("start,price|@00:00,0|@06:00,1|@22:00,0|@23:00,", [(0, 6, 0), (6, 22, 1), (22, 23, 0)], "next row"),
        ("start,end,price|@00:00,@02:00,0.1|@05:00,@05:30,0.2", [(0, 2, 0.1), (5, 5.5, 0.2)], "a gap"),
        ("price,end,start|0.1,@02:00,@00:00|0.2,@02:30,@02:00", [(0, 2, 0.1), (2, 2.5, 0.2)], ""),
        ("Von;Preis [ct/kWh]|@00:00;10,0|@01:00;20|@02:00;30", READ, ""),
        ("time,load,price_eur_mwh|@00:00,7,100|@01:00,7,200|@02:00,7,300", READ, ""),
        ("time,value,unit|@00:00,100,EUR/MWh|@01:00,200,EUR/MWh|@02:00,300,EUR/MWh", READ, ""),
        ("start;price|@00:00;10 ct/kWh|@01:00;20 ct/kWh|@02:00;30 ct/kWh", READ, ""),
        ("start;price|@02:00;0,30 €|@01:00;0,20 €|@00:00;0,10 €", READ, ""),
        ("start,price|@00:00,70|@01:00,80", [(0, 1, 70), (1, 2, 80)], "read as per kWh"),
    ],
)
def test_how_long_each_price_of_a_file_holds_and_in_which_unit(tmp_path, text, expected, note):
    stretches, notes = read(tmp_path, text)
    assert stretches == expected
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("Von;DE [€/MWh];FR [€/MWh]|@00:00;1;2", r"which column.*'DE \[€/MWh\]', 'FR \[€/MWh\]'"),
        ("time,spot|@00:00,95.2", "unit of 'spot' is unclear"),
        ("time,Last [MWh]|@00:00,1", "not prices"),
        ("time,Wind [MW],Sun [MW]|@00:00,1,2", "not prices"),
        ("period_end,price|@01:00,0.1", "when each price ends"),
        ("start,price|@00:00,0.1|@00:00,0.2", "two prices for 2030-01-15T00:00"),
        ("start,price|@00:00,0.1|@01:00,cheap", "p.csv:3: 'cheap' is not a number"),
        ("start,price|@00:00,0.1 €|@01:00,20 ct", "different units"),
        ("start,price|@00:00,0.1|@01:00,20 ct", "different units"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, text, problem):
    with pytest.raises(BadInputError, match=problem):
        read(tmp_path, text)


def test_the_configs_file_gets_its_unit_column_and_surcharge(tmp_path):
    (tmp_path / "p.csv").write_text("time,a,b\n2030-01-15 00:00,1,-95\n")
    own = tariff(tmp_path, "  {file: p.csv, column: b, unit: EUR/MWh, surcharge: 0.2}")
    assert prices_for(own, BERLIN, DAY, DAY + 1, []).at(DAY) == 0.105


@pytest.mark.parametrize("shape", SHAPES)
def test_the_shapes_that_publishers_send(shape):
    assert hours(decode_prices(json.dumps(SHAPES[shape]).encode())) == READ[:2]


@pytest.mark.parametrize(
    ("message", "why"),
    [
        (0.3, "no prices in it"),
        ([{"start": "2030-01-15T00:00", "price": 1}], "with an offset"),
        ([{"start": T0, "price": float("nan")}], "not a number"),
        ([{"start": T0, "price": True}], "not a number"),
        ([{"start": T0, "price": 1}, {"start": T1}], "lacks"),
        ([{"start": T0, "price": 1}, {"start": T0, "price": 2}], "two prices"),
        ([{"start": T0, "end": T2, "price": 1}, {"start": T1, "price": 2}], "before the next"),
        ([{"start": T1, "end": T0, "price": 1}], "a minute or more"),
        ({"unit": "g/kWh", "data": SHAPES["own"]}, "unit"),
        ([{"start": DAY + 900 * n, "price": 1} for n in range(1001)], "more than 1000"),
        ("x" * 200_000, "larger"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_message_is_dropped_whole(message, why):
    with pytest.raises(DroppedError, match=why):
        decode_prices(json.dumps(message).encode())
