"""What was known about the clock when a state was saved."""

from dataclasses import dataclass

from gateway.core.model.moments import Moment


@dataclass(frozen=True, slots=True)
class Doubt:
    cause: str
    # The host's uptime at which the system's clock is believed anyway.
    until_uptime_s: float
    # Other times that it may be, in seconds from the one in use.
    others_s: tuple[float, ...] = ()
    # After a power cut of unknown length, it may be any time later too.
    open_ended: bool = False


@dataclass(frozen=True, slots=True)
class Stamp:
    at: Moment
    boot: str
    uptime_s: float
    # This host has a time service that says when it has set the clock.
    has_service: bool = False
    doubt: Doubt | None = None
    # How far the system's clock stood from the time in use.
    system_s: float = 0.0
