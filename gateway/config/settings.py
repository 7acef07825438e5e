"""The installer's file, as it is used."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from gateway.base.document import Where
from gateway.config.web import Web
from gateway.core.settings import Home
from gateway.mqtt.broker import Broker
from gateway.ports.devices import METER, DeviceKey, DeviceSpec, Resource, Role
from gateway.ports.sources import SourceSpec
from gateway.sources.contact import Contact
from gateway.sources.dso.link import Operator
from gateway.sources.prices.settings import Tariff
from gateway.sources.prices.source import PriceSource


@dataclass(frozen=True)
class Config:
    home_id: str
    home: Home
    state_dir: Path
    keep_history_s: float
    local_broker: Broker | None
    devices: Mapping[DeviceKey, DeviceSpec]
    # By the name of their section in the file.
    sources: Mapping[str, SourceSpec]
    web: Web | None = None
    home_assistant: bool = False
    # Remarks that are not errors, each as FILE:LINE: text.
    notes: tuple[str, ...] = field(default=(), compare=False)
    # Errors that cost only a part, such as the page. `check` fails on them; the house is still controlled.
    faults: tuple[str, ...] = field(default=(), compare=False)

    def in_role(self, role: Role) -> dict[str, DeviceSpec]:
        """Returns the devices that have that role, by the name of their load."""
        return {key.name: device for key, device in self.devices.items() if key.role == role}

    @property
    def load_names(self) -> list[str]:
        return [*self.in_role("charger"), *self.in_role("switch")]

    def resources(self) -> Iterator[tuple[Where, Resource]]:
        """Yields all that the devices and sources occupy, each with the entry that asks for it."""
        for key, device in self.devices.items():
            where = ("meter",) if key == METER else ("loads", key.name)
            yield from ((where, resource) for resource in device.resources)
        for section, source in self.sources.items():
            yield from (((section,), resource) for resource in source.resources)

    @property
    def operator(self) -> Operator | None:
        source = self.sources.get("operator")
        return source if isinstance(source, Operator) else None

    @property
    def contact(self) -> Contact | None:
        source = self.sources.get("contact")
        return source if isinstance(source, Contact) else None

    @property
    def tariff(self) -> Tariff | None:
        source = self.sources.get("prices")
        return source.tariff if isinstance(source, PriceSource) else None
