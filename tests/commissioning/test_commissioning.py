"""`init`, `probe`, `doctor`, the examples, and the generated reference."""

import asyncio
import json
import re
import subprocess
import time

import jsonschema
import pytest
from ruamel.yaml import YAML

from dso_sim.embedded_broker import free_port
from dso_sim.house.catalogue import CHARGERS, METERS, Mains
from dso_sim.house.server import serve
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.base.errors import BadInputError, FailureError
from gateway.base.tasks import running
from gateway.commissioning.doctor import clock_verdict, examine
from gateway.commissioning.probe import as_json, probe, run_trial
from gateway.commissioning.trial import parse_trial
from gateway.config.load import load_config
from gateway.devices.modbus.profile import MeterProfile, built_in
from gateway.runtime.daemon import run_gateway
from testkit.home import CONTRACT, charger, write_config
from testkit.tools import ROOT, command, run, run_json, tool, until
from tools import reference

SCHEMA = json.loads((ROOT / "config/schema.json").read_text())
BOILER = {"kind": "water_heater", "power": "2 kW", "relay": {"pin": 17}}


def test_the_reference_is_up_to_date():
    assert all(path.read_text("utf-8") == text for path, text in reference.files().items()), (
        "run `make reference`"
    )


@pytest.mark.parametrize("name", ["one-charger", "full-house", "section-14a"])
def test_an_example_is_valid_also_for_an_editor(name):
    path = ROOT / f"config/{name}.yaml"
    assert load_config(path).in_role("charger")
    written = YAML(typ="safe").load(path)
    jsonschema.validate(written, SCHEMA)
    written["loads"]["garage"]["phase"] = 3
    with pytest.raises(jsonschema.ValidationError, match="'phase' was unexpected"):
        jsonschema.validate(written, SCHEMA)


@pytest.mark.parametrize(
    ("extra", "loads", "message"),
    [
        ("contact: {pin: 17, limit: 14a}", {"a": BOILER}, "contact.pin: 'a' is on GPIO pin 17 already"),
        (
            "",
            {"a": charger(serial="/dev/serial0"), "b": BOILER | {"relay": {"pin": 14}}},
            "'a' is on GPIO pin 14",
        ),
        (
            "meter: {profile: eastron-sdm630, serial: /dev/x, unit: 2}",
            {"a": charger(None, "heidelberg", serial="/dev/x")},
            "same bus with other settings",
        ),
        (
            "meter: {profile: abb-b23, host: 127.0.0.1, port: 1}",
            {"a": charger(1)},
            "'a' is on the same device",
        ),
        ("contract: {max_power: 4 kW, max_reduction: 1h}", {"a": charger(1)}, "never run: it needs 4.14 kW"),
        (
            "meter: {profile: abb-b23, host: h, fuse: 16 A}",
            {"a": BOILER | {"power": "4 kW"}},
            "never run: it needs 17.4 A",
        ),
        ("meter: {profile: eastron-sdm120, host: h, fuse: 25 A}", {}, "does not show all three phases"),
        (
            "meter: {profile: eastron-sdm120, host: h, phases: 1}",
            {"a": charger(1)},
            "the house has one phase",
        ),
        ("meter: {topic: grid}", {}, "needs the house's broker"),
        ("", {"a": charger(1, lines="L1")}, "name one for each of its 3 phases"),
    ],
)
def test_what_shows_only_across_entries(tmp_path, extra, loads, message):
    with pytest.raises(BadInputError, match=message):
        load_config(write_config(tmp_path, extra=extra, **loads))


def test_init_from_flags_writes_a_valid_file_once(tmp_path):
    path = tmp_path / "etc/config.yaml"
    init = (
        "energy-gateway",
        "init",
        "--config",
        path,
        "--id",
        "h1",
        "--charger",
        "keba-p30",
        "--address",
        "box:5020",
    )
    refused = run(*init, "--max-power", "11")
    assert (refused.returncode, "has no unit" in refused.stderr, list(path.parent.iterdir())) == (2, True, [])
    run_json(
        *init,
        "--max-power",
        "11,04 kW",
        "--meter",
        "abb-b23",
        "--meter-address",
        "/dev/ttyUSB0",
        "--fuse",
        "35 A",
    )
    config, text = load_config(path), path.read_text()
    assert (
        str(config.in_role("charger")["garage"].unit.port),
        config.home.contract.max_power_w,
        config.home.mains.usable_a,
    ) == ("box:5020", 11040, 34)
    assert "DIP DSW1.3" in text
    assert (run(*init).returncode, path.read_text()) == (2, text)


def test_init_asks_again_after_a_wrong_answer(tmp_path):
    answers = ["h 1", "h1", "Europe/Berlin", "", "", "alfn", "alfen-eve", "box", "1", "", ""]
    asked = subprocess.run(
        command("energy-gateway", "init", "--config", tmp_path / "c.yaml"),
        input="\n".join(answers) + "\n",
        text=True,
        capture_output=True,
    )
    assert asked.returncode == 0, asked.stderr
    assert [(one.name, one.phases) for one in load_config(tmp_path / "c.yaml").home.chargers] == [
        ("garage", 1)
    ]


async def test_probe_shows_plain_units_writes_nothing_and_goes_through_the_daemon_when_it_runs(tmp_path):
    emulator = CHARGERS["webasto-next"](Wallbox(Clock(), Car()))
    async with serve(emulator) as served:
        config = write_config(tmp_path, garage=charger(served.port, "webasto-next"))
        probing = ("energy-gateway", "probe", "--config", config)
        assert "22080 W" in (await asyncio.to_thread(run, *probing)).stdout
        assert {function for _, _, function, _ in served.requests} == {3}
        async with run_gateway(load_config(config), Clock()):
            await until(lambda: emulator.box.offered_a == 16)
            found = await asyncio.to_thread(run_json, *probing, "garage", "--current", "7 A", "--for", "1s")
            await until(lambda: [amps for _, amps in emulator.box.offers][-2:] == [7, 16])
            assert found["devices"][0]["values"]["car"] == "charging"
        assert (emulator.misuse, served.connections) == ([], 2)


async def hints(folder, extra="", **loads):
    (found,) = as_json(await probe(load_config(write_config(folder, extra=extra, **loads)), [], 1))
    assert not found["ok"]
    return " ".join([found["problem"], *found["hints"]])


async def test_a_wrong_port_unit_profile_or_word_order_gets_a_hint(tmp_path):
    assert "the usual port is 502" in await hints(tmp_path, garage=charger(free_port()))
    assert "group dialout" in await hints(tmp_path, garage=charger(serial="absent"))
    async with serve(CHARGERS["bender-cc613"](Wallbox(Clock()))) as served:
        assert "set 'unit: 255'" in await hints(tmp_path, garage=charger(served.port, "bender-cc613", unit=7))
    mine = built_in(MeterProfile)["gavazzi-em340"].read_text().replace("low_first", "high_first")
    (tmp_path / "mine.yaml").write_text(mine)
    async with serve(METERS["gavazzi-em340"](Mains(lambda: (100, 200, 300)))) as served:
        meter = f"meter: {{profile: mine.yaml, host: 127.0.0.1, port: {served.port}}}"
        assert "the profile needs 'word_order: low_first'" in await hints(tmp_path, meter)


async def test_a_trial_is_undone_and_never_exceeds_a_limit(tmp_path, pins):
    box = Wallbox(Clock(), Car())
    async with serve(CHARGERS["alfen-eve"](box)) as served:
        extra = f"{CONTRACT}\ncontact: {{pin: 5, limit: 5 kW, active: open}}"
        config = load_config(write_config(tmp_path, extra=extra, garage=charger(served.port), boiler=BOILER))
        config.state_dir.mkdir()

        def trial(name, current):
            return run_trial(config, parse_trial(config, name, current, "5s", time.time()), 60)

        async with running(trial("boiler", None)):
            await until(lambda: pins.pin(17).state)
        async with running(trial("garage", "7 A")):
            await until(lambda: box.offered_a == 7)
        assert (box.offered_a, pins.pin(17).state) == (0, False)
        with pytest.raises(FailureError, match="limit of 5 kW"):
            await trial("garage", "8 A")


async def test_doctor_names_what_is_wrong_with_the_host(tmp_path, mosquitto):
    key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "key.pem")
    request = [tool("openssl"), "req", "-x509", *key, "-subj", "/CN=h", "-days", "5", "-out", "cert.pem"]
    subprocess.run(request, cwd=tmp_path, check=True, capture_output=True)
    link = {
        "url": f"mqtts://127.0.0.1:{free_port()}",
        "cert_file": "cert.pem",
        "key_file": "lost.pem",
        "ca_file": "key.pem",
    }
    extra = f"operator: {json.dumps(link)}\nlocal_mqtt: {{url: '{mosquitto.url}'}}"
    config = write_config(tmp_path, extra=extra, garage=charger(serial="absent"))
    found = {
        (one.check, one.result)
        for one in await examine(load_config(config), is_running=False)
        if one.check != "clock"
    }
    assert found - {("disk", "warning")} == {
        ("state folder", "ok"),
        ("serial port", "failed"),
        ("operator credentials", "failed"),
        ("operator certificate", "failed"),
        ("operator certificate", "warning"),
        ("operator broker", "failed"),
        ("local_mqtt broker", "ok"),
    }
    assert run("energy-gateway", "doctor", "--config", config).returncode == 1
    assert run_json("energy-gateway", "doctor", "--config", write_config(tmp_path, mosquitto.url))["ok"]


def test_the_clock_is_judged():
    results = [
        clock_verdict(*state).result for state in ((0, True), (time.time(), False), (time.time(), True))
    ]
    assert results == ["failed", "warning", "ok"]


def test_what_init_leaves_as_comments_is_valid_when_switched_on(tmp_path):
    path = tmp_path / "c.yaml"
    run_json("energy-gateway", "init", "--config", path, "--id", "h1", "--timezone", "UTC")
    section = r"^# ((?:web|prices):\n(?:#  .*\n)+)"
    path.write_text(re.sub(section, lambda found: found[1].replace("# ", ""), path.read_text(), flags=re.M))
    config = load_config(path)
    assert {window.per_kwh for window in config.tariff.windows} == {0.21, 0.32}
    (fault,) = config.faults
    assert "energy-gateway password" in fault
