"""How a kind of device or source reads its keys in the config. `gateway.config.kinds` lists the kinds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gateway.base.document import Document, Where
from gateway.base.fields import Section
from gateway.core.settings import Home
from gateway.ports.broker import Broker
from gateway.ports.devices import DeviceSpec
from gateway.ports.sources import SourceSpec


@dataclass(frozen=True)
class Context:
    """What an entry is read against, and where remarks that are not errors go."""

    document: Document
    voltage_v: float
    local_broker: Broker | None
    notes: list[str]
    faults: list[str] = field(default_factory=list)
    # False for `replay`, which has no use for notes on what the daemon would do.
    for_daemon: bool = True

    def note(self, where: Where, text: str) -> None:
        self.notes.append(self.document.remark(where, text))

    def fault(self, where: Where, text: str) -> None:
        self.faults.append(self.document.remark(where, text))

    def broker_for(self, where: Where) -> Broker:
        if "local_mqtt" not in self.document.root:
            self.document.complain(
                where, "this needs the house's broker: add 'local_mqtt: {url: mqtt://HOST}'"
            )
        # Without one there is a complaint, so the stand-in is never used.
        return self.local_broker or Broker("", 0)


@dataclass(frozen=True)
class DeviceEntry:
    """A charger's or the meter's entry in the file."""

    where: Where
    raw: Mapping[str, object]
    # The entry with its values checked: the keys of any charger or meter, and those of the kind. None if
    # it has errors. The kind should still complain of what it can, so that all errors show at once.
    section: Any


@dataclass(frozen=True)
class DeviceKind:
    # An entry that has this key is of this kind.
    selector: str
    # The kind's own keys, each with a default.
    keys: type[Section]
    # Returns None after a complaint.
    read: Callable[[Context, DeviceEntry], DeviceSpec | None]


@dataclass(frozen=True)
class Site:
    """The rest of the file, for a source whose settings depend on it."""

    home_id: str
    home: Home
    # Each load's `kind`, by its name.
    load_kinds: Mapping[str, object]
    # The contract's limits are for the whole house.
    covers_house: bool = False


@dataclass(frozen=True)
class SourceKind:
    keys: type[Section]
    # Takes the section with its values checked. Returns None after a complaint.
    read: Callable[[Context, Any, Site], SourceSpec | None]
