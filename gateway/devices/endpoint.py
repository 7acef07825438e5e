"""Where each device is."""

from dataclasses import dataclass
from typing import Literal

from gateway.devices.dialects import PlugType
from gateway.devices.profile import Profile
from gateway.links.broker import Broker


@dataclass(frozen=True)
class TcpPort:
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


@dataclass(frozen=True)
class SerialPort:
    path: str
    baudrate: int
    parity: Literal["none", "even", "odd"]
    stopbits: int

    def __str__(self) -> str:
        return self.path


@dataclass(frozen=True)
class ChargerDevice:
    profile: Profile
    port: TcpPort | SerialPort
    unit: int


@dataclass(frozen=True)
class RelayPin:
    number: int
    active_high: bool
    # SG Ready's second contact, which stays open: the first alone blocks the heat pump.
    second: int | None = None


@dataclass(frozen=True)
class Plug:
    broker: Broker
    type: PlugType
    topic: str


@dataclass(frozen=True)
class Sensor:
    broker: Broker
    topic: str
    # Where the value is, in a JSON payload.
    path: tuple[str, ...]


@dataclass(frozen=True)
class Wiring:
    switch: RelayPin | Plug
    button: int | None = None
    sensor: Sensor | None = None
