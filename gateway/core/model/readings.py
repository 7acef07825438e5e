"""What devices tell the core, and what the core tells them."""

from dataclasses import dataclass
from typing import Literal

PlugState = Literal["no_car", "connected", "charging", "fault"]


@dataclass(frozen=True, slots=True)
class Reading:
    at: float
    plug: PlugState
    power_w: float
    # The set-point that the charger held when it was read.
    offered_a: float
    currents_a: tuple[float, ...] = ()
    voltage_v: float | None = None
    counter_wh: float | None = None
    failsafe_a: float | None = None
    warning: str | None = None
    # It has no meter, so its power is worked out from the set-point.
    is_estimate: bool = False
    # How many phases it has connected, 1 or 3; None unless it can switch them.
    phases: int | None = None


@dataclass(frozen=True, slots=True)
class SwitchReading:
    """From a plug or a relay. A relay measures nothing."""

    # Since when it has been in sight without a break.
    watched_since: float
    power_w: float | None = None
    power_at: float = 0.0
    # It is on although it was switched off.
    overridden: bool = False


@dataclass(frozen=True, slots=True)
class GridReading:
    """Import is positive."""

    at: float
    power_w: float
    currents_a: tuple[float, ...] = ()


@dataclass(frozen=True, slots=True)
class Temperature:
    at: float
    celsius: float


@dataclass(frozen=True, slots=True)
class Offline:
    cause: str


@dataclass(frozen=True, slots=True)
class ChargerCommand:
    state: Literal[
        "offline",
        "fault",
        "no_car",
        "charging",
        "paused",
        "queued",
        "waiting",
        "waking",
        "not_drawing",
        "done",
    ]
    reason: str
    current_a: float = 0.0
    # The charger is not following: write the set-point again at every poll.
    insist: bool = False
    # It has a car that would take power now.
    waiting: bool = False
    # The current is for this many phases, and must not flow on any other number. None leaves them alone.
    phases: int | None = None


@dataclass(frozen=True, slots=True)
class SwitchCommand:
    state: Literal["on", "shed", "curtailed", "idle", "asking", "waiting", "running"]
    reason: str
    off: bool = False
    warning: str | None = None
