"""How much a charge has taken: the charger's own counter where it is credible, else measured power."""

from dataclasses import dataclass, replace

from gateway.core.model.moments import Moment
from gateway.core.model.readings import ChargerReading
from gateway.core.settings import Charger

# Some counters move in steps of 100 Wh.
_COUNTER_STEP_WH = 200.0


@dataclass(frozen=True, slots=True)
class CounterMark:
    """A value of the counter that was believed, with the session's energy from the grid at that moment."""

    at: Moment
    counter_wh: float
    grid_wh: float


@dataclass(frozen=True, slots=True)
class Tally:
    """The energy of a session up to `at`: from the grid, and into the battery."""

    at: Moment
    grid_wh: float = 0.0
    battery_wh: float = 0.0
    # None while the charger is out of sight: then only its counter can tell what has flowed.
    power_w: float | None = None
    counter_wh: float | None = None
    counter_at: Moment = 0.0
    # The part of `grid_wh` that came from power readings since the counter last moved.
    provisional_wh: float = 0.0
    # The share that reached the battery at the last power seen.
    efficiency: float | None = None
    # Where the counter stood before it last jumped to nonsense, in case it comes back.
    before_jump: CounterMark | None = None


def count(tally: Tally, charger: Charger, reading: ChargerReading) -> Tally:
    """Returns the tally after a reading.

    The last power is taken to have held until now. Whenever the charger's counter moves by a credible amount,
    that amount takes the place of what was added up from power since it last moved. The same holds for all
    the time in which it showed nonsense, once it goes on from where it was.
    """
    power_w = tally.power_w or 0.0
    added_wh = power_w * max(0.0, reading.at - tally.at) / 3600
    provisional_wh = tally.provisional_wh + added_wh
    counter_wh = tally.counter_wh
    counter_at = tally.counter_at
    mark = tally.before_jump
    if reading.counter_wh is not None and reading.counter_wh != counter_wh:
        credible_wh = _credible_wh(charger, reading.at - counter_at)
        if counter_wh is not None and 0 < reading.counter_wh - counter_wh <= credible_wh:
            added_wh += reading.counter_wh - counter_wh - provisional_wh
            mark = None
        elif mark and 0 <= reading.counter_wh - mark.counter_wh <= _credible_wh(
            charger, reading.at - mark.at
        ):
            added_wh = max(added_wh, mark.grid_wh + reading.counter_wh - mark.counter_wh - tally.grid_wh)
            mark = None
        elif _has_counted_anew(tally, reading.counter_wh) and reading.counter_wh <= credible_wh:
            added_wh += reading.counter_wh
        elif mark is None and counter_wh:
            mark = CounterMark(counter_at, counter_wh, tally.grid_wh - tally.provisional_wh)
        counter_wh = reading.counter_wh
        counter_at = reading.at
        provisional_wh = 0.0

    efficiency = _efficiency(charger, power_w) if power_w > 0 else tally.efficiency
    battery_share = _efficiency(charger, charger.full_power_w) if efficiency is None else efficiency
    return Tally(
        at=reading.at,
        grid_wh=max(0.0, tally.grid_wh + added_wh),
        battery_wh=max(0.0, tally.battery_wh + added_wh * battery_share),
        power_w=reading.power_w,
        counter_wh=counter_wh,
        counter_at=counter_at,
        provisional_wh=provisional_wh,
        efficiency=efficiency,
        before_jump=mark,
    )


def out_of_sight(tally: Tally) -> Tally:
    """Returns the tally of a charger that has gone silent, whose last power must not be counted on."""
    return replace(tally, power_w=None)


def _credible_wh(charger: Charger, seconds: float) -> float:
    """Returns the most by which a counter can have moved in that time."""
    return 2 * charger.full_power_w * max(0.0, seconds) / 3600 + _COUNTER_STEP_WH


def _has_counted_anew(tally: Tally, counter_wh: float) -> bool:
    """Returns whether a counter of the session has begun again at 0 while the charger was out of sight.

    A charger that restarts does that. A lifetime counter that falls is simply wrong.
    """
    if tally.power_w is not None or tally.counter_wh is None:
        return False
    return 0 < counter_wh < tally.counter_wh <= tally.grid_wh + _COUNTER_STEP_WH


def _efficiency(charger: Charger, power_w: float) -> float:
    return charger.efficiency.battery_w(power_w) / power_w
