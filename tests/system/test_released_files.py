"""All that release 0.1 kept on disk opens whole. It could not read this state itself."""

import json
import time
from contextlib import closing
from datetime import datetime

import pytest

from dso_sim.embedded_broker import free_port
from dso_sim.house.catalogue import CHARGERS
from dso_sim.house.plugs import Machine, SmartPlug
from dso_sim.house.server import serve
from dso_sim.house.wallbox import Car, Wallbox
from dso_sim.live.admission import Request
from dso_sim.live.operator import Session
from dso_sim.live.store import Store
from gateway.base.clock import Clock
from gateway.base.tasks import running
from gateway.config.load import load_config
from gateway.journal.history import read_history
from gateway.mqtt.broker import broker_at
from gateway.runtime.daemon import run_gateway
from testkit.bench import BERLIN
from testkit.journals import restore_release, state_rows, stored_state
from testkit.overhear import overhearing
from testkit.record_release import write_house
from testkit.tools import until
from testkit.web import Site

WISHES = ("wanted_kwh", "deadline", "policy", "usual", "battery_kwh")


@pytest.fixture
def shown(tmp_path):
    return restore_release("release-0.1", tmp_path)


async def test_the_gateway_goes_on_with_all_that_it_had(
    tmp_path, shown, mosquitto, pins, monkeypatch, log_file
):
    assert '"sure_from":null' in state_rows(tmp_path / "state")["home"]
    then, before = datetime.fromisoformat(shown["status"]["at"]).timestamp(), shown["status"]["loads"]
    # A login ends by the system's clock.
    monkeypatch.setattr(time, "time", lambda: then)
    clock, site = Clock(then + 5), Site(free_port())
    box = Wallbox(clock, Car())
    box.counter_wh = stored_state(tmp_path / "state").chargers["garage"].session.tally.counter_wh
    async with serve(CHARGERS["alfen-eve"](box)) as garage, overhearing(mosquitto) as heard:
        config = load_config(write_house(tmp_path, mosquitto.url, garage.port, site.port))
        plug = SmartPlug("tasmota", "washer", Machine([(3600, 2000)]), clock, period_s=5)
        plug.on = False
        async with running(plug.serve(broker_at(mosquitto.url))), run_gateway(config, clock) as gateway:
            await until(lambda: gateway.status()["loads"]["washer"]["state"] != "offline")
            await until(site.is_up)
            answer = await site.ask("/api/v1/status", Cookie=f"energy-gateway-{site.port}={shown['login']}")
            totals_kwh = await until(lambda: heard.on("loads/garage/energy"))
    assert answer.status == 200
    loads = answer.json["loads"]
    assert [loads["garage"][key] for key in WISHES] == [before["garage"][key] for key in WISHES]
    for key in ("delivered_kwh", "energy_kwh"):
        assert loads["garage"][key] == pytest.approx(before["garage"][key], abs=0.02)
    assert (loads["washer"]["state"], loads["washer"]["reason"]) == ("waiting", before["washer"]["reason"])
    assert loads["washer"]["since"] == before["washer"]["since"]
    assert loads["boiler"]["opted_out_until"] == before["boiler"]["opted_out_until"] is not None
    assert answer.json["prices"] == shown["status"]["prices"]
    memory = json.loads((tmp_path / "state/home-assistant.json").read_text())
    assert (
        totals_kwh[0] >= 0.18 <= memory["counters"]["energy-gateway/home-1/loads/garage/energy"]["shown_kwh"]
    )
    decisions = shown["history"]["decisions"]
    assert read_history(tmp_path / "state", 0, BERLIN)[0]["decisions"][: len(decisions)] == decisions
    assert "cannot be read" not in log_file.read_text()


def test_the_operator_still_has_the_washers_request(tmp_path, shown):
    ticket = stored_state(tmp_path / "state").appliances["washer"].ticket
    with closing(Store(tmp_path / "operator")) as store:
        assert store.records("admission", Request).all[f"home-1/{ticket.id}"].state == "waiting"
        assert store.records("session", Session).all["mqtt"].client_id.startswith("dso-sim-")
