"""The installer's file, whole."""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator

from gateway import units
from gateway.config.document import Document, read_document
from gateway.config.fields import FileName, Identifier, Section, between, parse, suggest
from gateway.config.loads import APPLIANCE_KINDS, HEATER_KINDS, Context, read_charger, read_switched
from gateway.config.sections import BrokerSection, default_state_dir, read_broker, read_contract
from gateway.core.contract import Contract
from gateway.core.settings import Charger, Home, Relay
from gateway.devices.endpoint import ChargerDevice, RelayPin
from gateway.links.broker import Broker

MAX_LOADS = 32
_KINDS = ("charger", *HEATER_KINDS, *APPLIANCE_KINDS)


@dataclass(frozen=True)
class Config:
    home_id: str
    home: Home
    state_dir: Path
    operator: Broker | None
    chargers: Mapping[str, ChargerDevice]
    pins: Mapping[str, RelayPin]
    # Remarks that are not errors, each as FILE:LINE: text.
    notes: tuple[str, ...] = ()


def _checked_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        lowered = {zone.lower(): zone for zone in available_timezones()}
        closest = get_close_matches(name.lower()[:64], lowered, n=1)
        hint = f"did you mean '{lowered[closest[0]]}'?" if closest else "write it like Europe/Berlin"
        raise ValueError(f"{name[:64]!r} is not a time zone: {hint}") from None
    return name


class _File(Section):
    home: object
    operator: object = None
    contract: object = None
    local_mqtt: object = None
    web: object = None
    loads: object = None


class _HomeSection(Section):
    id: Identifier
    timezone: Annotated[str, AfterValidator(_checked_zone)]
    state_dir: FileName | None = None
    voltage: Annotated[float, between(units.voltage_v, "100 V", "277 V")] = 230.0


class _OperatorSection(BrokerSection):
    cell: Identifier | None = None


class _LocalMqttSection(BrokerSection):
    home_assistant: bool = False


class _WebSection(Section):
    listen: str | None = None


def load_config(path: Path) -> Config:
    """Raises BadInputError with every problem in the file. Touches no device."""
    document = read_document(path)
    parse(document, (), _File, document.root)
    raw = {key: value for key, value in document.root.items() if value is not None}
    home = parse(document, ("home",), _HomeSection, raw["home"]) if "home" in raw else None
    context = Context(document, home.voltage if home else 230.0, [])
    section = parse(document, ("operator",), _OperatorSection, raw["operator"]) if "operator" in raw else None
    operator = read_broker(document, ("operator",), section) if section else None
    contract = read_contract(document, ("contract",), raw["contract"]) if "contract" in raw else None
    for key, model in (("local_mqtt", _LocalMqttSection), ("web", _WebSection)):
        if key in raw and parse(document, (key,), model, raw[key]):
            context.note((key,), "this section has no effect in this version")
    chargers, relays = _read_loads(context, raw.get("loads", {}))
    _check_across_loads(document, chargers, relays)
    if contract:
        _check_against_contract(context, contract, list(chargers), raw["contract"])
    document.raise_problems()
    assert home is not None
    return Config(
        home_id=home.id,
        home=Home(ZoneInfo(home.timezone), contract, tuple(chargers), tuple(relays)),
        state_dir=document.beside(home.state_dir) if home.state_dir else default_state_dir("energy-gateway"),
        operator=operator,
        chargers={charger.name: device for charger, device in chargers.items()},
        pins={relay.name: pin for relay, pin in relays.items()},
        notes=tuple(context.notes),
    )


def _read_loads(context: Context, raw: object) -> tuple[dict[Charger, ChargerDevice], dict[Relay, RelayPin]]:
    document = context.document
    chargers: dict[Charger, ChargerDevice] = {}
    relays: dict[Relay, RelayPin] = {}
    if not isinstance(raw, dict) or len(raw) > MAX_LOADS:
        document.complain(
            ("loads",), f"expected up to {MAX_LOADS} names, like 'garage:', each with its keys below it"
        )
        return chargers, relays
    for name, entry in raw.items():
        kind = entry.get("kind") if isinstance(entry, dict) else None
        if not (0 < len(name) <= 64 and name.isprintable()):
            document.complain(("loads", name), "a name has 1 to 64 printable characters")
        if kind == "charger":
            chargers.update(filter(None, [read_charger(context, name, entry)]))
        elif kind in _KINDS:
            relays.update(filter(None, [read_switched(context, name, entry)]))
        else:
            _complain_of_kind(context, name, entry)
    return chargers, relays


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
    elif entry.keys() & {"relay", "plug"}:
        read_switched(context, name, entry | {"kind": HEATER_KINDS[0]})


def _check_across_loads(
    document: Document, chargers: dict[Charger, ChargerDevice], relays: dict[Relay, RelayPin]
) -> None:
    claims: list[tuple[str, str, object]] = [
        (relay.name, "relay", pin.number) for relay, pin in relays.items()
    ]
    claims += [(charger.name, "unit", (device.port, device.unit)) for charger, device in chargers.items()]
    owners: dict[object, str] = {}
    for name, key, device in claims:
        if (owner := owners.setdefault(device, name)) != name:
            document.complain(
                ("loads", name, key), f"'{owner}' is on the same device: give each load its own"
            )


def _check_against_contract(
    context: Context, contract: Contract, chargers: list[Charger], raw: object
) -> None:
    if isinstance(raw, dict) and raw.get("covers") == "house" and contract.base_load_w == 0:
        context.note(
            ("contract", "covers"), "nothing is kept free for the rest of the house: set 'base_load'"
        )
    for charger in chargers:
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
