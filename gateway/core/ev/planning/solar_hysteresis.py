"""Whether there is a surplus to charge from, with delays against passing clouds."""

from dataclasses import dataclass
from math import inf

from gateway.core.model.moments import Moment
from gateway.core.settings import Charger

# Some cars refuse after about ten pauses, so beyond this many each one doubles the delays.
_MANY_PAUSES = 5
_LONGEST_DELAY_S = 3600.0


@dataclass(frozen=True, slots=True)
class SolarState:
    has_surplus: bool = False
    # Since when the readings have said otherwise without a break.
    changing_since: Moment | None = None


def delay_s(charger: Charger, to_stop: bool, pauses: int) -> float:
    """Returns how long a change of the surplus must last before the car starts, or stops."""
    usual_s = charger.stop_delay_s if to_stop else charger.start_delay_s
    doubled_s = usual_s * 2.0 ** min(16, pauses - _MANY_PAUSES)
    return max(usual_s, min(_LONGEST_DELAY_S, doubled_s))


def update_solar_state(
    state: SolarState, charger: Charger, is_enough: bool, pauses: int, now: float
) -> tuple[SolarState, float]:
    """Returns the state after a reading of the surplus, and when it will change if the surplus stays so."""
    if is_enough == state.has_surplus:
        return SolarState(is_enough), inf
    since = now if state.changing_since is None else min(now, state.changing_since)
    changes_at = since + delay_s(charger, state.has_surplus, pauses)
    if now >= changes_at:
        return SolarState(is_enough), inf
    return SolarState(state.has_surplus, since), changes_at
