"""Where a Modbus device is: the keys that chargers and the meter share."""

from collections.abc import Mapping
from typing import Annotated, Literal

from gateway.base.document import Document, Where
from gateway.base.errors import BadInputError
from gateway.base.fields import FileName, Section, key, matching
from gateway.devices.endpoint import SerialPort, TcpPort
from gateway.devices.modbus.profile import AnyProfile, DeviceProfile, find_profile

_Host = Annotated[
    str,
    matching(
        r"[\w.-]{1,253}|[0-9a-fA-F]*:[0-9a-fA-F]*:[\w:.%]*",
        "expected a host name or an address; a port goes under 'port'",
    ),
]


class PortKeys(Section):
    host: _Host | None = key(None, "Its name or address, for Modbus TCP")
    port: int = key(502, "Its TCP port", ge=1, le=65535)
    framing: Literal["tcp", "rtu"] = key(
        "tcp", "`rtu` for an RS-485 converter that passes frames on as they are"
    )
    serial: FileName | None = key(None, "Its serial port, for Modbus RTU, in place of `host`")
    baudrate: int | None = key(None, "By default the profile's", ge=300, le=1_000_000)
    parity: Literal["none", "even", "odd"] | None = key(None, "By default the profile's")
    stopbits: int | None = key(None, "By default the profile's", ge=1, le=2)
    unit: int | None = key(None, "Its Modbus unit; by default the profile's", ge=0, le=255)


def profile_named(
    document: Document, where: Where, name: object, model: type[AnyProfile]
) -> AnyProfile | None:
    if not isinstance(name, str):
        return None
    try:
        return find_profile(name, document.path.parent, model)
    except BadInputError as error:
        document.complain((*where, "profile"), str(error))
        return None


def check_port(document: Document, where: Where, raw: Mapping[str, object]) -> None:
    given = {name for name, value in raw.items() if value is not None}
    if ("host" in given) == ("serial" in given):
        document.complain(where, "give either 'host' (Modbus TCP) or 'serial' (Modbus RTU)")
    elif "host" in given:
        for name in given & {"baudrate", "parity", "stopbits"}:
            document.complain((*where, name), "this goes with 'serial'; set it in the converter itself")


def port_of(document: Document, keys: PortKeys, profile: DeviceProfile) -> tuple[TcpPort | SerialPort, int]:
    """With the unit."""
    unit, usual = profile.unit if keys.unit is None else keys.unit, profile.serial
    if keys.serial is None:
        return TcpPort(keys.host or "", keys.port, keys.framing), unit
    settings = (keys.baudrate or usual.baudrate, keys.parity or usual.parity, keys.stopbits or usual.stopbits)
    return SerialPort(str(document.beside(keys.serial)), *settings), unit
