"""The installer's file, whole."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

from gateway import units
from gateway.config.document import Document, read_document
from gateway.config.fields import AnySection, FileName, Identifier, Section, Zone, between, parse, suggest
from gateway.config.loads import Context, read_charger
from gateway.config.sections import BrokerSection, default_state_dir, read_broker, read_contract
from gateway.config.switched import APPLIANCE_KINDS, HEATER_KINDS, read_appliance, read_heater
from gateway.core.contract import Contract
from gateway.core.settings import Appliance, Charger, Heater, Home
from gateway.devices.endpoint import ChargerDevice, RelayPin, Wiring
from gateway.links.broker import Broker

MAX_LOADS = 32
_KINDS = ("charger", *HEATER_KINDS, *APPLIANCE_KINDS)


@dataclass(frozen=True)
class Config:
    home_id: str
    home: Home
    state_dir: Path
    operator: Broker | None
    cell: str | None
    chargers: Mapping[str, ChargerDevice]
    wiring: Mapping[str, Wiring]
    # Remarks that are not errors, each as FILE:LINE: text.
    notes: tuple[str, ...] = ()


class _File(Section):
    home: object
    operator: object = None
    contract: object = None
    local_mqtt: object = None
    web: object = None
    loads: object = None


class _HomeSection(Section):
    id: Identifier
    timezone: Zone
    state_dir: FileName | None = None
    voltage: Annotated[float, between(units.voltage_v, "100 V", "277 V")] = 230.0


class _OperatorSection(BrokerSection):
    cell: Identifier | None = None


class _LocalMqttSection(BrokerSection):
    home_assistant: bool = False


class _WebSection(Section):
    listen: str | None = None


@dataclass
class _Loads:
    chargers: dict[Charger, ChargerDevice] = field(default_factory=dict)
    heaters: dict[Heater, Wiring] = field(default_factory=dict)
    appliances: dict[Appliance, Wiring] = field(default_factory=dict)

    @property
    def wiring(self) -> dict[str, Wiring]:
        return {
            load.name: wiring for group in (self.heaters, self.appliances) for load, wiring in group.items()
        }


def load_config(path: Path) -> Config:
    """Raises BadInputError with every problem in the file. Touches no device."""
    document = read_document(path)
    parse(document, (), _File, document.root)
    raw = {key: value for key, value in document.root.items() if value is not None}

    def section(key: str, model: type[AnySection]) -> AnySection | None:
        return parse(document, (key,), model, raw[key]) if key in raw else None

    home, link, local = (
        section("home", _HomeSection),
        section("operator", _OperatorSection),
        section("local_mqtt", _LocalMqttSection),
    )
    operator = read_broker(document, ("operator",), link) if link else None
    local_broker = read_broker(document, ("local_mqtt",), local) if local else None
    context = Context(document, home.voltage if home else 230.0, local_broker, [])
    contract = read_contract(document, ("contract",), raw["contract"]) if "contract" in raw else None
    if section("web", _WebSection):
        context.note(("web",), "this section has no effect in this version")
    if local and local.home_assistant:
        context.note(("local_mqtt", "home_assistant"), "this has no effect in this version")
    loads = _read_loads(context, raw.get("loads", {}))
    _check_across_loads(document, loads)
    _check_programs(context, loads, link)
    if contract:
        _check_against_contract(context, contract, loads, raw["contract"])
    document.raise_problems()
    assert home is not None
    return Config(
        home_id=home.id,
        home=Home(
            ZoneInfo(home.timezone),
            contract,
            tuple(loads.chargers),
            tuple(loads.heaters),
            tuple(loads.appliances),
        ),
        state_dir=document.beside(home.state_dir) if home.state_dir else default_state_dir("energy-gateway"),
        operator=operator,
        cell=link.cell if link else None,
        chargers={charger.name: device for charger, device in loads.chargers.items()},
        wiring=loads.wiring,
        notes=tuple(context.notes),
    )


def _read_loads(context: Context, raw: object) -> _Loads:
    document, loads = context.document, _Loads()
    if not isinstance(raw, dict) or len(raw) > MAX_LOADS:
        document.complain(
            ("loads",), f"expected up to {MAX_LOADS} names, like 'garage:', each with its keys below it"
        )
        return loads
    for name, entry in raw.items():
        kind = entry.get("kind") if isinstance(entry, dict) else None
        if not (0 < len(name) <= 64 and name.isprintable()):
            document.complain(("loads", name), "a name has 1 to 64 printable characters")
        if kind == "charger":
            loads.chargers.update(filter(None, [read_charger(context, name, entry)]))
        elif kind in HEATER_KINDS:
            loads.heaters.update(filter(None, [read_heater(context, name, entry)]))
        elif kind in _KINDS:
            loads.appliances.update(filter(None, [read_appliance(context, name, entry)]))
        else:
            _complain_of_kind(context, name, entry)
    return loads


def _complain_of_kind(context: Context, name: str, entry: object) -> None:
    document, where = context.document, ("loads", name)
    if not isinstance(entry, dict):
        document.complain(
            where, "expected the load's keys here, beginning with 'kind: charger' or another kind"
        )
        return
    if entry.get("kind") is None:
        document.complain(where, f"add the key 'kind': one of {', '.join(_KINDS)}")
    else:
        document.complain(
            (*where, "kind"),
            f"{str(entry['kind'])[:64]!r} is not known: {suggest(str(entry['kind']), _KINDS)}",
        )
    # The device shows what was meant, so the other keys can still be checked.
    if entry.keys() & {"profile", "host", "serial"}:
        read_charger(context, name, entry | {"kind": "charger"})


def _check_across_loads(document: Document, loads: _Loads) -> None:
    claims: list[tuple[str, str, object]] = [
        (charger.name, "unit", (device.port, device.unit)) for charger, device in loads.chargers.items()
    ]
    for name, wiring in loads.wiring.items():
        switch = wiring.switch
        if isinstance(switch, RelayPin):
            claims += [
                (name, "relay" if switch.second is None else "sg_ready", pin)
                for pin in (switch.number, switch.second)
            ]
        else:
            claims.append((name, "plug", switch))
        claims.append((name, "button", wiring.button))
    owners: dict[object, str] = {}
    for name, key, device in claims:
        if device in owners and device is not None:
            document.complain(
                ("loads", name, key), f"'{owners[device]}' is on the same device: give each its own"
            )
        owners.setdefault(device, name)


def _check_programs(context: Context, loads: _Loads, link: _OperatorSection | None) -> None:
    programs: dict[str, str | None] = {appliance.name: appliance.program for appliance in loads.appliances}
    programs |= {heater.name: "pdr" for heater in loads.heaters if heater.pdr}
    programs |= {one.name: "pdr" if one.pdr else "ddls" for one in loads.chargers if one.pdr or one.in_ddls}
    for name, program in programs.items():
        if program and not (link and (link.cell or program == "admission")):
            missing = "'operator'" if program == "admission" else "'cell' under 'operator'"
            context.note(("loads", name, "program"), f"it has no effect without {missing}")


def _check_against_contract(context: Context, contract: Contract, loads: _Loads, raw: object) -> None:
    if isinstance(raw, dict) and raw.get("covers") == "house" and contract.base_load_w == 0:
        context.note(
            ("contract", "covers"), "nothing is kept free for the rest of the house: set 'base_load'"
        )
    for appliance in loads.appliances:
        if appliance.power_w > contract.min_power_w - contract.base_load_w and not appliance.interruptible:
            context.note(
                ("loads", appliance.name),
                "a running cycle is never interrupted, so it can exceed a lawful limit: see 'interruptible'",
            )
    for charger in loads.chargers:
        where, watts_per_amp = ("loads", charger.name), charger.phases * charger.voltage_v
        room_w = contract.max_power_w - contract.base_load_w
        if charger.full_power_w > room_w + 1e-6:
            context.note(
                where,
                f"the contract leaves it {room_w / 1000:g} kW of its {charger.full_power_w / 1000:g} kW",
            )
        if charger.failsafe_a * watts_per_amp > max(0.0, contract.min_power_w - contract.base_load_w):
            context.note(
                (*where, "failsafe_current"), "with the gateway down, this can exceed a lawful limit"
            )
