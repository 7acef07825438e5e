"""The installer's file, as it is used."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from gateway.config.web import Web
from gateway.core.settings import Home
from gateway.devices.endpoint import ChargerDevice, MeterDevice, MeterTopic, Wiring
from gateway.mqtt.broker import Broker
from gateway.sources.contact import Contact
from gateway.sources.prices.settings import Tariff


@dataclass(frozen=True)
class Config:
    home_id: str
    home: Home
    state_dir: Path
    keep_history_s: float
    operator: Broker | None
    cell: str | None
    local_broker: Broker | None
    chargers: Mapping[str, ChargerDevice]
    wiring: Mapping[str, Wiring]
    meter: MeterDevice | MeterTopic | None
    contact: Contact | None
    # Remarks that are not errors, each as FILE:LINE: text.
    notes: tuple[str, ...] = field(default=(), compare=False)
    # Errors that cost only a part, such as the page. `check` fails on them; the house is still controlled.
    faults: tuple[str, ...] = field(default=(), compare=False)
    web: Web | None = None
    home_assistant: bool = False
    tariff: Tariff | None = None
