"""The API, /healthz and /metrics, over HTTP."""

import asyncio
import csv
import gzip
import json
import re
import socket
from contextlib import suppress

import pytest
from prometheus_client.parser import text_string_to_metric_families

from dso_sim.embedded_broker import free_port
from gateway.base.clock import Clock
from gateway.config.load import load_config
from gateway.frontends.web import monitoring
from gateway.owner.parsing import COMMANDS
from gateway.runtime.daemon import run_gateway
from testkit.bench import EVENING
from testkit.home import charger
from testkit.tools import ROOT, until
from testkit.web import BOILER, ODD_NAME, house, send_limit


async def test_a_command_reaches_the_register_and_shows_at_once(tmp_path, pins):
    async with house(tmp_path, clock=Clock(EVENING), **{ODD_NAME: BOILER}) as home, home.running():
        site = home.site
        # The boiler's 2 kW come out of the contract's 11.04 kW.
        await until(lambda: home.box.offered_a == 13.1)
        assert (await site.status())["loads"]["garage"]["wanted_kwh"] is None
        answer = await site.command("charge", energy="20 kWh", by="19:00")
        assert (answer.status, answer.json["outlook"]) == (200, "guaranteed")
        assert (await site.status())["loads"]["garage"]["wanted_kwh"] == 20
        await until(lambda: home.box.offered_a == 6)
        assert (await site.command("opt-out", ODD_NAME)).json["opted_out_until"]
        assert set((await site.ask("/api/v1/chart")).json["powers_w"]) == {"garage", ODD_NAME}


async def test_a_wrong_value_is_refused_by_its_fields_name(tmp_path, pins):
    wrong = [
        ("charge", {"energy": "lots", "by": "07:00"}, "energy"),
        ("charge", {"energy": 20, "by": "07:00"}, "energy"),
        ("charge", {"energy": float("nan"), "by": "07:00"}, "energy"),
        ("charge", {"energy": "NaN kWh", "by": "07:00"}, "energy"),
        ("charge", {"energy": "20 kWh", "by": "0001-01-01T00:00+14:00"}, "by"),
        ("charge", {"energy": {"a": ["b"]}}, "energy"),
        ("charge", {"energy": "\ud800\0", "by": "07:00"}, "energy"),
        ("charge", {"energy": "80%", "by": "07:00"}, "energy"),
        ("charge", {"by": "07:00"}, "energy"),
        ("charge", {"energy": "20 kWh"}, "by"),
        ("charge", {"energy": "20 kWh", "by": "2001-01-01T07:00"}, "by"),
        ("charge", {"energy": "80%", "by": "07:00", "level": "120%"}, "level"),
        ("charge", {"enrgy": "20 kWh"}, "enrgy"),
        ("charge", {"name": "boiler"}, "name"),
        ("charge", {"name": None}, "name"),
        ("usual", {"days": "someday", "energy": "none"}, "days"),
        ("policy", {"policy": "slowest"}, "policy"),
        ("run-now", {"name": "boiler", "for": "ever"}, "for"),
    ]
    async with house(tmp_path, boiler=BOILER) as home, home.running():
        site = home.site
        for command, words, field in wrong:
            answer = await site.command(command, **words)
            assert answer.refusal == (400, field), words
            assert not re.search("--|'from'", answer.json["error"])
        for body in ("", "[]", "{", b"\xff", "[" * 4000, '{"a":' * 800):
            assert (await site.ask("/api/v1/commands/charge", body)).refusal == (400, "body")
        assert (await site.command("explode")).refusal == (404, "command")
        assert (await site.ask("/api/v1/history?since=then")).refusal == (400, "since")
        assert (await site.ask("/api/v1/history/limits.csv?snice=1d")).refusal == (400, "snice")
        assert (await site.ask("/api/v1/commands/charge")).headers["Allow"] == "POST"
        assert (await site.ask("/../web/site.py")).status == 404
        assert (await site.status())["loads"]["garage"]["wanted_kwh"] is None


async def test_a_refused_target_has_a_code_and_its_numbers(tmp_path):
    refused = [
        ({"energy": "30%", "level": "40%"}, "percent_out_of_range", {"level": 0.4}),
        ({"energy": "50 kWh", "level": "40%"}, "energy_does_not_fit", {"level": 0.4}),
        ({"energy": "600 kWh"}, "energy_too_large", {"max_kwh": 500}),
        ({"energy": "5 kWh", "by": "2001-01-01T07:00"}, "deadline_out_of_range", {"max_days": 31}),
        ({}, "no_energy", {}),
    ]
    async with house(tmp_path, clock=Clock(EVENING)) as home, home.running():
        for words, code, params in refused:
            answer = (await home.site.command("charge", **{"by": "07:00"} | words)).json
            assert (answer["code"], answer["params"]) == (code, pytest.approx(params, abs=0.01))


async def test_limits_show_in_metrics_history_and_csv(tmp_path, mosquitto, pins):
    gone = charger(free_port())
    async with house(tmp_path, mosquitto.url, **{ODD_NAME: BOILER, "=gone": gone}) as home, home.running():
        site = home.site
        await mosquitto.limit(0, lasts_s=4 * 3600)
        metrics = await site.eventually("/metrics", lambda answer: b"limited 1" in answer.body)
        samples = {
            (sample.name.removeprefix("energy_gateway_"), sample.labels.get("load")): sample.value
            for family in text_string_to_metric_families(metrics.body.decode())
            for sample in family.samples
        }
        assert (samples["limit_watts", None], samples["budget_kwh", None]) == (0, 33.12)
        assert (samples["load_up", ODD_NAME], samples["load_up", "=gone"]) == (1, 0)
        assert samples.keys().isdisjoint({("load_power_watts", "=gone"), ("charge_at_risk", "=gone")})
        assert samples["charge_at_risk", "garage"] == 0

        history = await site.eventually("/api/v1/history", lambda answer: answer.json["breaches"])
        assert [row["limit_w"] for row in history.json["limits"]] == [0]
        packed = await site.ask("/api/v1/history?since=1h", Accept_Encoding="gzip")
        assert json.loads(gzip.decompress(packed.body))["breaches"] == history.json["breaches"]
        table = await site.eventually("/api/v1/history/decisions.csv", lambda answer: b"gone" in answer.body)
        assert {row["load"] for row in csv.DictReader(table.body.decode().splitlines())} >= {
            ODD_NAME,
            "'=gone",
        }

        assert (await site.ask("/healthz")).json == {"ok": True, "problems": ["device"]}
        assert (await site.ask("/healthz?strict")).status == 503

        await mosquitto.limit(11040, lasts_s=4 * 3600)
        lifted = await site.eventually("/metrics", lambda answer: b"limit_watts 11040" in answer.body)
        assert b"limited 0" in lifted.body
        assert {limit["limit_w"] for limit in (await site.ask("/api/v1/chart")).json["limits"]} == {0}


async def test_the_reductions_are_those_that_were_obeyed(tmp_path, mosquitto, monkeypatch):
    async with house(tmp_path, mosquitto.url, clock=Clock(EVENING)) as home, home.running():
        # In minutes from 20:00: a cut, its backdated lift, a cut in two steps, and two issued at once.
        signals = [(0, -30, -30, 20), (11040, -5, -30, 60), (0, -4, 30, 40), (0, -3, 40, 50)]
        signals += [(6000, 0, 60, 90), (4200, 0, 60, 90)]
        for limit_w, *minutes in signals:
            await send_limit(mosquitto, limit_w, *(EVENING + 60 * minute for minute in minutes))
        history = await home.site.eventually("/api/v1/history", lambda one: len(one.json["limits"]) == 6)
        assert [
            (one["start"][11:16], one["end"][11:16], one["limit_w"]) for one in history.json["reductions"]
        ] == [
            ("19:30", "19:55", 0),
            ("20:30", "20:50", 0),
            ("21:00", "21:30", 4200),
        ]

        monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
        assert (await home.site.ask("/api/v1/history/limits.csv")).status == 503


async def test_announcements_do_not_push_a_reduction_out_of_the_history(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr("gateway.frontends.web.records.MAX_ROWS", 3)
    async with house(tmp_path, mosquitto.url, clock=Clock(EVENING)) as home, home.running():
        await send_limit(mosquitto, 4200, EVENING - 60, EVENING - 60, EVENING + 600)
        for start in (EVENING + 3600, EVENING + 7200, EVENING + 10800):
            await send_limit(mosquitto, 11040, EVENING, start, start + 60)
        history = await home.site.eventually(
            "/api/v1/history", lambda one: [row["limit_w"] for row in one.json["limits"]] == [11040] * 3
        )
        assert [one["limit_w"] for one in history.json["reductions"]] == [4200]


async def test_all_who_look_share_one_status_and_a_bug_stops_nothing(tmp_path, log_file, monkeypatch):
    async with house(tmp_path) as home, home.running() as gateway:
        site, status, made = home.site, gateway.status, []
        monkeypatch.setattr(gateway, "status", lambda: made.append(1) or status())
        began = asyncio.get_running_loop().time()
        for path in ("/api/v1/status", "/metrics", "/healthz") * 10:
            assert (await site.ask(path)).status == 200
        assert 1 <= len(made) <= 1 + (asyncio.get_running_loop().time() - began) / 0.5

        monkeypatch.setattr(gateway, "status", lambda: status() | {"journal_problem": "the disk is full"})
        health = await site.eventually("/healthz", lambda answer: answer.status == 503)
        assert health.json == {"ok": False, "problems": ["journal"]}

        monkeypatch.setattr(gateway, "status", lambda: 1 / 0)
        await site.eventually("/healthz", lambda answer: answer.status == 500)
        assert (await site.ask("/metrics")).status == 500
        assert log_file.read_text().count("the page failed to answer") == 1
        home.box.plug(None)
        await until(lambda: status()["loads"]["garage"]["state"] == "no_car")


async def test_a_port_in_use_is_logged_once_and_tried_again(tmp_path, log_file, monkeypatch):
    monkeypatch.setattr("gateway.base.supervisor._FIRST_RETRY_S", 0.01)
    async with house(tmp_path) as home:
        with socket.create_server(("127.0.0.1", home.site.port)) as taken:
            async with run_gateway(load_config(home.config), Clock()) as gateway:
                await until(lambda: home.box.offered_a == 16 and "already in use" in log_file.read_text())
                assert "the page cannot be served at" in str(gateway.status()["faults"])
                taken.close()
                await until(home.site.is_up)
                assert (await home.site.ask("/healthz")).status == 200
    assert log_file.read_text().count("a part failed") == 1


async def test_a_stop_closes_open_connections_and_frees_the_port(tmp_path):
    async with house(tmp_path) as home:
        for _ in range(2):
            async with home.running():
                reader, writer = await asyncio.open_connection("127.0.0.1", home.site.port)
                writer.write(b"GET / HT")
                assert (await home.site.ask("/")).status == 200
            assert not home.site.is_up()
            with suppress(ConnectionResetError):
                assert await reader.read() == b""
            writer.close()


@pytest.mark.parametrize("names", [COMMANDS, monitoring._MEANINGS])
def test_the_manual_names_every_command_and_metric(names):
    manual = (ROOT / "docs/api.md").read_text()
    assert [name for name in names if f"`{name}`" not in manual] == []
