from datetime import datetime, timedelta
from itertools import pairwise

import pytest

from gateway.base.errors import BadInputError
from gateway.cli.cycles import find_cycles
from gateway.config.load import load_config
from gateway.config.switched import APPLIANCE_KINDS
from gateway.core.switched.cycles import Detection
from gateway.tables.powerlog import read_power_log
from testkit.bench import HOUR, Bench, BenchCar, house, lossless
from testkit.home import charger, write_config
from testkit.tools import data_file, run, run_json

START = datetime.fromisoformat("2030-02-01T23:30")
# A timer, heating, a long rest, a spin, and the display left on.
POWERS_W = [12.0] * 10 + [2000.5] * 15 + [2.0] * 25 + [400.0] * 10 + [3.0] * 60
SAMPLES = [(START + timedelta(minutes=minute), power_w) for minute, power_w in enumerate(POWERS_W)]


def log_with(folder, head, row, name="log.csv", encoding="utf-8"):
    (folder / name).write_text(head + "".join(row(at, power_w) + "\n" for at, power_w in SAMPLES), encoding)
    return folder / name


def test_the_command(tmp_path):
    log = log_with(tmp_path, "time,power_w\n", lambda at, w: f"{at.isoformat()}+01:00,{w}")
    assert run_json("energy-gateway", "cycles", log, "--kind", "washing_machine")["cycles"] == [
        {
            "start": "2030-02-01T23:40:00+01:00",
            "end": "2030-02-02T00:30:00+01:00",
            "energy_kwh": pytest.approx(0.5678, abs=0.001),
            "peak_w": 2000,
        }
    ]
    assert run("energy-gateway", "cycles", tmp_path / "absent.csv").returncode == 2


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("", lambda at, w: f"{at:%d/%m/%Y %H:%M:%S};{w};0"),
        ("", lambda at, w: f"{at:%m/%d/%Y %I:%M %p},{w}"),
        (
            "Zähler\n\nDatum;Zeit;Spannung;Leistung (kW)\n",
            lambda at, w: f"{at:%d.%m.%Y;%H:%M};230;" + f"{w / 1000:.4f}".replace(".", ","),
        ),
        ("entity_id,state,last_changed\n", lambda at, w: f"sensor.washer,{w},{at.isoformat()}"),
        ("when\tpower\n", lambda at, w: f'"{at}"\t{w} W'),
    ],
)
def test_a_log_as_people_save_it(tmp_path, head, row):
    notes = []
    samples = read_power_log(log_with(tmp_path, head, row, encoding="utf-16"), None, None, None, notes)
    assert ([(at, round(power_w, 6)) for at, power_w in samples], notes) == (SAMPLES, [])


def test_doubts_are_told(tmp_path):
    path, notes = tmp_path / "log.csv", []
    path.write_text("01/02/2030 10:00;5\n01/02/2030 10:01;unavailable\n01/02/2030 10:02;5\n")
    assert len(read_power_log(path, None, None, None, notes)) == 2
    assert ["day first" in notes[0], ":2: 'unavailable'" in notes[1]] == [True, True]
    path.write_text("time,a,b\n2030-01-01 10:00,230,5\n")
    with pytest.raises(BadInputError, match="which column is the power"):
        read_power_log(path, None, None, None, [])
    assert read_power_log(path, "b", None, None, [])[0][1] == 5


@pytest.mark.parametrize(
    ("names", "spans"),
    [
        (["dishwasher/dev_B81D04_2012.06.01", "dishwasher/dev_B81D04_2012.06.02"], ["23:25-00:36"]),
        (["dishwasher/dev_B82F81_2011.08.11_08h-12h"], ["08:47-11:06"]),
        (["dryer/dev_B7E43D_2012.01.15"], ["20:01-21:04", "22:34-23:16"]),
        (["dryer/dev_B7E43D_2012.01.17"], ["22:39-23:50"]),
        (["washing_machine/dev_9966DE_2011.09.19"], ["07:27-10:05", "12:58-14:10"]),
        (["washing_machine/dev_D338C9_2012.05.16"], ["19:17-20:58"]),
    ],
)
def test_real_logs(names, spans):
    """The spans are model-labelled, from plots. Two washes 16 minutes apart count as one: the safe error."""
    paths = [data_file(f"appliances/{name}.csv") for name in names]
    samples = [sample for path in paths for sample in read_power_log(path, None, None, None, [])]
    kind = paths[0].parent.name
    found = find_cycles(samples, Detection(rest_s=APPLIANCE_KINDS[kind][2], has_crease_guard=kind == "dryer"))
    assert [f"{cycle['start'][11:16]}-{cycle['end'][11:16]}" for cycle in found] == spans


def test_a_log_that_records_only_changes_with_a_power_factor_beside(tmp_path):
    rows = [("10:00", 2000), ("10:15", 80), ("11:50", 2000), ("12:05", 0), ("15:00", 900), ("16:10", 0)]
    log = tmp_path / "log.csv"
    log.write_text("time,power_factor,power\n" + "".join(f"2030-01-15 {at},0.9,{w}\n" for at, w in rows))
    found = run_json("energy-gateway", "cycles", log)["cycles"]
    assert [(one["start"][11:16], one["end"][11:16], one["energy_kwh"]) for one in found] == [
        ("10:00", "12:05", 1.1267),
        ("15:00", "16:10", 1.05),
    ]


def drying_with_a_crease_guard(every_s):
    """Dries from 17:00 to 18:30, turns the drum for 15 s at a time until 22:30, and dries again at once."""
    start = datetime.fromisoformat("2030-01-15T17:00")
    powers_w = [(-3600, 0), *((second, 800) for second in range(0, 5400, 300)), (5400, 2.5)]
    for second in range(5400 + every_s, 19800, every_s):
        powers_w += [(second, 140), (second + 15, 2.5)]
    powers_w += [(19800, 200), (19920, 800), (23400, 0), (30000, 0)]
    return [(start + timedelta(seconds=second), power_w) for second, power_w in powers_w]


@pytest.mark.parametrize("every_s", [60, 240, 900])
def test_a_dryers_crease_guard_is_no_part_of_its_cycle(tmp_path, every_s):
    log = tmp_path / "log.csv"
    rows = (f"{at.isoformat()},{power_w}\n" for at, power_w in drying_with_a_crease_guard(every_s))
    log.write_text("time,power\n" + "".join(rows))
    found = run_json("energy-gateway", "cycles", log, "--kind", "dryer")["cycles"]
    assert [(one["start"][11:16], one["end"][11:16]) for one in found] == [
        ("17:00", "18:30"),
        ("22:30", "23:30"),
    ]
    assert found[0]["energy_kwh"] == pytest.approx(1.2, abs=0.005)


def test_the_daemon_frees_a_dryers_power_during_its_crease_guard_and_sees_the_next_start(tmp_path):
    keys = {"kind": "dryer", "plug": {"type": "tasmota", "topic": "dryer"}}
    path = write_config(
        tmp_path, extra="local_mqtt: {url: mqtt://127.0.0.1}", garage=charger(502), dryer=keys
    )
    (dryer,) = load_config(path).home.appliances
    bench = Bench(house(lossless(), appliances=(dryer,)), BenchCar(plugged=False))
    samples = drying_with_a_crease_guard(240)
    states = {}
    for (at, power_w), (until, _) in pairwise(samples):
        bench.draws(power_w, "dryer").run((until - at).total_seconds() / HOUR)
        states[f"{until:%H:%M}"] = bench.switch("dryer").state
    assert states["18:30"] == states["22:32"] == "running"
    assert {state for at, state in states.items() if "19:35" <= at <= "22:30"} == {"idle"}
    learned = bench.state.appliances["dryer"].learned[0]
    assert learned.end - learned.start == pytest.approx(5400, abs=1)
