"""Sets the stage and plays the night."""

import secrets
import socket
import tempfile
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from pathlib import Path
from statistics import median
from string import Template
from typing import Any
from zoneinfo import ZoneInfo

from gpiozero import Device
from gpiozero.pins.mock import MockFactory

from dso_sim.demo import street
from dso_sim.demo.clock import PatientClock
from dso_sim.embedded_broker import embedded_broker, free_port
from dso_sim.house.chargers import AlfenEve, serve_tcp, sim_device
from dso_sim.house.plugs import Machine, SmartPlug
from dso_sim.house.wallbox import Car, Wallbox
from dso_sim.live.config import load_settings
from dso_sim.live.operator import run_operator
from gateway.base.errors import BadInputError
from gateway.base.tasks import running
from gateway.config.load import load_config
from gateway.config.settings import Config
from gateway.core.ev.session import usual_target
from gateway.core.model.localtime import iso
from gateway.core.settings import Charger
from gateway.frontends.control_socket import Json
from gateway.journal.history import read_history
from gateway.mqtt.broker import Broker
from gateway.runtime.daemon import run_gateway

ZONE = ZoneInfo("Europe/Berlin")
NIGHT_S = 13.75 * 3600
_BEGINS = time(17, 30)
_CAR_ARRIVES_S = 1800
_BOILER_PIN = 17
# Each appliance's plug, when its owner switches it on, and its programme.
_APPLIANCES = {
    "washer": ("tasmota", 1.25 * 3600, ((1200, 2000), (2400, 200), (600, 3), (900, 500))),
    "dishwasher": ("shelly-gen2", 3.1 * 3600, ((1200, 2100), (1800, 120), (900, 2100), (1500, 3), (300, 60))),
}
_PAGE_PORT = 8080
# At any pace a sample is taken this often on the night's clock, within these bounds in real seconds.
_SAMPLE_S, _SAMPLE_REAL_S = 15.0, (0.02, 0.5)
# At a slow pace the night begins late, so that nobody waits longer than this for the car.
_CAR_WITHIN_REAL_S = 4.0


@dataclass(frozen=True)
class Sample:
    """The house as measured at the emulated devices, beside what the gateway says."""

    at: float
    limit_w: float | None
    car_w: float
    battery_wh: float
    grid_wh: float
    # For each of the other loads.
    powers_w: Mapping[str, float]
    states: Mapping[str, str]


@dataclass
class Night:
    config: Config
    start: float
    plugs: Mapping[str, SmartPlug]
    samples: list[Sample] = field(default_factory=list)
    status: Mapping[str, Any] = field(default_factory=dict)
    history: Json = field(default_factory=dict)
    # The owner has changed the car's target or how it charges.
    steered: bool = False


def page_port(wanted: int | None) -> int:
    """8080 unless another is wanted; a free one if 8080 is taken."""
    try:
        with socket.create_server(("127.0.0.1", wanted or _PAGE_PORT)):
            return wanted or _PAGE_PORT
    except OSError:
        if wanted:
            raise BadInputError(f"--port: {wanted} is in use or not allowed: choose another") from None
        return free_port()


def evening_from(day: date) -> float:
    """The night's script goes by the wall clock, so a night in which the clocks change is passed over."""
    evening, next_evening = (datetime.combine(day + timedelta(days), _BEGINS, ZONE) for days in (0, 1))
    return (evening if evening.utcoffset() == next_evening.utcoffset() else next_evening).timestamp()


async def play(
    seconds: float, broker: Broker | None, show: Callable[[Night], None], web_port: int | None = None
) -> Night:
    Device.pin_factory = pins = MockFactory()
    # Ids of its own, so that on a shared broker the demo's homes and cell are nobody else's.
    prefix = f"demo-{secrets.token_hex(3)}"
    async with AsyncExitStack() as stage:
        folder = Path(stage.enter_context(tempfile.TemporaryDirectory(prefix="dso-sim-demo-")))
        broker = broker or await stage.enter_async_context(embedded_broker())
        client = await stage.enter_async_context(street.street_link(broker, prefix))
        settings = load_settings(_filled_in(folder, "operator.yaml", id=prefix, broker=broker))
        start = evening_from(datetime.now(ZONE).date())
        speed = NIGHT_S / seconds
        # A real second early, for the parts to start.
        clock = PatientClock(start + max(0.0, _CAR_ARRIVES_S - _CAR_WITHIN_REAL_S * speed) - speed, speed)
        await stage.enter_async_context(running(clock.run(client, f"dso-sim/{prefix}/clock")))
        box = Wallbox(clock)
        port = await stage.enter_async_context(serve_tcp(sim_device(AlfenEve(box))))
        ports = {"port": port, "page_port": web_port or free_port()}
        config = load_config(_filled_in(folder, "house.yaml", id=prefix, broker=broker, **ports))
        plugs = {
            name: SmartPlug(kind, f"{prefix}-{name}", Machine(programme), clock, period_s=600)
            for name, (kind, _, programme) in _APPLIANCES.items()
        }
        await stage.enter_async_context(run_operator(settings, clock))
        neighbours = (
            street.drive_cars(client, prefix, clock, start),
            street.wash(client, prefix, clock, start),
        )
        await stage.enter_async_context(
            running(*neighbours, *(plug.serve(broker) for plug in plugs.values()))
        )

        car, counter_wh = Car(config.home.chargers[0].efficiency.battery_w), box.counter_wh
        night = Night(config, start, plugs)
        async with run_gateway(config, clock) as gateway:
            while (now := clock.now()) < start + NIGHT_S:
                box.plug(car if now >= start + _CAR_ARRIVES_S else None)
                for name, plug in plugs.items():
                    if plug.machine.done_s is None and now >= start + _APPLIANCES[name][1]:
                        plug.machine.done_s = 0.0
                night.status = status = gateway.status()
                night.steered |= _is_steered(status["loads"]["garage"], config.home.chargers[0], start)
                powers_w = {name: plug.power_w for name, plug in plugs.items()}
                powers_w["boiler"] = 0.0 if pins.pin(_BOILER_PIN).state else config.home.heaters[0].power_w
                states = {name: status["loads"][name]["state"] for name in powers_w}
                if now >= start:
                    grid_wh = box.counter_wh - counter_wh
                    night.samples.append(
                        Sample(now, status["limit_w"], box.power_w, car.battery_wh, grid_wh, powers_w, states)
                    )
                    show(night)
                await clock.sleep(speed * median([*_SAMPLE_REAL_S, _SAMPLE_S / speed]))
        night.history, _ = read_history(config.state_dir, 0.0, ZONE)
    return night


def _is_steered(car: Mapping[str, Any], charger: Charger, start: float) -> bool:
    usual = usual_target(charger, start, ZONE)
    if usual is None or car["delivered_kwh"] is None:
        return False
    as_configured = (usual.energy_wh / 1000, iso(usual.deadline, ZONE), charger.policy, False)
    return (car["wanted_kwh"], car["deadline"], car["policy"], car["run_now"]) != as_configured


def _filled_in(folder: Path, name: str, **values: object) -> Path:
    (folder / name).write_text(Template(Path(__file__).with_name(name).read_text()).substitute(values))
    return folder / name
