"""Sets the stage and plays the night."""

import asyncio
import secrets
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from datetime import datetime, time
from pathlib import Path
from string import Template
from zoneinfo import ZoneInfo

import aiomqtt
from gpiozero import Device
from gpiozero.pins.mock import MockFactory

from dso_sim.embedded_broker import embedded_broker
from dso_sim.house.chargers import AlfenEve, serve_tcp, sim_device
from dso_sim.house.wallbox import Car, Wallbox
from dso_sim.live.operator import run_operator
from dso_sim.live.settings import OperatorSettings
from gateway.clock import Clock
from gateway.config.load import Config, load_config
from gateway.control import Json
from gateway.daemon import run_gateway
from gateway.errors import FailureError
from gateway.journal.history import read_history
from gateway.links.broker import Broker, client_for, describe
from gateway.protocol import topics
from gateway.protocol.messages import encode_status
from gateway.tasks import running

ZONE = ZoneInfo("Europe/Berlin")
NIGHT_S = 13.75 * 3600
_BEGINS = time(17, 30)
_CAR_ARRIVES_S = 1800
_BOILER_PIN = 17
_QUOTA, _STEP_S = 3, 1800
# When each neighbour's car wants power, in hours from the beginning.
_NEIGHBOURS = ((0.2, 4.5), (0.7, 6.0), (1.2, 5.0), (1.4, 7.5), (2.3, 6.5))
_SAMPLE_REAL_S = 0.02


@dataclass(frozen=True)
class Sample:
    """The house as measured at the emulated devices, beside the limit that the gateway knows."""

    at: float
    limit_w: float | None
    car_w: float
    boiler_w: float
    battery_wh: float
    grid_wh: float


@dataclass
class Night:
    config: Config
    start: float
    samples: list[Sample] = field(default_factory=list)
    status: Json = field(default_factory=dict)
    history: Json = field(default_factory=dict)


async def play(seconds: float, broker: Broker | None, show: Callable[[Night], None]) -> Night:
    Device.pin_factory = pins = MockFactory()
    # Ids of its own, so that on a shared broker the demo neither disturbs nor hears anyone else.
    prefix = f"demo-{secrets.token_hex(3)}"
    home_id, neighbours = f"{prefix}-you", [f"{prefix}-{number}" for number in range(len(_NEIGHBOURS))]
    async with AsyncExitStack() as stage:
        folder = Path(stage.enter_context(tempfile.TemporaryDirectory(prefix="dso-sim-demo-")))
        broker = broker or await stage.enter_async_context(embedded_broker())
        street = await stage.enter_async_context(_street(broker, [home_id, *neighbours]))
        start = datetime.combine(datetime.now(ZONE), _BEGINS, ZONE).timestamp()
        # Half a real second early, for the parts to start.
        clock = Clock(start - 0.5 * NIGHT_S / seconds, speed=NIGHT_S / seconds)
        box = Wallbox(clock)
        port = await stage.enter_async_context(serve_tcp(sim_device(AlfenEve(box))))
        config = _config(folder, home_id=home_id, broker=str(broker), port=port)
        contract, charger, boiler = config.home.contract, config.home.chargers[0], config.home.relays[0]
        assert contract is not None
        contracts = dict.fromkeys([home_id, *neighbours], contract)
        settings = OperatorSettings(broker, folder / "operator", _QUOTA, _STEP_S, homes=contracts)
        await stage.enter_async_context(run_operator(settings, clock))
        await stage.enter_async_context(running(_report_for(street, neighbours, clock, start)))

        night, car, counter_wh = Night(config, start), Car(charger.efficiency.battery_w), box.counter_wh
        async with run_gateway(config, clock) as gateway:
            while (now := clock.now()) < start + NIGHT_S:
                box.plug(car if now >= start + _CAR_ARRIVES_S else None)
                boiler_w = 0.0 if pins.pin(_BOILER_PIN).state else boiler.power_w
                night.status = gateway.status()
                if now >= start:
                    grid_wh = box.counter_wh - counter_wh
                    night.samples.append(
                        Sample(now, night.status["limit_w"], box.power_w, boiler_w, car.battery_wh, grid_wh)
                    )
                    show(night)
                await asyncio.sleep(_SAMPLE_REAL_S)
        night.history, _ = read_history(config.state_dir, 0.0, ZONE)
    return night


def _config(folder: Path, **values: object) -> Config:
    path = folder / "house.yaml"
    path.write_text(Template(Path(__file__).with_name("house.yaml").read_text()).substitute(values))
    return load_config(path)


@asynccontextmanager
async def _street(broker: Broker, home_ids: list[str]) -> AsyncIterator[aiomqtt.Client]:
    """The neighbours' connection. At the end it clears the limits that the night left retained."""
    try:
        async with client_for(broker) as client:
            try:
                yield client
            finally:
                for home_id in home_ids:
                    await client.publish(topics.limit(home_id), b"", qos=1, retain=True)
    except aiomqtt.MqttError as error:
        raise FailureError(f"the broker at {broker} cannot be used: {describe(error)}") from None


async def _report_for(client: aiomqtt.Client, neighbours: list[str], clock: Clock, start: float) -> None:
    while True:
        for home_id, (arrives_h, full_h) in zip(neighbours, _NEIGHBOURS, strict=True):
            waiting = arrives_h <= (clock.now() - start) / 3600 < full_h
            await client.publish(
                topics.status(home_id), encode_status(clock.now(), 11040.0 * waiting, waiting)
            )
        await clock.sleep(60)
