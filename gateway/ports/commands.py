"""What the owner can ask for. The command line, the page, Home Assistant and a button all send these."""

from dataclasses import dataclass
from datetime import datetime, time
from typing import Literal

from gateway.core.settings import Policy


@dataclass(frozen=True)
class Energy:
    """So much more in the battery."""

    energy_wh: float


@dataclass(frozen=True)
class Level:
    """The battery filled to this share of its size."""

    share: float


Amount = Energy | Level


@dataclass(frozen=True)
class SetTarget:
    """For the car that is plugged in, or else for the next. What is None stays as it is."""

    load: str
    amount: Amount | None = None
    # A time of day means its next occurrence, and a date with no offset is in the home's zone.
    by: time | datetime | None = None
    # The battery's level now, and its size.
    level: float | None = None
    battery_wh: float | None = None


@dataclass(frozen=True)
class SetUsual:
    """The target that a plug-in starts with on some weekdays (0 is Monday). What is None stays as it is."""

    load: str
    days: frozenset[int]
    # "none" is a day with no trip, and "default" goes back to the config's target.
    amount: Amount | Literal["none", "default"] | None = None
    by: time | None = None
    # The battery's level at the plug-in.
    level: float | None = None


@dataclass(frozen=True)
class SetPolicy:
    load: str
    # None goes back to the config's.
    policy: Policy | None


@dataclass(frozen=True)
class RequestStart:
    """Asks for an appliance's start before it is switched on."""

    load: str


@dataclass(frozen=True)
class RunNow:
    """Takes a load out of admission control, DDLS, PDR and waiting. Limits still hold."""

    load: str
    # For a heater. None means two hours, or longer if it is already out for longer.
    lasts_s: float | None = None


@dataclass(frozen=True)
class OptOut:
    """Takes an appliance or a heater out of the operator's programmes until midnight."""

    load: str


@dataclass(frozen=True)
class Resume:
    """Undoes RunNow and OptOut."""

    load: str


Command = SetTarget | SetUsual | SetPolicy | RequestStart | RunNow | OptOut | Resume
