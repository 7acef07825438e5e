"""Every parser of the project's own either gives a sound value or refuses in its own words.

FUZZ_TIMES=100 tries a hundred times as many examples.
"""

import json
import os
import re
from contextlib import suppress
from datetime import timedelta
from itertools import pairwise
from math import isfinite

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from gateway.base import document, units
from gateway.base.errors import BadInputError
from gateway.config.load import load_config
from gateway.devices.modbus.profile import MeterProfile, Profile, built_in, read_profile
from gateway.devices.mqtt.dialects import dialect
from gateway.protocol import messages, programs
from gateway.protocol.messages import DroppedError
from gateway.replay.files import Spelling, read_charges, read_limits
from gateway.sources.prices import money
from gateway.sources.prices.files import read_prices
from gateway.sources.prices.messages import decode_prices
from gateway.tables import sheet
from gateway.tables.powerlog import read_power_log
from gateway.tables.series import read_series
from testkit.bench import BERLIN, EVENING
from testkit.home import charger, write_config
from testkit.price_samples import SHAPES, WINDOWS, stretches_of
from testkit.tools import ROOT

NUMBERS = ["0", "-1", "1.5", "1,5", "1.000", "65536", "1e999", "1e-320", "nan", "inf", "9" * 19, "9" * 400]
NUMBERS += ["9" * 5000, "0x10", "\u0663", "\u00b2", "\uff11", "0.0000001", "24", "60", "99"]
TIMES = ["0001-01-01T00:00+23:59", "9999-12-31T24:00-23:59", "1970-01-01T00:00+01:00", "2999-12-31 23:59"]
TIMES += ["2030-03-31 02:30", "2030-10-27 02:30", "31/02/30 12:00 am", "20300115T20", "24:00", "1894708800"]
MARKS = [
    *"\"',;\t|\n\r\0 :-+.%/#[]{}&*!?~$€\ufeff",
    " - ",
    "\\ud800",
    "\\0",
    "<<: ",
    "&a ",
    "*a",
    "!!binary ",
]
WORDS = ["", "null", "true", "kW", "kWh", "A", "h", "min", "ct", "EUR/MWh", "mon-fri", "UTC+99", "Z", "end"]
WORDS += ["~nobody-here/x.yaml", "mqtt://[", "mqtt://a:99999", "../..", "[]", "{}", "[[a]]", "{a: b}"]
PIECES = st.sampled_from(NUMBERS + TIMES + MARKS + WORDS) | st.text(max_size=4)
PHRASES = st.lists(PIECES, max_size=4).map("".join)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | PIECES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(PIECES, inner, max_size=3),
    max_leaves=4,
)


def examples(count):
    return settings(max_examples=count * int(os.environ.get("FUZZ_TIMES", "1")))


@st.composite
def damaged(draw, text, part=r"\w+|\W"):
    """A good text with a few of its parts replaced, so that it gets past the first checks."""
    for _ in range(draw(st.integers(1, 3))):
        if spans := [match.span() for match in re.finditer(part, text)]:
            start, end = draw(st.sampled_from(spans))
            others = st.sampled_from(spans).map(lambda span, text=text: text[slice(*span)])
            text = text[:start] + draw(PIECES | PHRASES | others) + text[end:]
    return text


@st.composite
def altered(draw, value):
    """The same for JSON: one value is replaced, or left out."""
    if not value or not isinstance(value, dict | list) or draw(st.integers(0, 9)) == 9:
        return draw(JSON)
    copy = value.copy()
    key = draw(st.sampled_from(list(copy) if isinstance(copy, dict) else range(len(copy))))
    copy[key] = draw(altered(copy[key]))
    if draw(st.integers(0, 9)) == 9:
        del copy[key]
    return copy


def payloads(good):
    texts = altered(good).map(json.dumps) | damaged(json.dumps(good))
    return texts.map(str.encode) | st.binary(max_size=20)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "input"


QUANTITIES = {
    units.power_w: "11,04 kW",
    units.energy_wh: "20 kWh",
    units.current_a: "16 A",
    units.voltage_v: "230 V",
    units.number: "0.25",
    units.celsius: "-4.5 °C",
    units.share: "0.9",
    units.duration_s: "1h 30min",
    units.time_of_day: "7:00 pm",
    units.weekdays: "mon-fri, sun",
    money.price: "30 ct/kWh",
    money.unit_of: "EUR/MWh",
    money.currency: "EUR",
    lambda text: units.moment(text, EVENING, BERLIN): "2030-01-31T07:00+01:00",
}


@examples(100)
@given(st.sampled_from(list(QUANTITIES.values())).flatmap(damaged) | PHRASES)
@example("9" * 400)
def test_quantities_and_times(text):
    for parse in QUANTITIES:
        try:
            value = parse(text)
        except ValueError as error:
            why = str(error)
        else:
            assert not isinstance(value, float) or (isfinite(value) and len(text.strip()) <= 64)
            continue
        assert re.search("write|expected|out of range", why)
        assert len(why) < 1000


@examples(30)
@given(st.integers(0, 10**7), st.sampled_from(".,"), st.sampled_from(["", " ", "\u00a0"]))
def test_quantities_mean_what_was_written(count, mark, space):
    assert units.power_w(f"{count // 1000}{mark}{count % 1000:03}{space}kW") == pytest.approx(count)
    assert units.duration_s(f"{count // 60}{space}min{space}{count % 60}s") == count


SPAN = {"issued": "2030-01-15T19:00Z", "start": "2030-01-15T19:00Z", "end": "2030-01-15T21:00Z"}
AT = {"id": "a", "at": SPAN["start"]}


def decoder(model):
    return lambda payload: messages.decode(model, payload).model_dump()


MESSAGES = [
    (lambda payload: messages.decode_limit(payload, EVENING), SPAN | {"limit_w": 4200}),
    (lambda payload: programs.decode_pdr(payload, EVENING), SPAN | {"scheme": "du", "z": 1, "q": 4}),
    (
        lambda payload: programs.decode_release(payload, EVENING),
        {"codebook": "a", "issued": SPAN["start"], "until": SPAN["end"], "stamps": [1, -1]},
    ),
    (programs.decode_codebook, {"id": "a", "step_s": 60, "codes": [[1000, 0]]}),
    (decoder(messages.StatusMessage), AT | {"power_w": 5, "waiting": True}),
    (decoder(programs.RequestMessage), AT | {"power_w": 5, "duration_s": 60}),
    (decoder(programs.DecisionMessage), {"id": "a", "admit": True}),
    (decoder(programs.DoneMessage), AT),
    (
        decoder(programs.ArrivalMessage),
        {"token": "a", "codebook": "a", "queue": 0, "stamp": 1, "state": "left"},
    ),
]


@examples(100)
@given(st.data())
def test_messages_of_the_operator_and_the_homes(data):
    decode, good = data.draw(st.sampled_from(MESSAGES))
    decode(json.dumps(good).encode())
    with suppress(DroppedError):
        assert not re.search(r"(=|: |\()-?(nan|inf)\b", repr(decode(data.draw(payloads(good)))))


SWITCH = {"apower": 5.5, "output": True}
PLUG = SWITCH | {
    "ENERGY": {"Power": [5]},
    "POWER": "ON",
    "params": {"switch:0": SWITCH},
    "power": 5,
    "state": "ON",
}


@examples(60)
@given(payloads(PLUG) | PHRASES.map(str.encode))
def test_messages_of_plugs(payload):
    for kind in ("tasmota", "shelly-gen1", "shelly-gen2", "zigbee2mqtt"):
        for read in dialect(kind, "plug").readers.values():
            with suppress(DroppedError):
                assert 0 <= (read(payload).power_w or 0) <= 50_000


def assert_sound(stretches):
    assert all(start < end and abs(price) < money.MAX_PRICE for start, end, price in stretches)
    assert all(one[1] <= then[0] for one, then in pairwise(stretches))
    # `status` must be able to show each time.
    assert all(start >= 0 and end < 1e11 for start, end, _ in stretches)


@examples(100)
@given(st.sampled_from(list(SHAPES.values())).flatmap(payloads))
def test_messages_of_prices(payload):
    with suppress(DroppedError):
        assert_sound(decode_prices(payload))


def prices_in(path):
    assert_sound(stretches_of(read_prices(path, None, BERLIN, [])))


def series_in(path):
    series = read_series(path, "3", BERLIN)
    assert list(series.times) == sorted(series.times)
    assert all(map(isfinite, series.values))
    list(map(series.describe_gap, series.gaps()))


def charges_in(path):
    charges, _ = read_charges(path, Spelling(BERLIN), [])
    assert all(one.plug_in < one.deadline and 0 <= one.energy_wh < 1e6 for one in charges)


def limits_in(path):
    limits = read_limits(path, Spelling(BERLIN), [])
    assert all(one.start < one.end and one.limit_w >= 0 for one in limits)
    assert all(one.end <= then.start for one, then in pairwise(limits))


def power_log_in(path):
    samples = read_power_log(path, None, None, None, [])
    assert all(0 <= power_w < 100_000 for _, power_w in samples)
    assert all(then[0] - one[0] >= timedelta(0) for one, then in pairwise(samples))


TABLES = {
    prices_in: "start,end,price [EUR/MWh]",
    series_in: "Time (UTC+1),to,load",
    charges_in: "plug_in,deadline,energy_kwh",
    limits_in: "start,end,limit_w",
    power_log_in: "time,until,power",
}
ROWS = [
    "\n2030-10-27 00:00,2030-10-27 01:00,10.5\n2030-10-27 01:00,2030-10-27 04:00,7\n",
    '\n15/01/2030 8:00 pm,15/01/2030 9:00 pm,"1,5"\n15 Jan 2030 21:00,15 Jan 2030 22:00,2',
    "\n2030-01-15T20:00:00+01:00,2030-01-15T21:00Z,3\n",
]


@pytest.mark.parametrize("read", TABLES)
@examples(40)
@given(data=st.data())
def test_tables(file, read, data):
    good = TABLES[read] + data.draw(st.sampled_from(ROWS))
    text = data.draw(damaged(good) | damaged(good, r"[^,\n]+"))
    file.write_bytes(text.encode(data.draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), "replace"))
    assert_read_or_refused(read, file)


def assert_read_or_refused(read, path):
    try:
        read(path)
    except BadInputError as error:
        why = str(error)
    else:
        return
    assert why.startswith(str(path))
    # It can be printed, and does not repeat a huge value.
    assert max(map(len, why.encode().splitlines())) < 3000


def without_comments(path):
    return re.sub(r"(?m)(^| +)#.*", "", path.read_text("utf-8"))


def damaged_yaml(text):
    """Mostly in its values, as the syntax is the library's business."""
    return damaged(text, r"(?<=: )[^\n,{}\[\]]+") | damaged(text, r"(?<![\w.])\d+") | damaged(text)


CONFIGS = [
    *(without_comments(ROOT / "config" / name) for name in ("full-house.yaml", "section-14a.yaml")),
    f"home: {{id: a, timezone: UTC, state_dir: here}}\nprices:\n{WINDOWS}",
    "home: {id: a, timezone: UTC}\nprices: {file: p.csv, unit: ct/kWh, column: a, currency: EUR}",
]


@examples(30)
@given(st.sampled_from(CONFIGS).flatmap(damaged_yaml))
def test_configs(file, text):
    file.write_text(text, "utf-8")
    assert_read_or_refused(load_config, file)


@pytest.mark.parametrize("model", [Profile, MeterProfile])
@examples(20)
@given(data=st.data())
def test_profiles(file, model, data):
    good = without_comments(data.draw(st.sampled_from(list(built_in(model).values()))))
    file.write_text(data.draw(damaged_yaml(good)), "utf-8")
    assert_read_or_refused(lambda path: read_profile(path, model), file)


@pytest.mark.parametrize(
    ("profile", "why"),
    [
        ("~nobody-here/x.yaml", "not a built-in profile"),
        ("a" * 5000 + ".yaml", "not a built-in profile"),
        ("a\0.yaml", "no character"),
        ("a\ud800.yaml", "no character"),
        ("\U0001f697.yaml", "\U0001f697.yaml: cannot be read"),
    ],
    ids=range(5),
)
def test_a_path_that_no_file_can_have_is_refused(tmp_path, profile, why):
    with pytest.raises(BadInputError, match=why):
        load_config(write_config(tmp_path, garage=charger(502, profile)))


def doubling(line):
    return "a0: &a0 {x: y}\n" + "".join(line.format(n=n + 1, before=f"*a{n}") for n in range(60))


HUGE_YAML = {
    "aliases": (doubling("a{n}: &a{n} [{before}, {before}, {before}]\n"), "use fewer aliases"),
    "merges": (doubling("a{n}: &a{n} {{<<: [{before}, {before}, {before}]}}\n"), "use fewer aliases"),
    "itself": ("a: &a [*a]", "use fewer aliases"),
    "merges itself": ("a: &a {<<: *a}", "use fewer aliases"),
    "repeated keys": (f"a: &a {{{'k: 1,' * 300}}}\nb: [{'*a,' * 300}]", "use fewer aliases"),
    "problems": ("".join(f"key{n}: 1\n" for n in range(200)), r"and \d+ more"),
    "values": ("a: [" + "1," * 60_000 + "]", "keys and values"),
    "brackets": ("a: " + "[" * 100_000, "levels deep"),
    "dashes": ("- " * 50_000, "levels deep"),
    "size": ("#" * (document.MAX_BYTES + 1), "larger than the limit"),
}


@pytest.mark.parametrize("name", HUGE_YAML)
def test_yaml_without_bound_is_refused(file, monkeypatch, name):
    monkeypatch.setattr(document, "MAX_VALUES", 2000 if name == "values" else document.MAX_VALUES)
    text, why = HUGE_YAML[name]
    file.write_text(text)
    with pytest.raises(BadInputError, match=why):
        load_config(file)


@pytest.mark.parametrize("read", TABLES)
def test_huge_tables_and_cells_are_refused(file, read):
    with file.open("wb") as sparse:
        sparse.truncate(100 * sheet.MAX_BYTES)
    with pytest.raises(BadInputError, match="larger than the limit"):
        read(file)
    file.write_text(TABLES[read] + ROWS[0] + "1" * 1_000_000)
    with pytest.raises(BadInputError, match="not readable as CSV"):
        read(file)
    file.write_text(TABLES[read] + ROWS[0] + "," * 100_000)
    with pytest.raises(BadInputError, match="more than 20000 columns"):
        read(file)


@pytest.mark.parametrize("payload", [b"[" * 4000, b'{"a":' * 1500, b" " * 1_000_000], ids=["[", "{", "size"])
def test_deep_and_huge_messages_are_dropped(payload):
    plug = dialect("zigbee2mqtt", "plug").readers["zigbee2mqtt/plug"]
    for decode in (decode_prices, plug, *(decode for decode, _ in MESSAGES)):
        with pytest.raises(DroppedError):
            decode(payload)
