"""The installer's file, whole."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, get_args
from zoneinfo import ZoneInfo

from pydantic import create_model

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
from gateway.config import kinds
from gateway.config.across import check_across
from gateway.config.chargers import read_charger
from gateway.config.feed import read_feed
from gateway.config.meter import read_meter
from gateway.config.sections import BrokerSection, default_state_dir, read_broker, read_contract
from gateway.config.settings import Config
from gateway.config.switched import APPLIANCE_KINDS, HEATER_KINDS, Devices, read_appliance, read_heater
from gateway.config.web import WebSection, read_web
from gateway.core.settings import Appliance, Charger, Heater, Home
from gateway.mqtt.broker import exposure
from gateway.ports.devices import METER, DeviceKey, DeviceSpec, Role
from gateway.ports.kinds import Context, Site

MAX_LOADS = 64
_KINDS = ("charger", *HEATER_KINDS, *APPLIANCE_KINDS)
_OTHER_SECTIONS = ("contract", "meter", "feed", "local_mqtt", "web", "loads")
_ROLES = get_args(Role)


def _file_model() -> type[Section]:
    """Returns a model that knows the names of the sections, and checks nothing within them."""
    optional: dict[str, Any] = dict.fromkeys((*kinds.SOURCES, *_OTHER_SECTIONS), (object, None))
    return create_model("File", __base__=Section, home=(object, ...), **optional)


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


class LocalMqttSection(BrokerSection):
    home_assistant: bool = key(False, "Announce the house to [Home Assistant](home-assistant.md)")


@dataclass
class _Loads:
    chargers: list[Charger] = field(default_factory=list)
    heaters: list[Heater] = field(default_factory=list)
    appliances: list[Appliance] = field(default_factory=list)
    devices: dict[DeviceKey, DeviceSpec] = field(default_factory=dict)

    def add_devices(self, name: str, devices: Devices) -> None:
        self.devices |= {DeviceKey(role, name): device for role, device in devices.items()}


def load_config(path: Path, *, for_daemon: bool = True) -> Config:
    """Returns the config, or raises BadInputError with every problem in the file. Touches no device.

    Without `for_daemon`, the notes leave out what the daemon would do for lack of prices or a meter.
    """
    document = read_document(path)
    parse(document, (), _file_model(), document.root)
    raw = {name: value for name, value in document.root.items() if value is not None}

    def section(name: str, model: type[AnySection]) -> AnySection | None:
        return parse(document, (name,), model, raw[name]) if name in raw else None

    # With a stand-in for a faulty `home`, the rest can still be checked.
    own = section("home", HomeSection) or HomeSection.model_validate({"id": "x", "timezone": "UTC"})
    local = section("local_mqtt", LocalMqttSection)
    local_broker = read_broker(document, ("local_mqtt",), local) if local else None
    context = Context(document, own.voltage, local_broker, [], for_daemon=for_daemon)
    if local_broker and (warning := exposure(local_broker)):
        context.note(("local_mqtt", "url"), warning)
    # A bare `web:` switches the page on too.
    web = parse(document, ("web",), WebSection, raw.get("web")) if "web" in document.root else None

    contract = read_contract(document, ("contract",), raw["contract"]) if "contract" in raw else None
    covers_house = _entry(raw, "contract", "covers") == "house"
    loads = _read_loads(context, raw.get("loads", {}))
    mains = None
    if "meter" in raw and (metering := read_meter(context, raw["meter"], covers_house)):
        mains, loads.devices[METER] = metering
    home = Home(
        ZoneInfo(own.timezone),
        contract,
        tuple(loads.chargers),
        tuple(loads.heaters),
        tuple(loads.appliances),
        mains,
        feed=read_feed(context, raw.get("feed")) if "feed" in document.root else None,
    )

    load_kinds = {key.name: _entry(raw, "loads", key.name, "kind") for key in loads.devices}
    site = Site(own.id, home, load_kinds, covers_house)
    sources = {}
    for name, kind in kinds.SOURCES.items():
        if (keys := section(name, kind.keys)) and (source := kind.read(context, keys, site)):
            sources[name] = source

    config = Config(
        home_id=own.id,
        home=replace(home, can_be_limited=any(source.can_limit for source in sources.values())),
        state_dir=document.beside(own.state_dir) if own.state_dir else default_state_dir("energy-gateway"),
        keep_history_s=own.keep_history,
        local_broker=local_broker,
        devices=dict(sorted(loads.devices.items(), key=lambda item: _ROLES.index(item[0].role))),
        sources=sources,
        web=read_web(context, web) if web else None,
        home_assistant=bool(local and local.home_assistant),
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
        if kind not in _KINDS:
            _complain_of_kind(context, name, entry)
        elif kind == "charger" and (charger := read_charger(context, name, entry)):
            loads.chargers.append(charger[0])
            loads.add_devices(name, {"charger": charger[1]})
        elif kind in HEATER_KINDS and (heater := read_heater(context, name, entry)):
            loads.heaters.append(heater[0])
            loads.add_devices(name, heater[1])
        elif kind in APPLIANCE_KINDS and (appliance := read_appliance(context, name, entry)):
            loads.appliances.append(appliance[0])
            loads.add_devices(name, appliance[1])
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
