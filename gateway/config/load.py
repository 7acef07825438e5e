"""The installer's file, whole."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

from gateway.base import units
from gateway.base.document import read_document
from gateway.base.fields import (
    AnySection,
    FileName,
    Identifier,
    Section,
    Zone,
    between,
    key,
    parse,
    suggest,
)
from gateway.config.across import check_across
from gateway.config.grid import read_contact, read_meter
from gateway.config.loads import Context, read_charger
from gateway.config.prices import read_prices
from gateway.config.sections import BrokerSection, default_state_dir, read_broker, read_contract
from gateway.config.settings import Config
from gateway.config.switched import APPLIANCE_KINDS, HEATER_KINDS, read_appliance, read_heater
from gateway.config.web import WebSection, read_web
from gateway.core.settings import Appliance, Charger, Heater, Home
from gateway.devices.endpoint import ChargerDevice, Wiring
from gateway.mqtt.broker import exposure

MAX_LOADS = 32
_KINDS = ("charger", *HEATER_KINDS, *APPLIANCE_KINDS)


class _File(Section):
    home: object
    operator: object = None
    contract: object = None
    contact: object = None
    meter: object = None
    local_mqtt: object = None
    web: object = None
    prices: object = None
    loads: object = None


class HomeSection(Section):
    id: Identifier = key(..., "The name in MQTT topics: up to 64 letters, digits, `.`, `-` and `_`")
    timezone: Zone = key(..., "Like `Europe/Berlin`; the host's zone plays no part")
    state_dir: FileName | None = key(
        None,
        "For the journal and the control socket. By default systemd's, else `/var/lib/energy-gateway` if "
        "it exists, else `~/.local/state/energy-gateway`",
    )
    voltage: Annotated[float, between(units.voltage_v, "100 V", "277 V")] = key("230 V", "On each phase")
    keep_history: Annotated[float, between(units.duration_s, "32d", "3660d")] = key(
        "732d", "How long the journal keeps its records"
    )


class OperatorSection(BrokerSection):
    cell: Identifier | None = key(None, "The group that DDLS and PDR are broadcast to")


class LocalMqttSection(BrokerSection):
    home_assistant: bool = key(False, "Announce the house to [Home Assistant](home-assistant.md)")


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


def load_config(path: Path, *, for_daemon: bool = True) -> Config:
    """Returns the config, or raises BadInputError with every problem in the file. Touches no device.

    Without `for_daemon`, the notes leave out what the daemon would do for lack of prices or a meter.
    """
    document = read_document(path)
    parse(document, (), _File, document.root)
    raw = {name: value for name, value in document.root.items() if value is not None}

    def section(name: str, model: type[AnySection]) -> AnySection | None:
        return parse(document, (name,), model, raw[name]) if name in raw else None

    # With a stand-in for a faulty `home`, the rest can still be checked.
    own = section("home", HomeSection) or HomeSection.model_validate({"id": "x", "timezone": "UTC"})
    link, local = section("operator", OperatorSection), section("local_mqtt", LocalMqttSection)
    operator = read_broker(document, ("operator",), link) if link else None
    context = Context(
        document,
        own.voltage,
        read_broker(document, ("local_mqtt",), local) if local else None,
        [],
        for_daemon=for_daemon,
    )
    for name, broker in (("operator", operator), ("local_mqtt", context.local_broker)):
        if broker and (warning := exposure(broker)):
            context.note((name, "url"), warning)
    contract = read_contract(document, ("contract",), raw["contract"]) if "contract" in raw else None
    # A bare `web:` switches the page on too.
    web = parse(document, ("web",), WebSection, raw.get("web")) if "web" in document.root else None
    loads, covered = _read_loads(context, raw.get("loads", {})), _entry(raw, "contract", "covers") == "house"
    mains, meter = ("meter" in raw and read_meter(context, raw["meter"], covered)) or (None, None)
    groups = (tuple(loads.chargers), tuple(loads.heaters), tuple(loads.appliances))
    home = Home(ZoneInfo(own.timezone), contract, *groups, mains)
    kinds = {name: _entry(raw, "loads", name, "kind") for name in loads.wiring}
    if covered and "14a" in str(_entry(raw, "contact", "limit")).lower():
        document.complain(
            ("contact", "limit"), "§14a limits the controlled loads alone: remove 'covers: house'"
        )
    config = Config(
        home_id=own.id,
        home=home,
        state_dir=document.beside(own.state_dir) if own.state_dir else default_state_dir("energy-gateway"),
        keep_history_s=own.keep_history,
        operator=operator,
        cell=link.cell if link else None,
        local_broker=context.local_broker,
        chargers={charger.name: device for charger, device in loads.chargers.items()},
        wiring=loads.wiring,
        meter=meter,
        contact=read_contact(context, raw["contact"], home, kinds) if "contact" in raw else None,
        web=read_web(context, web) if web else None,
        home_assistant=bool(local and local.home_assistant),
        tariff=read_prices(context, raw["prices"]) if "prices" in raw else None,
    )
    check_across(context, config, raw)
    document.raise_problems()
    return replace(config, notes=tuple(context.notes), faults=tuple(context.faults))


def _entry(raw: object, *path: str) -> object:
    for name in path:
        raw = raw.get(name) if isinstance(raw, dict) else None
    return raw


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
