"""Whether there is sun to charge from, with delays against passing clouds."""

from dataclasses import dataclass
from math import inf

from gateway.core.model.moments import Moment
from gateway.core.settings import Charger

# Some cars refuse after about ten pauses, so from this many on each one doubles the delays.
_MANY_PAUSES = 5
_LONGEST_DELAY_S = 3600.0


@dataclass(frozen=True, slots=True)
class SolarState:
    shines: bool = False
    # Since when the surplus has said otherwise without a break.
    turning_since: Moment | None = None


def delay_s(charger: Charger, to_stop: bool, pauses: int) -> float:
    usual_s = charger.stop_delay_s if to_stop else charger.start_delay_s
    return max(usual_s, min(_LONGEST_DELAY_S, usual_s * 2.0 ** min(16, pauses - _MANY_PAUSES)))


def watched(
    sun: SolarState, charger: Charger, is_enough: bool, pauses: int, now: float
) -> tuple[SolarState, float]:
    """And when it will turn, if the surplus stays as it is."""
    if is_enough == sun.shines:
        return SolarState(is_enough), inf
    since = now if sun.turning_since is None else min(now, sun.turning_since)
    turns_at = since + delay_s(charger, sun.shines, pauses)
    return (SolarState(is_enough), inf) if now >= turns_at else (SolarState(sun.shines, since), turns_at)
