"""The daemon with a meter that freezes, and what `check` says about a meter that protects nothing."""

import time

from dso_sim.house.catalogue import CHARGERS, METERS, Mains
from dso_sim.house.server import serve
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.config.load import load_config
from gateway.runtime.daemon import run_gateway
from testkit.home import charger, write_config
from testkit.tools import until


async def test_a_frozen_meter_is_reported_and_means_the_safe_current_until_it_thaws(tmp_path):
    clock = Clock(time.time(), 20)
    box, frozen_w = Wallbox(clock, Car()), []
    meter = METERS["shelly-pro-3em"](Mains(lambda: frozen_w or [920 + box.power_w / 3] * 3))
    async with serve(CHARGERS["alfen-eve"](box)) as wallbox, serve(meter) as metering:
        section = f"meter: {{profile: shelly-pro-3em, host: 127.0.0.1, port: {metering.port}, fuse: 25 A}}"
        config = load_config(write_config(tmp_path, extra=section, garage=charger(wallbox.port)))
        async with run_gateway(config, clock) as gateway:

            def shown():
                return gateway.status()["meter"]

            await until(lambda: shown()["currents_a"] == [20, 20, 20])
            frozen_w += [4600] * 3
            await until(lambda: "stood still" in (shown()["problem"] or "") and box.offered_a == 6)
            assert (shown()["power_w"], shown()["currents_a"]) == (None, None)
            frozen_w.clear()
            await until(lambda: shown()["problem"] is None and box.offered_a == 16)


def test_a_meter_with_no_fuse_is_not_said_to_be_only_shown(tmp_path):
    section = "meter: {profile: shelly-pro-3em, host: 127.0.0.1}"
    config = load_config(write_config(tmp_path, extra=section, garage=charger(1502, policy="solar")))
    (note,) = [note for note in config.notes if "'fuse'" in note]
    assert "only shown" not in note
    assert "solar" in note
