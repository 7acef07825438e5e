"""Where each device is."""

import os
from dataclasses import dataclass
from typing import Literal

from gateway.devices.modbus.profile import MeterProfile, Profile
from gateway.devices.mqtt.dialects import PlugType
from gateway.mqtt.broker import Broker


@dataclass(frozen=True)
class TcpPort:
    host: str
    port: int
    # `rtu` is for a converter that passes RS-485 frames on as they are.
    framing: Literal["tcp", "rtu"] = "tcp"

    @property
    def endpoint(self) -> str:
        return str(self).lower()

    @property
    def line_settings(self) -> str:
        return f"framing {self.framing}"

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


@dataclass(frozen=True)
class SerialPort:
    path: str
    baudrate: int
    parity: Literal["none", "even", "odd"]
    stopbits: int

    @property
    def endpoint(self) -> str:
        """One adapter can have several names."""
        return os.path.realpath(self.path)

    @property
    def line_settings(self) -> str:
        return f"{self.baudrate} baud, parity {self.parity}, {self.stopbits} stop bits"

    def __str__(self) -> str:
        return self.path


@dataclass(frozen=True)
class ChargerDevice:
    profile: Profile
    port: TcpPort | SerialPort
    unit: int


@dataclass(frozen=True)
class MeterDevice:
    profile: MeterProfile
    port: TcpPort | SerialPort
    unit: int
    # Its clamps, or its terminals, are the wrong way round.
    inverted: bool = False


@dataclass(frozen=True)
class MeterTopic:
    broker: Broker
    topic: str
    # Where each value is, in a JSON payload.
    power: tuple[str, ...]
    powers: tuple[tuple[str, ...], ...]
    currents: tuple[tuple[str, ...], ...]
    watts_a_unit: float = 1.0
    inverted: bool = False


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
