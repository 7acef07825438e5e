"""The chargers under `loads`."""

from dataclasses import dataclass
from datetime import time
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from gateway import units
from gateway.config.document import Document, Where
from gateway.config.fields import Duration, FileName, Section, Share, between, matching, parse
from gateway.config.programs import PdrKeys
from gateway.core.efficiency import TYPICAL_CAR, Efficiency, Formula, Table, quadratic
from gateway.core.settings import Charger, Taper, Usual
from gateway.devices.endpoint import ChargerDevice, SerialPort, TcpPort
from gateway.devices.profile import Profile, find_profile
from gateway.errors import BadInputError
from gateway.links.broker import Broker
from gateway.targets import amount

_Current = Annotated[float, between(units.current_a, "6 A", "80 A")]
Pause = Annotated[float, between(units.duration_s, "0s", "2h")]
_Efficiency = Annotated[float, between(units.share, "1%", "100%")]


class _UsualSection(Section):
    energy: str
    by: Annotated[time, BeforeValidator(units.time_of_day)]
    level: Share | None = Field(None, alias="from")


class _TaperSection(Section):
    start: Annotated[float, between(units.share, "10%", "99%")] = Field(Taper().start, alias="from")
    to: Annotated[float, between(units.power_w, "100 W", "50 kW")] = Taper().end_w


class _QuadraticSection(Section):
    eta: _Efficiency
    # Past a half, more power would charge the battery more slowly.
    loss: Annotated[float, between(units.share, "0%", "50%")]


class _ChargerSection(PdrKeys):
    profile: FileName
    host: (
        Annotated[
            str,
            matching(
                r"[\w.-]{1,253}|[0-9a-fA-F]*:[0-9a-fA-F]*:[\w:.%]*",
                "expected a host name or an address; a port goes under 'port'",
            ),
        ]
        | None
    ) = None
    port: int = Field(502, ge=1, le=65535)
    serial: FileName | None = None
    baudrate: int | None = Field(None, ge=300, le=1_000_000)
    parity: Literal["none", "even", "odd"] | None = None
    stopbits: int | None = Field(None, ge=1, le=2)
    unit: int | None = Field(None, ge=0, le=255)
    phases: int = Field(3, ge=1, le=3)
    min_current: _Current = 6.0
    max_current: _Current = 16.0
    current_step: Annotated[float, between(units.current_a, "0.1 A", "10 A")] | None = None
    failsafe_current: Annotated[float, between(units.current_a, "0 A", "80 A")] = 0.0
    efficiency: object = None
    policy: Literal["threshold", "fastest", "cheapest", "solar"] = "threshold"
    min_pause: Pause = 300.0
    min_run: Pause | None = None
    margin: Duration = 900.0
    battery: Annotated[float, between(units.energy_wh, "1 kWh", "500 kWh")] | None = None
    taper: _TaperSection | None = None
    usual: _UsualSection | None = None
    program: Literal["ddls", "pdr"] | None = None
    max_wait: Duration | None = None


@dataclass(frozen=True)
class Context:
    """What a load's entry is read against, and where remarks that are not errors go."""

    document: Document
    voltage_v: float
    local_broker: Broker | None
    notes: list[str]

    def note(self, where: Where, text: str) -> None:
        self.notes.append(self.document.remark(where, text))


def read_charger(context: Context, name: str, raw: dict[str, object]) -> tuple[Charger, ChargerDevice] | None:
    document, where = context.document, ("loads", name)
    section = parse(document, where, _ChargerSection, raw)
    # These are checked even if the section has other faults, so that all errors show at once.
    profile = _profile(document, where, raw.get("profile"))
    full_power_w = section.phases * context.voltage_v * section.max_current if section else 1.0
    efficiency = _efficiency(document, (*where, "efficiency"), raw.get("efficiency"), full_power_w)
    usual = _usual(document, (*where, "usual"), raw)
    if (raw.get("host") is None) == (raw.get("serial") is None):
        document.complain(where, "give either 'host' (Modbus TCP) or 'serial' (Modbus RTU)")
    if section is None or profile is None:
        return None
    _check_currents(document, where, section, profile)
    if section.taper and section.battery is None:
        document.complain((*where, "taper"), "a taper needs the battery's size: add 'battery', like 60 kWh")
    if section.policy in ("cheapest", "solar"):
        context.note((*where, "policy"), f"'{section.policy}' is not in this version: 'threshold' is used")
    charger = Charger(
        name=name,
        phases=section.phases,
        voltage_v=context.voltage_v,
        min_current_a=section.min_current,
        max_current_a=section.max_current,
        step_a=section.current_step or profile.current_step,
        efficiency=efficiency,
        policy="fastest" if section.policy == "fastest" else "threshold",
        min_pause_s=section.min_pause,
        min_run_s=section.min_pause if section.min_run is None else section.min_run,
        margin_s=section.margin,
        battery_wh=section.battery,
        taper=Taper(section.taper.start, section.taper.to) if section.taper else None,
        usual=usual,
        failsafe_a=section.failsafe_current,
        watchdog_s=profile.watchdog or float("inf"),
        in_ddls=section.program == "ddls",
        max_wait_s=float("inf") if section.max_wait is None else section.max_wait,
        pdr=section.pdr_terms() if section.program == "pdr" else None,
    )
    unit = profile.unit if section.unit is None else section.unit
    return charger, ChargerDevice(profile, _port(document, section, profile), unit)


def _profile(document: Document, where: Where, name: object) -> Profile | None:
    if not isinstance(name, str):
        return None
    try:
        return find_profile(name, document.path.parent)
    except BadInputError as error:
        document.complain((*where, "profile"), str(error))
        return None


def _port(document: Document, section: _ChargerSection, profile: Profile) -> TcpPort | SerialPort:
    if section.serial is None:
        return TcpPort(section.host or "", section.port)
    usual = profile.serial
    return SerialPort(
        str(document.beside(section.serial)),
        section.baudrate or usual.baudrate,
        section.parity or usual.parity,
        section.stopbits or usual.stopbits,
    )


def _check_currents(document: Document, where: Where, section: _ChargerSection, profile: Profile) -> None:
    def complain(key: str, problem: str) -> None:
        document.complain((*where, key), problem)

    if section.max_current > profile.max_current:
        complain("max_current", f"this model takes at most {profile.max_current:g} A")
    if section.min_current > section.max_current:
        complain("min_current", "it is above max_current: lower it")
    if section.failsafe_current and not 6 <= section.failsafe_current <= section.max_current:
        complain("failsafe_current", "it must be 0 A, or from 6 A to max_current")
    for key in ("min_current", "current_step", "failsafe_current"):
        steps = (getattr(section, key) or 0) / profile.current_step
        if abs(steps - round(steps)) > 1e-6:
            complain(key, f"this model is set in steps of {profile.current_step:g} A: use a multiple of that")


def _efficiency(document: Document, where: Where, raw: object, full_power_w: float) -> Efficiency:
    def fraction(text: object) -> float:
        if not 0.01 <= (value := units.share(text)) <= 1:
            raise ValueError(f"{text!r} is out of range: it must be from 1% to 100%")
        return value

    if isinstance(raw, dict) and not any(key[:1].isdigit() for key in raw):
        section = parse(document, where, _QuadraticSection, raw)
        return quadratic(section.eta, section.loss, full_power_w) if section else TYPICAL_CAR
    if not isinstance(raw, dict):
        try:
            return TYPICAL_CAR if raw is None else Formula(fraction(raw))
        except ValueError as error:
            document.complain(where, f"{error}; or a table like {{4 kW: 85%, 11 kW: 92%}}")
            return TYPICAL_CAR
    points: dict[float, float] = {}
    for power, value in raw.items():
        try:
            if units.power_w(power) in points:
                raise ValueError("this power is in the table twice: keep one")
            points[units.power_w(power)] = fraction(value)
        except ValueError as error:
            document.complain((*where, power), str(error))
    return Table(tuple(sorted(points.items())))


def _usual(document: Document, where: Where, raw: dict[str, object]) -> Usual | None:
    section = None if raw.get("usual") is None else parse(document, where, _UsualSection, raw["usual"])
    if section is None:
        return None
    try:
        battery_wh = None if raw.get("battery") is None else units.energy_wh(raw["battery"])
    except ValueError:
        return None  # reported at its own key
    try:
        energy_wh, battery = amount(section.energy, section.level, battery_wh)
    except ValueError as error:
        document.complain((*where, "energy"), str(error))
        return None
    return Usual(energy_wh, section.by, battery)
