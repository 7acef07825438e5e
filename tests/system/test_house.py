"""The daemon with a meter and the operator's contact, and as a service."""

import asyncio
import json
import signal
import socket
import time

from gpiozero import InputDevice

from dso_sim.house.catalogue import CHARGERS, METERS, Mains
from dso_sim.house.server import serve
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.config.load import load_config
from gateway.runtime.daemon import run_gateway
from gateway.runtime.service import run_service
from testkit.home import CONTRACT, charger, daemon, write_config
from testkit.tools import run_json, until

BOILER = {"kind": "water_heater", "power": "2 kW", "relay": {"pin": 17}}


async def test_a_modbus_meter_protects_the_fuse_and_its_death_means_the_safe_current(tmp_path):
    clock = Clock(time.time(), 10)
    box, house_w = Wallbox(clock, Car()), [460, 2760, 0]
    meter = METERS["shelly-pro-3em"](Mains(lambda: [watts + box.power_w / 3 for watts in house_w]))
    async with serve(CHARGERS["alfen-eve"](box)) as wallbox, serve(meter) as metering:
        section = f"meter: {{profile: shelly-pro-3em, host: 127.0.0.1, port: {metering.port}, fuse: 25 A}}"
        async with run_gateway(
            load_config(write_config(tmp_path, extra=section, garage=charger(wallbox.port))), clock
        ) as gateway:
            await until(
                lambda: box.offered_a == 12 and gateway.status()["meter"]["currents_a"] == [14, 24, 12]
            )
            house_w[2] = 3680
            await until(lambda: box.offered_a == 8)
            meter.no_reading = True
            await until(lambda: box.offered_a == 6 and "no reading" in gateway.status()["meter"]["problem"])


async def test_a_meter_on_a_topic_and_the_evidence_under_a_whole_house_limit(tmp_path, mosquitto):
    box = Wallbox(Clock(), Car())
    sections = "contract: {max_power: 20 kW, min_power: 4 kW, max_reduction: 3h, covers: house}\n"
    sections += "meter: {topic: grid, key: em.kw, power_unit: kW, stale_after: 10min}"
    await mosquitto.publish("grid", '{"em": {"kw": -50}}')
    async with serve(CHARGERS["alfen-eve"](box)) as wallbox:
        config = write_config(tmp_path, mosquitto.url, sections, garage=charger(wallbox.port))
        await mosquitto.limit(4000)
        async with run_gateway(load_config(config), Clock()) as gateway:
            await until(lambda: gateway.status()["limit_w"])
            assert gateway.status()["meter"]["power_w"] is None, "a retained reading may be of any age"
            await mosquitto.publish("grid", '{"em": {"kw": "x"}}', retain=False)
            await mosquitto.publish("grid", '{"em": {"kw": -1.52}}', retain=False)
            await until(lambda: box.offered_a == 7.9)
            await mosquitto.publish("grid", '{"em": {"kw": 3.93}}', retain=False)
            await until(lambda: gateway.status()["meter"]["power_w"] == 3930)
            assert gateway.status()["readings_dropped"] == 1
    (limit,) = run_json("energy-gateway", "history", "--config", config)["limits"]
    assert (limit["source"], limit["max_power_w"], limit["above_s"]) == ("message", 3930, 0)
    assert -1520 <= limit["mean_power_w"] < 3930


async def test_the_contact_is_a_limit_like_any_other(tmp_path, pins):
    box = Wallbox(Clock(), Car())
    async with serve(CHARGERS["alfen-eve"](box)) as wallbox:
        config = write_config(
            tmp_path, extra=f"{CONTRACT}\ncontact: {{pin: 5, limit: 14a}}", garage=charger(wallbox.port)
        )
        async with run_gateway(load_config(config), Clock()) as gateway:
            await until(lambda: box.offered_a == 16)
            pins.pin(5).drive_low()
            await until(lambda: gateway.status()["loads"]["garage"]["power_w"] == 4140)
            assert [gateway.status()[key] for key in ("limit_w", "limit_until")] == [4200, None]
            pins.pin(5).drive_high()
            await until(lambda: box.offered_a == 16)
            used_kwh = gateway.status()["contract"]["used_kwh"]
        async with run_gateway(load_config(config), Clock()) as gateway:
            assert gateway.status()["contract"]["used_kwh"] == used_kwh > 0
    (limit,) = run_json("energy-gateway", "history", "--config", config)["limits"]
    assert (limit["source"], limit["limit_w"]) == ("contact", 4200)
    assert limit["measured_s"] > limit["above_s"]


async def test_a_contact_that_cannot_be_read_limits_from_the_start_and_says_why(tmp_path, pins):
    config = load_config(write_config(tmp_path, extra="contact: {pin: 5, limit: 1 kW}", boiler=BOILER))
    with InputDevice(5):
        async with run_gateway(config, Clock()) as gateway:
            assert (gateway.status()["limit_w"], pins.pin(17).state) == (1000, True)
            assert "contact cannot be read: GPIO 5" in gateway.status()["contact"]


async def test_a_reload_lets_no_load_go_and_releases_one_that_has_left_the_config(tmp_path, pins):
    box, contact = Wallbox(Clock(), Car(phases=1)), "contact: {pin: 5, limit: 1.9 kW, active: open}"
    async with serve(CHARGERS["alfen-eve"](box)) as wallbox:
        loads = {"garage": charger(wallbox.port, phases=1), "boiler": BOILER}
        path = write_config(tmp_path, extra=contact, **loads, other=BOILER | {"relay": {"pin": 18}})
        async with run_service(path, load_config(path), Clock()) as service:
            await until(lambda: box.offered_a == 8.2)
            changes = len(pins.pin(17).states)
            write_config(
                tmp_path, extra=contact, **loads | {"garage": loads["garage"] | {"max_current": "7 A"}}
            )
            await service.reload()
            await until(lambda: box.offered_a == 7 and pins.pin(18).function == "input")
            assert [amps for _, amps in box.offers][-2:] == [8.2, 7]
            assert (len(pins.pin(17).states), pins.pin(17).state, pins.pin(18).function) == (
                changes,
                True,
                "input",
            )
    assert (box.offered_a, pins.pin(17).function) == (0, "input")


async def test_systemd_is_told_and_a_bad_reload_keeps_the_old_config(tmp_path, monkeypatch):
    """Against a socket of our own: systemd itself does not run here."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + systemd.getsockname()[1:].decode())

        async def told(word):
            async with asyncio.timeout(30):
                while word not in await asyncio.get_running_loop().sock_recv(systemd, 500):
                    pass

        config = write_config(tmp_path, boiler=BOILER)
        async with daemon(config) as gateway:
            await told(b"READY=1")
            await told(b"WATCHDOG=1")
            write_config(tmp_path, boiler=BOILER | {"power": "lots"})
            gateway.process.send_signal(signal.SIGHUP)
            await told(b"refused")
            assert list((await gateway.status())["loads"]) == ["boiler"]
            assert "'lots' is not a power" in gateway.log
            write_config(tmp_path, tank=BOILER)
            gateway.process.send_signal(signal.SIGHUP)
            await gateway.status(lambda status: list(status["loads"]) == ["tank"])
            gateway.process.terminate()
            await told(b"STOPPING=1")
            assert gateway.process.wait() == 0


def test_a_secret_comes_from_systemds_copy_and_plain_mqtt_draws_a_warning(tmp_path, monkeypatch):
    (tmp_path / "credentials_word").write_text("x")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    link = {"url": "mqtt://192.0.2.1", "username": "h", "password_file": "credentials/word"}
    config = load_config(
        write_config(tmp_path, extra=f"operator: {json.dumps(link)}\nlocal_mqtt: {{url: 'mqtt://[::1]'}}")
    )
    assert config.operator.broker.password_file == tmp_path / "credentials_word"
    assert [note.split(": ")[1] for note in config.notes if "plain MQTT" in note] == ["operator.url"]


async def test_a_reload_keeps_the_meters_last_reading(tmp_path, mosquitto, pins):
    meter = "meter: {topic: grid, fuse: 25 A, phases: 1, stale_after: 10min}"
    path = write_config(tmp_path, mosquitto.url, meter, boiler=BOILER)
    async with run_service(path, load_config(path), Clock()) as service:
        await mosquitto.publish("grid", "7000", retain=False)
        await until(lambda: pins.pin(17).state)
        write_config(tmp_path, mosquitto.url, meter, boiler=BOILER | {"power": "2.1 kW"})
        await service.reload()
        assert pins.pin(17).state
