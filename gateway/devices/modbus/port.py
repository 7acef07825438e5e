"""Where a Modbus device is."""

import os
from dataclasses import dataclass
from typing import Literal

from gateway.ports.devices import Resource

# An RTU frame ends with a silence of 3.5 characters, of 11 bits each. Above 19200 baud the time is fixed.
_FRAME_GAP_BITS = 3.5 * 11
_SHORTEST_FRAME_GAP_S = 0.00175
# The speed behind a converter is not known, so it is taken to be that of the slowest built-in model.
_CONVERTER_BAUDRATE = 2400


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

    @property
    def frame_gap_s(self) -> float:
        return _FRAME_GAP_BITS / _CONVERTER_BAUDRATE if self.framing == "rtu" else 0.0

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

    @property
    def frame_gap_s(self) -> float:
        return max(_FRAME_GAP_BITS / self.baudrate, _SHORTEST_FRAME_GAP_S)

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
