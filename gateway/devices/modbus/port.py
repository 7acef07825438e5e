"""Where a Modbus device is."""

import os
from dataclasses import dataclass
from typing import Literal

from gateway.ports.devices import Resource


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
class Unit:
    """One device on a port."""

    port: TcpPort | SerialPort
    number: int

    @property
    def address(self) -> str:
        # A serial port goes by its name in the config: a link's target changes when it is plugged in anew.
        return (
            f"modbus://{self.port if isinstance(self.port, SerialPort) else self.port.endpoint}/{self.number}"
        )

    @property
    def resources(self) -> tuple[Resource, ...]:
        port = self.port
        own = (
            Resource("device", f"{port.endpoint}/{self.number}", "unit"),
            Resource("bus", port.endpoint, settings=port.line_settings),
        )
        return (*own, Resource("serial", port.path, "serial")) if isinstance(port, SerialPort) else own

    def __str__(self) -> str:
        return f"{self.port}, unit {self.number}"
