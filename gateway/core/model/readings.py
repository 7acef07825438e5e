"""What devices tell the core, and what the core tells them."""

from dataclasses import dataclass
from typing import Literal

from gateway.core.model.moments import Moment
from gateway.core.model.reasons import Reason

PlugState = Literal["no_car", "connected", "charging", "fault"]


@dataclass(frozen=True, slots=True)
class ChargerReading:
    at: Moment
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
    watched_since: Moment
    power_w: float | None = None
    power_at: Moment = 0.0
    # It is on although it was switched off.
    overridden: bool = False
    # What a plug last said of itself.
    is_on: bool | None = None


@dataclass(frozen=True, slots=True)
class GridReading:
    """Import is positive."""

    at: Moment
    power_w: float
    currents_a: tuple[float, ...] = ()


@dataclass(frozen=True, slots=True)
class Temperature:
    at: Moment
    celsius: float


@dataclass(frozen=True, slots=True)
class Offline:
    # In the driver's own words.
    cause: str

    @property
    def reason(self) -> Reason:
        return Reason("offline", {"cause": self.cause})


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
    reason: Reason
    current_a: float = 0.0
    # The charger is not following: write the set-point again at every poll.
    insist: bool = False
    # It has a car that would take power now.
    waiting: bool = False
    # The current is for this many phases, and must not flow on any other number. None leaves them alone.
    phases: int | None = None
    # Why it does not follow the policy that was asked for.
    fallback: Reason | None = None
    # What the owner should know besides.
    warning: Reason | None = None


@dataclass(frozen=True, slots=True)
class SwitchCommand:
    state: Literal["on", "shed", "curtailed", "idle", "asking", "waiting", "running"]
    reason: Reason
    off: bool = False
    warning: Reason | None = None
    # The appliance may have got its power back unseen. The cut may be kept up, but not made anew.
    may_be_running: bool = False
