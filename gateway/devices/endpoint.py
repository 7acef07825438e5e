"""Where each device is."""

from dataclasses import dataclass
from typing import Literal

from gateway.devices.profile import Profile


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
