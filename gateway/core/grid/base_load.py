"""What the rest of the house draws, from the grid meter: the room under the fuse and a whole-house limit.

The meter and the loads are read at different moments, so their difference is known only within a range. The
estimate moves just as far as that range forces it to. A car's own ramp is thus never taken for the house's.

Each vector has the power in W, then the current of L1, L2 and L3 in A.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import ceil, exp

from gateway.core.model.moments import Moment
from gateway.core.model.readings import GridReading, Offline
from gateway.core.model.reasons import Reason
from gateway.core.settings import Mains

Vector = tuple[float, ...]
ZERO: Vector = (0.0,) * 4

# A load's readings, and the meter's, are this far behind at most.
_ALIGNED_S = 8.0
# Room that comes free is used once it has stayed free this long.
_CALM_S = 30.0
_USUAL_S = 1800.0
# A silent meter's last word counts this long. An excess that has lasted this long is not being cured.
_REMEMBERED_S = 1800.0
_PERSISTS_S = 5.0
_GRAIN: Vector = (50.0, 0.25, 0.25, 0.25)
_PLANNING_GRAIN: Vector = (250.0, 1.0, 1.0, 1.0)
_MOST_KEPT = 400


@dataclass(frozen=True, slots=True)
class Draw:
    """What the controlled loads take together."""

    least: Vector
    most: Vector
    # Also what has been offered, and may be taken at any moment.
    offered: Vector
    # The current of loads whose phase is not known, which `least` leaves out.
    somewhere_a: float = 0.0
    # How much of all that is only presumed: a heater's thermostat may be off.
    presumed: Vector = ZERO


@dataclass(frozen=True, slots=True)
class Standstill:
    """The meter has shown exactly this since then, and the rest of the house draws at least `floor`."""

    since: Moment
    shown: Vector
    floor: Vector
    is_settled: bool = False


@dataclass(frozen=True, slots=True)
class BaseLoad:
    # (until when, the draw then), and the meter's last readings.
    draws: tuple[tuple[Moment, Draw], ...] = ()
    metered: tuple[tuple[Moment, Vector], ...] = ()
    # (when, estimate) of the last while, and their slow mean.
    estimates: tuple[tuple[Moment, Vector], ...] = ()
    usual: Vector = ZERO
    # When a meter that had been heard was last silent.
    silent_at: Moment | None = None
    standstill: Standstill | None = None

    @property
    def base(self) -> Vector:
        return _rounded_up(_each(max, (estimate for _, estimate in self.estimates)), _GRAIN)

    @property
    def planned_base(self) -> Vector:
        return _rounded_up(self.usual, _PLANNING_GRAIN)


def meter_problem(mains: Mains, reading: GridReading | Offline | None, now: float) -> Reason | None:
    """Why the meter cannot be relied on."""
    if not isinstance(reading, GridReading):
        return reading.reason if reading else Reason("meter_not_read")
    return None if 0 <= now - reading.at < mains.stale_s else Reason("meter_stale")


def observe(house: BaseLoad, mains: Mains, reading: GridReading | None, draw: Draw, now: float) -> BaseLoad:
    """`reading` is None while the meter is blind."""
    earlier = house.draws[:-1]
    if house.draws and house.draws[-1][1] != draw:
        # The one before held until now, for all we know.
        earlier += ((now, house.draws[-1][1]),)
    kept_from = now - 2 * _ALIGNED_S - mains.stale_s
    draws = (*(one for one in earlier if kept_from <= one[0] <= now), (now, draw))[-_MOST_KEPT:]
    if reading is None:
        is_recent = bool(house.estimates) and 0 <= now - house.estimates[-1][0] < _REMEMBERED_S
        silent_at = now if is_recent else None
        return BaseLoad(draws, (), house.estimates * is_recent, house.usual, silent_at, house.standstill)
    if house.metered and house.metered[-1][0] == reading.at:
        return replace(house, draws=draws)
    at, shown = reading.at, _vector(mains, reading)
    old = sum(when <= at - _ALIGNED_S for when, _ in house.metered)
    metered = (*(one for one in house.metered[max(0, old - 1) :] if one[0] < at), (at, shown))[-_MOST_KEPT:]
    recent = [one for until, one in draws if until >= at - _ALIGNED_S]
    high = _minus(shown, _each(min, (one.least for one in recent)))
    # Such a load is counted on every phase, so it is taken off the fullest, or it would count twice there.
    fullest_a = max(high[1:]) - min(one.somewhere_a for one in recent)
    high = (high[0], *(min(amps, fullest_a) for amps in high[1:]))
    low = _minus(shown, _each(max, (one.offered for one in recent)))
    still = house.standstill
    if still is None or still.shown != shown:
        still = Standstill(at, shown, _each(min, (low, high)))
    if old:
        # By now the loads have told what they really took when the oldest of these was read.
        taken = _each(max, (one.most for until, one in draws if until >= metered[0][0] - _ALIGNED_S))
        low = _each(max, (low, _minus(_each(min, (vector for _, vector in metered)), taken)))
    before = house.estimates[-1][1] if house.estimates else high
    # A frozen meter would make every rise of our own loads look like export, so only a new value frees room.
    estimate = _each(max, (still.floor, _each(min, (high, _each(max, (low, before))))))
    if not still.is_settled and abs(at - still.since) > 2 * _ALIGNED_S:
        still = replace(still, floor=estimate, is_settled=True)
    estimates = (*(one for one in house.estimates if at - _CALM_S < one[0] < at), (at, estimate))[
        -_MOST_KEPT:
    ]
    kept = exp(-abs(at - house.metered[-1][0]) / _USUAL_S) if house.metered else float(house.usual != ZERO)
    usual = tuple(kept * old + (1 - kept) * new for old, new in zip(house.usual, estimate, strict=True))
    return BaseLoad(draws, metered, estimates, usual, house.silent_at, still)


def is_steady(house: BaseLoad, now: float) -> bool:
    """Whether the meter has been back for long enough to raise the chargers."""
    return house.silent_at is None or abs(now - house.silent_at) >= _CALM_S


def base_within(house: BaseLoad, allowed: Vector) -> Vector:
    """While the meter stays above what is allowed, nothing that is only presumed is counted on."""
    if not house.metered:
        return house.base
    earlier = sum(at <= house.metered[-1][0] - _PERSISTS_S for at, _ in house.metered)
    lasting = _each(min, (shown for _, shown in house.metered[earlier - 1 :])) if earlier else ZERO
    parts = zip(house.base, house.draws[-1][1].presumed, lasting, allowed, strict=True)
    return tuple(base + presumed * (shown > most) for base, presumed, shown, most in parts)


def headroom(house: BaseLoad, allowed: Vector) -> Vector:
    """What the meter itself shows to be free, less the rises that it may not have seen yet."""
    at, shown = house.metered[-1]
    before = _each(min, (one.offered for until, one in house.draws if until >= at - _ALIGNED_S))
    return _minus(_minus(allowed, shown), _minus(house.draws[-1][1].offered, before))


def total(vectors: Iterable[Vector]) -> Vector:
    return tuple(map(sum, zip(ZERO, *vectors, strict=True)))


def _vector(mains: Mains, reading: GridReading) -> Vector:
    """With one phase, every load is on it. A meter that shows too few has the import counted on each."""
    currents_a = reading.currents_a
    if len(currents_a) < mains.phases:
        currents_a = (reading.power_w / mains.voltage_v,)
    return (reading.power_w, *(currents_a if len(currents_a) == mains.phases == 3 else [max(currents_a)] * 3))


def _each(choose: Callable[[Vector], float], vectors: Iterable[Vector]) -> Vector:
    return tuple(map(choose, zip(*vectors, strict=True)))


def _minus(left: Vector, right: Vector) -> Vector:
    return tuple(one - other for one, other in zip(left, right, strict=True))


def _rounded_up(vector: Vector, grains: Vector) -> Vector:
    return tuple(ceil(value / grain - 1e-6) * grain for value, grain in zip(vector, grains, strict=True))
