"""The settings of the house and its loads, as the core sees them. `gateway.config` builds them."""

from dataclasses import dataclass, field
from datetime import time, tzinfo
from typing import Literal, get_args

from gateway.core.ev.efficiency import TYPICAL_CAR, Efficiency
from gateway.core.limits.contract import Contract
from gateway.core.programs.pdr import PdrTerms
from gateway.core.programs.tickets import Program
from gateway.core.switched.cycles import Detection

Policy = Literal["threshold", "fastest", "cheapest", "solar"]
POLICIES: tuple[Policy, ...] = get_args(Policy)


@dataclass(frozen=True, slots=True)
class Taper:
    """From the level `start` on, the most that the battery takes falls linearly, to `end_w` when full."""

    start: float = 0.9
    end_w: float = 1400.0


@dataclass(frozen=True, slots=True)
class Battery:
    """A battery and its level (0 to 1) when the target's energy begins to count."""

    capacity_wh: float
    level: float


@dataclass(frozen=True, slots=True)
class Usual:
    """The target that a car gets when nobody sets one: that energy, by that time of day."""

    energy_wh: float
    by: time
    battery: Battery | None = None


@dataclass(frozen=True, slots=True)
class PhaseSwitch:
    """The charger can switch between one and three phases."""

    # How long no current flows at a switch, and the least time from one switch to the next.
    pause_s: float = 60.0
    spacing_s: float = 300.0
    # The guarantee may use one phase under a limit that is too low for three.
    when_limited: bool = False


@dataclass(frozen=True, slots=True)
class Charger:
    name: str
    phases: int = 3
    voltage_v: float = 230.0
    min_current_a: float = 6.0
    max_current_a: float = 16.0
    step_a: float = 1.0
    efficiency: Efficiency = TYPICAL_CAR
    policy: Policy = "threshold"
    min_pause_s: float = 300.0
    min_run_s: float = 300.0
    # The car is planned to be ready this long before its deadline.
    margin_s: float = 900.0
    battery_wh: float | None = None
    taper: Taper | None = None
    usual: Usual | None = None
    failsafe_a: float = 0.0
    # How long the device keeps a set-point once it no longer hears from the gateway.
    watchdog_s: float = float("inf")
    in_ddls: bool = False
    max_wait_s: float = float("inf")
    pdr: PdrTerms | None = None
    # The phases that it is on, in the order of its own; none if that is not known.
    lines: tuple[int, ...] = ()
    phase_switch: PhaseSwitch | None = None
    # How long a surplus must last before a solar charge starts, and a lack of it before it stops.
    start_delay_s: float = 120.0
    stop_delay_s: float = 300.0
    # Where cars share too little, those with a higher number come first.
    priority: int = 0

    @property
    def may_wait(self) -> bool:
        """Whether its policy puts charging off, for cheap hours or for the sun."""
        return self.policy in ("cheapest", "solar")

    @property
    def full_power_w(self) -> float:
        return self.phases * self.voltage_v * self.max_current_a


@dataclass(frozen=True, slots=True)
class Heater:
    """Also an air conditioner or a heat pump: a load with a thermostat of its own."""

    name: str
    power_w: float
    min_pause_s: float = 0.0
    min_run_s: float = 0.0
    pdr: PdrTerms | None = None
    # Outside these temperatures it sits PDR out.
    comfort_c: tuple[float, float] | None = None
    lines: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class Appliance:
    name: str
    # Its peak power and the length of a cycle, until its own cycles have been seen.
    power_w: float = 2200.0
    duration_s: float = 7200.0
    program: Program | None = None
    max_wait_s: float = 4 * 3600.0
    # A "wait" that comes later than this would cut into the cycle, and is ignored.
    answer_s: float = 60.0
    detection: Detection = field(default_factory=Detection)
    metered: bool = True
    # Whether it goes on with its programme after a cut, and whether a limit may cut it while it runs.
    resumes: bool = True
    interruptible: bool = False
    # How long its switch is sure to stay off without the gateway.
    stays_off_s: float = 0.0
    lines: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class Mains:
    """The house's connection, where it has a grid meter."""

    # On each phase: the fuse less a reserve.
    usable_a: float = float("inf")
    # On each phase: what the chargers share while the meter is silent.
    safe_a: float = 6.0
    phases: int = 3
    voltage_v: float = 230.0
    stale_s: float = 15.0
    # Whether the contract's limits are for the whole house.
    covered: bool = False


@dataclass(frozen=True, slots=True)
class Feed:
    """Fixed bounds on the controlled loads, which need no meter."""

    # On each phase: for all of them together, and for the cars that use fewer than three phases.
    max_a: float = float("inf")
    unbalanced_a: float = float("inf")
    voltage_v: float = 230.0


@dataclass(frozen=True, slots=True)
class Home:
    zone: tzinfo
    contract: Contract | None = None
    chargers: tuple[Charger, ...] = ()
    heaters: tuple[Heater, ...] = ()
    appliances: tuple[Appliance, ...] = ()
    mains: Mains | None = None
    # Whether it has a source of limits, such as an operator or a contact.
    can_be_limited: bool = True
    feed: Feed | None = None

    @property
    def is_shared(self) -> bool:
        """Whether several chargers share the connection, so that their cars need one plan."""
        return len(self.chargers) > 1

    @property
    def phase_voltage_v(self) -> float | None:
        """The voltage by which a power becomes a current. None if no bound is on the current."""
        bound = self.mains or self.feed
        return bound.voltage_v if bound else None

    @property
    def has_worst_case(self) -> bool:
        """Whether the limits that may come are bounded: by a contract, or because nobody can send any."""
        return self.contract is not None or not self.can_be_limited

    def charger(self, name: str) -> Charger:
        return next(charger for charger in self.chargers if charger.name == name)
