"""The operator's contact, between a GPIO pin and ground. If it cannot be read, the limit holds."""

import asyncio
from dataclasses import dataclass
from math import inf
from typing import Annotated, Literal, NoReturn

from pydantic import PlainValidator

from gateway.base import units
from gateway.base.clock import monotonic
from gateway.base.fields import Pin, Section, key
from gateway.base.logs import Outage
from gateway.core.limits.section14a import shared_budget_w
from gateway.gpio import open_input
from gateway.ports.devices import Finding, Resource
from gateway.ports.kinds import Context, Site, SourceKind
from gateway.ports.sources import Health, HeldLimit, SignalSink, Source, SourceContext, SourceSpec

_POLL_S = 0.1
_RETRY_S = 10.0
# A limit begins at once, and ends when the contact has stopped bouncing.
_STEADY_S = 1.0


@dataclass(frozen=True)
class Contact(SourceSpec):
    pin: int
    limit_w: float
    limits_when_closed: bool = True

    @property
    def name(self) -> str:
        return "contact"

    @property
    def resources(self) -> tuple[Resource, ...]:
        return (Resource("gpio", str(self.pin), "pin"),)

    def build(self, context: SourceContext) -> Source:
        return _Watcher(self)

    def probe(self) -> Finding:
        device = f"input on GPIO {self.pin}"
        try:
            with open_input(self.pin) as pin:
                closed = bool(pin.is_active)
        # Each pin library has errors of its own.
        except Exception as error:
            return Finding(device, {}, f"it cannot be read ({error}), so its limit would hold")
        return Finding(device, {"closed": closed, "limiting": closed == self.limits_when_closed})


class _Watcher(Source):
    def __init__(self, contact: Contact) -> None:
        self._contact = contact
        self._outage = Outage("operator's contact")
        self._has_tried = False
        self._is_limiting = False
        self._problem: str | None = None

    async def run(self, sink: SignalSink) -> None:
        contact = self._contact
        self._has_tried = True
        while True:
            try:
                await self._watch(sink)
            # Each pin library has errors of its own.
            except Exception as error:
                self._outage.begin(f"GPIO {contact.pin} cannot be read ({error})")
                self._problem = f"the operator's contact cannot be read: GPIO {contact.pin} ({error})"
                self._is_limiting = True
                sink.hold(HeldLimit(contact.limit_w, self._problem))
                await asyncio.sleep(_RETRY_S)

    def health(self) -> Health:
        return Health(self._has_tried, self._problem is None, self._problem)

    def diagnose(self) -> Finding:
        return Finding(f"input on GPIO {self._contact.pin}", {"limiting": self._is_limiting}, self._problem)

    async def _watch(self, sink: SignalSink) -> NoReturn:
        contact = self._contact
        position = "closed" if contact.limits_when_closed else "open"
        limit = HeldLimit(contact.limit_w, f"the operator's contact is {position}")
        active_at = -inf
        with open_input(contact.pin) as pin:
            while True:
                if bool(pin.is_active) == contact.limits_when_closed:
                    active_at = monotonic()
                self._outage.end()
                self._problem = None
                self._is_limiting = monotonic() < active_at + _STEADY_S
                sink.hold(limit if self._is_limiting else None)
                await asyncio.sleep(_POLL_S)


def _limit_w(text: object) -> float | None:
    return None if str(text).lower().lstrip("§ ") == "14a" else units.power_w(text)


class ContactSection(Section):
    pin: Pin = key(..., "The GPIO pin (BCM). The contact joins it to ground")
    limit: Annotated[float | None, PlainValidator(_limit_w, json_schema_input_type=str)] = key(
        ..., "A power, or `14a` for Germany's [shared budget](house.md#germany-14a)"
    )
    active: Literal["closed", "open"] = key("closed", "When the limit holds")


def _read(context: Context, section: ContactSection, site: Site) -> Contact:
    limit_w = section.limit
    if limit_w is None:
        limit_w = _budget_under_14a_w(site)
        context.note(("contact", "limit"), f"under §14a these loads share {limit_w / 1000:g} kW")
        if site.covers_house:
            context.document.complain(
                ("contact", "limit"), "§14a limits the controlled loads alone: remove 'covers: house'"
            )
    return Contact(section.pin, limit_w, section.active == "closed")


def _budget_under_14a_w(site: Site) -> float:
    def total_w(kind: str) -> float:
        return sum(heater.power_w for heater in site.home.heaters if site.load_kinds[heater.name] == kind)

    chargers_w = [charger.full_power_w for charger in site.home.chargers]
    return shared_budget_w(chargers_w, total_w("heat_pump"), total_w("air_conditioner"))


CONTACT = SourceKind(ContactSection, _read)
