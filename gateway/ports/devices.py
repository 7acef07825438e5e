"""What a charger, meter, plug, relay, thermometer or button must offer. docs/extending.md has an example."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, TypeVar

from gateway.base.clock import Clock
from gateway.base.drops import Drops
from gateway.base.logs import Outage
from gateway.core.model.readings import (
    ChargerCommand,
    ChargerReading,
    GridReading,
    Offline,
    SwitchCommand,
    SwitchReading,
    Temperature,
)

Role = Literal["charger", "meter", "switch", "thermometer", "button"]


class DeviceKey(NamedTuple):
    """What a device does in the house, and for which load. The grid meter's name is `meter`."""

    role: Role
    name: str


METER = DeviceKey("meter", "meter")


@dataclass(frozen=True)
class ButtonPress:
    is_long: bool


Reading = ChargerReading | SwitchReading | GridReading | Temperature | Offline
Publish = Callable[[Reading | ButtonPress], None]
DeviceCommand = ChargerCommand | SwitchCommand


@dataclass(frozen=True)
class Finding:
    """What `probe` shows of a device or a source: its values, and what is probably wrong."""

    device: str
    values: Mapping[str, object] = field(default_factory=dict)
    problem: str | None = None
    hints: Sequence[str] = ()


@dataclass(frozen=True)
class Resource:
    """Something of the host's or the network's that a device or a source occupies.

    Only one user may have a `gpio` pin or a `device`. Several may share a `bus` or a `serial` port.
    """

    kind: Literal["gpio", "device", "bus", "serial"]
    name: str
    # The config's key that asks for it, for an error message.
    key: str = field(default="", compare=False)
    # For a bus: what all of its users must agree on.
    settings: str = field(default="", compare=False)

    @property
    def is_exclusive(self) -> bool:
        return self.kind in ("gpio", "device")


@dataclass(frozen=True)
class Capabilities:
    """What the rest of the gateway may assume about a device."""

    model: str = ""
    measures_power: bool = False
    # A meter or a charger: on how many phases it shows the current or the power.
    measured_phases: int = 0
    # A charger: its highest current, and the steps in which it is set.
    max_current_a: float = 32.0
    current_step_a: float = 1.0
    # A charger that can switch between one and three phases: the pause at a switch, and the least time
    # from one switch to the next.
    phase_switch_s: tuple[float, float] | None = None
    # How long a command is sure to hold without the gateway, before it ends by itself. None if it has no
    # such timer.
    watchdog_s: float | None = None


class Closable(Protocol):
    def close(self) -> None: ...


Connection = TypeVar("Connection", bound=Closable)


@dataclass
class DeviceContext:
    """What a driver is given to work with."""

    clock: Clock
    # Counts the messages that cannot be read.
    drops: Drops = field(default_factory=Drops)
    # For the log, like {"load": "garage"}. They change in place when the load is renamed.
    labels: dict[str, str] = field(default_factory=dict)
    # The connections of all devices, and the keys of those that this one uses.
    connections: dict[Hashable, Any] = field(default_factory=dict)
    keys_in_use: set[Hashable] = field(default_factory=set)
    # Among many chargers, each is read no more often than this if it can help it. It changes at a reload.
    least_poll_s: float = 0.0

    def outage(self, what: str, on_begin: Callable[[], None] | None = None) -> Outage:
        return Outage(what, on_begin=on_begin, labels=self.labels)

    def share(self, key: Hashable, make: Callable[[], Connection]) -> Connection:
        """Returns the one connection with that key, such as an RS-485 bus. The runtime closes it."""
        if key not in self.connections:
            self.connections[key] = make()
        self.keys_in_use.add(key)
        connection: Connection = self.connections[key]
        return connection


class Device(Protocol):
    """A driver. One that subclasses this needs only `run`, and whichever other methods apply to it."""

    async def run(self, publish: Publish) -> None:
        """Talks to the device until cancelled, and publishes each reading, or `Offline` with the cause."""

    def command(self, command: DeviceCommand) -> None:
        """Takes the latest decision, and returns at once. It is called after every decision."""
        return

    async def leave_safe(self) -> None:
        """Leaves the device as it should be with no gateway. It is called after `run` has ended."""
        return

    def diagnose(self, reading: Reading) -> Finding | None:
        """Describes the device for `probe`, from its latest reading and without asking it."""
        return None

    def clock_jumped(self, by_s: float) -> None:
        """Moves any time of day that the driver remembers."""
        return

    def hand_over(self) -> object:
        """Returns whatever the next driver of the same device must know. It is given to `build`."""
        return None


class DeviceSpec(Protocol):
    """A device's settings, as a frozen dataclass. While they stay equal, a reload keeps its driver."""

    @property
    def address(self) -> str:
        """Which device this is, whatever its load is called: `modbus://192.168.1.20:502/1`."""

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities()

    @property
    def resources(self) -> tuple[Resource, ...]:
        return ()

    def build(self, context: DeviceContext, handed_over: object = None) -> Device:
        """Returns a driver, without touching the device."""

    async def probe(self, context: DeviceContext, listen_s: float) -> Finding | None:
        """Reads the device once while no daemon runs, and writes nothing. It may listen for `listen_s`."""
        return None
