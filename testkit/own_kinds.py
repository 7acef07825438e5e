"""A kind of charger and a kind of source that the gateway does not know, made from the ports alone."""

import asyncio
from contextlib import contextmanager
from dataclasses import dataclass, field
from unittest.mock import patch

from gateway.base.fields import Section, key
from gateway.config import kinds
from gateway.core.model.readings import ChargerReading
from gateway.ports.devices import Capabilities, Device, DeviceSpec, Finding
from gateway.ports.kinds import DeviceKind, SourceKind
from gateway.ports.sources import Health, Source, SourceSpec


@dataclass
class Toy:
    """The thing behind a driver or a source, as a test sees it."""

    # The methods that raise, by name.
    failing: set = field(default_factory=set)
    error: type = ZeroDivisionError
    builds: int = 0
    offers_a: list = field(default_factory=lambda: [0.0])
    # `leave_safe` waits for this.
    answers: asyncio.Event = field(default_factory=asyncio.Event)
    sink: object = None

    def __post_init__(self):
        self.answers.set()

    @property
    def offered_a(self):
        return self.offers_a[-1]

    def offer(self, current_a):
        if current_a != self.offered_a:
            self.offers_a.append(current_a)

    def attempt(self, method):
        if method in self.failing:
            raise self.error(f"in {method}")


TOYS = {}


def toy(name):
    return TOYS.setdefault(name, Toy())


@dataclass(frozen=True)
class ToyCharger(DeviceSpec):
    serial_number: str

    @property
    def address(self):
        return f"toy:{self.serial_number}"

    @property
    def capabilities(self):
        return Capabilities("Toy", measures_power=True, watchdog_s=60.0)

    def build(self, context, handed_over=None):
        toy(self.serial_number).attempt("build")
        return _ChargerDriver(toy(self.serial_number), context.clock)


class _ChargerDriver(Device):
    def __init__(self, box, clock):
        self._box, self._clock = box, clock
        box.builds += 1

    async def run(self, publish):
        while True:
            self._box.attempt("run")
            amps = self._box.offered_a
            publish(ChargerReading(self._clock.now(), "charging" if amps else "connected", 690 * amps, amps))
            await asyncio.sleep(0.02)

    def command(self, command):
        self._box.attempt("command")
        self._box.offer(command.current_a)

    async def leave_safe(self):
        await self._box.answers.wait()
        self._box.offer(0.0)

    def diagnose(self, reading):
        return Finding("a toy", {"setpoint": self._box.offered_a})


@dataclass(frozen=True)
class ToySource(SourceSpec):
    name: str = "toy"

    def build(self, context):
        return _Listener(toy(self.name))


class _Listener(Source):
    def __init__(self, far_end):
        self._far_end = far_end
        far_end.builds += 1

    async def run(self, sink):
        self._far_end.sink = sink
        while True:
            self._far_end.attempt("run")
            await asyncio.sleep(0.02)

    def health(self):
        self._far_end.attempt("health")
        return Health(is_caught_up=True, is_connected=True)

    def report(self, report):
        self._far_end.attempt("report")


class _ChargerKeys(Section):
    toy: str | None = key(None, "Its serial number")


class _SourceKeys(Section):
    name: str = key(..., "What its limits are stored under")


@contextmanager
def own_kinds():
    """While it lasts, a charger may have the key `toy`, and a file the sections `north` and `south`."""
    charger = DeviceKind("toy", _ChargerKeys, lambda context, entry: ToyCharger(entry.raw["toy"]))
    source = SourceKind(_SourceKeys, lambda context, section, site: ToySource(section.name))
    TOYS.clear()
    with (
        patch.object(kinds, "CHARGERS", [*kinds.CHARGERS, charger]),
        patch.dict(kinds.SOURCES, north=source, south=source),
    ):
        yield


def toy_charger(serial_number, **keys):
    return {"kind": "charger", "toy": serial_number, "min_pause": "0s", **keys}
