"""The config's keys for a Modbus charger and a Modbus meter."""

from collections.abc import Mapping
from typing import Annotated, Literal

from gateway.base.document import Document, Where
from gateway.base.errors import BadInputError
from gateway.base.fields import FileName, Section, key, matching
from gateway.devices.modbus.charger_spec import ModbusCharger
from gateway.devices.modbus.interpret import Installation
from gateway.devices.modbus.meter import ModbusMeter
from gateway.devices.modbus.port import SerialPort, TcpPort, Unit
from gateway.devices.modbus.profile import AnyProfile, DeviceProfile, MeterProfile, Profile, find_profile
from gateway.ports.kinds import Context, DeviceEntry, DeviceKind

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


class _ChargerProfileKey(Section):
    profile: FileName | None = key(
        None, "A [built-in charger](devices.md#chargers), or a [file](profiles.md)"
    )


class _MeterProfileKey(Section):
    profile: FileName | None = key(None, "A [built-in meter](devices.md#meters), or a [file](profiles.md)")


class _ChargerKeys(PortKeys, _ChargerProfileKey):
    pass


class _MeterKeys(PortKeys, _MeterProfileKey):
    pass


def _read_charger(context: Context, entry: DeviceEntry) -> ModbusCharger | None:
    document, section = context.document, entry.section
    profile = _read_profile(document, entry, Profile)
    _check_port(document, entry.where, entry.raw)
    if section is None or profile is None:
        return None
    for problem in dict.fromkeys(profile.rescale_problems(section.max_current)):
        context.fault((*entry.where, "profile"), problem)
    may_switch = bool(profile.phases) and section.may_switch_phases(document)
    installation = Installation(
        section.phases, context.voltage_v, section.failsafe_current, may_switch, section.min_current
    )
    return ModbusCharger(profile, _unit_of(document, section, profile), installation)


def _read_meter(context: Context, entry: DeviceEntry) -> ModbusMeter | None:
    document, section = context.document, entry.section
    profile = _read_profile(document, entry, MeterProfile)
    _check_port(document, entry.where, entry.raw)
    if section is None or profile is None:
        return None
    return ModbusMeter(profile, _unit_of(document, section, profile), context.voltage_v, section.invert)


def _read_profile(document: Document, entry: DeviceEntry, model: type[AnyProfile]) -> AnyProfile | None:
    if not isinstance(name := entry.raw.get("profile"), str):
        return None
    try:
        return find_profile(name, document.path.parent, model)
    except BadInputError as error:
        document.complain((*entry.where, "profile"), str(error))
        return None


def _check_port(document: Document, where: Where, raw: Mapping[str, object]) -> None:
    given = {name for name, value in raw.items() if value is not None}
    if ("host" in given) == ("serial" in given):
        document.complain(where, "give either 'host' (Modbus TCP) or 'serial' (Modbus RTU)")
    elif "host" in given:
        for name in given & {"baudrate", "parity", "stopbits"}:
            document.complain((*where, name), "this goes with 'serial'; set it in the converter itself")


def _unit_of(document: Document, keys: PortKeys, profile: DeviceProfile) -> Unit:
    number = profile.unit if keys.unit is None else keys.unit
    if keys.serial is None:
        return Unit(TcpPort(keys.host or "", keys.port, keys.framing), number)
    usual = profile.serial
    settings = (keys.baudrate or usual.baudrate, keys.parity or usual.parity, keys.stopbits or usual.stopbits)
    return Unit(SerialPort(str(document.beside(keys.serial)), *settings), number)


MODBUS_CHARGER = DeviceKind("profile", _ChargerKeys, _read_charger)
MODBUS_METER = DeviceKind("profile", _MeterKeys, _read_meter)
