"""Estimating the base load: what the house draws apart from the loads that the gateway controls.

The controlled loads may have what the base load leaves under the main fuse (see `capacity.py`). In principle,

    base load = what the grid meter shows - what the controlled loads draw

But the meter and the loads are read at different moments, up to 8 s apart. While a car changes its current,
the subtraction would blame the change on the house, and the gateway would chase its own commands. So each
reading of the meter gives a range:

    at least:  the meter - the most that the loads were offered in the last 8 s
    at most:   the meter - the least that they drew in the last 8 s

The estimate stays where it is if it lies in that range, and otherwise moves to the range's nearer end.

An example on one phase, with a fuse of 25 A, of which 24 A may be used:

    What happens                                Meter  Car, last 8 s  Range      Estimate  Left for the car
    The house draws 4 A, and the car 10 A       14 A   10 A           4 A        4 A       20 A
    The car rises to 16 A; the meter is first   20 A   10 to 16 A     4 to 10 A  4 A       20 A
    Later, an oven adds 8 A                     28 A   16 A           12 A       12 A      12 A, at once
    Later, with the car at 12 A, it goes off    16 A   12 A           4 A        4 A       20 A, after 30 s

Five more rules keep the estimate true, or on the safe side:

- The gateway acts on the highest estimate of the last 30 s, so it cuts at once and raises late.
- A car may take less than it is offered, and the gap could hide a rise of the house for good. So once the
  loads have reported what they really drew, the range is narrowed with that (`_confirmed_minimum`).
- A frozen meter would make a rising car look like a falling house. So the estimate cannot keep falling while
  the meter repeats exactly the same values (`Unchanged`). Once `meter_check.py` has found the meter out, the
  estimate goes back to what it was when the values last moved (`forget_since_freeze`).
- A load that comes into sight, or whose start is noticed, gets a claim of its own. Its draw is then taken out
  of the estimates so far, or it would count twice (`_hand_over`).
- When the meter goes silent, the last estimates are kept for 30 minutes (`_without_meter`).

All of this is done for the power and for the current on each phase alike: a `Flow` holds the four numbers.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import ceil, exp

from gateway.core.grid.flow import NO_FLOW, Flow, highest, lowest, total
from gateway.core.model.moments import Moment
from gateway.core.model.readings import GridReading, Offline
from gateway.core.model.reasons import Reason
from gateway.core.settings import Mains

# The most by which a reading, of a load or of the meter, lags behind the truth.
_MAX_LAG_S = 8.0
# Capacity that comes free is used once it has stayed free this long.
_RAISE_DELAY_S = 30.0
# The time constant of the slow mean that plans are made with.
_MEAN_OVER_S = 1800.0
_KEEP_WHILE_SILENT_S = 1800.0
# An overload that has lasted this long is not being cured by the cuts made so far.
_LASTING_OVERLOAD_S = 5.0
# Every charger that works has been read by this long after the start.
_START_S = 60.0
# Bounds the memory, however fast the readings come.
_MAX_SAMPLES = 400


@dataclass(frozen=True, slots=True)
class Draw:
    """What controlled loads draw, as far as that is known. `draw.py` works it out."""

    least: Flow
    most: Flow
    # Like `most`, but with all that they have been offered, which they may take at any moment.
    offered: Flow
    # The current of loads whose phase is not known. `least` cannot put it on any phase, and leaves it out.
    unknown_phase_a: float = 0.0
    # The part that is presumed and not measured: a heater is switched on, but its thermostat may be off.
    presumed: Flow = NO_FLOW
    # What is measured of each load that has a claim of its own. Any other load's draw looks like base load.
    claimed: Mapping[str, Flow] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class PastDraw:
    until: Moment
    draw: Draw


@dataclass(frozen=True, slots=True)
class Sample:
    at: Moment
    flow: Flow


@dataclass(frozen=True, slots=True)
class Unchanged:
    """The meter has shown exactly `shown` for a while, so it may be frozen."""

    since: Moment
    shown: Flow
    # The estimate may not fall below this until the meter shows something else.
    floor: Flow
    # The floor begins as the low end of the range. Once all lags have passed, it is fixed at the estimate.
    is_floor_fixed: bool = False


@dataclass(frozen=True, slots=True)
class BaseLoad:
    """The estimate, and the recent history that the next one needs. Each history has its newest item last."""

    draws: tuple[PastDraw, ...] = ()
    readings: tuple[Sample, ...] = ()
    # Those of the last 30 s.
    estimates: tuple[Sample, ...] = ()
    mean: Flow = NO_FLOW
    # When a meter that had been heard was last silent.
    silent_at: Moment | None = None
    unchanged: Unchanged | None = None
    # The estimate of the power when the meter's power last moved, and that of the currents when they did.
    when_last_moved: Flow = NO_FLOW
    started_at: Moment | None = None

    @property
    def recent_peak(self) -> Flow:
        """The base load to act on now. It is rounded up, so that noise does not move the set-points."""
        return _round_up(highest([estimate.flow for estimate in self.estimates]), to_w=50.0, to_a=0.25)

    @property
    def for_planning(self) -> Flow:
        """The base load to expect in the coming hours."""
        return _round_up(self.mean, to_w=250.0, to_a=1.0)

    @property
    def latest_draw(self) -> Draw:
        return self.draws[-1].draw


def find_meter_problem(mains: Mains, reading: GridReading | Offline | None, now: float) -> Reason | None:
    """Returns why the meter cannot be relied on, or None if it can."""
    if reading is None:
        return Reason("meter_not_read")
    if isinstance(reading, Offline):
        return reading.reason
    return None if 0 <= now - reading.at < mains.stale_s else Reason("meter_stale")


def update_base_load(
    before: BaseLoad, mains: Mains, reading: GridReading | None, draw: Draw, now: float
) -> BaseLoad:
    """Returns the base load after a reading of the meter, which is None while the meter has a problem."""
    if before.started_at is None:
        before = replace(before, started_at=now)
    if reading and before.estimates:
        before = _hand_over(before, to_flow(mains, reading), draw)
    draws = _record_draw(before.draws, draw, mains, now)
    if reading is None:
        return _without_meter(before, draws, now)
    if before.readings and before.readings[-1].at == reading.at:
        return replace(before, draws=draws)
    meter = Sample(reading.at, to_flow(mains, reading))
    readings = record_reading(before.readings, meter)

    # 1. Find the range in which the base load must lie.
    recent_draws = _draws_around(draws, meter.at)
    at_least = meter.flow - highest([recent.offered for recent in recent_draws])
    at_most = _possible_maximum(meter.flow, recent_draws)

    # 2. If the meter shows new values, it is not frozen, and the floor starts anew from this range.
    unchanged = before.unchanged
    if unchanged is None or unchanged.shown != meter.flow:
        unchanged = Unchanged(meter.at, meter.flow, floor=lowest([at_least, at_most]))

    # 3. With 8 s of readings, narrow the range by what the loads really drew.
    if before.readings and before.readings[0].at <= meter.at - _MAX_LAG_S:
        at_least = highest([at_least, _confirmed_minimum(readings, draws)])

    # 4. Move the estimate into the range, but not below the floor. The very first one is the range's top.
    estimate = before.estimates[-1].flow if before.estimates else at_most
    estimate = highest([at_least, estimate])
    estimate = lowest([at_most, estimate])
    estimate = highest([unchanged.floor, estimate])
    # Once both the meter's lag and the loads' have passed, the estimate has settled, and is the floor itself.
    if not unchanged.is_floor_fixed and abs(meter.at - unchanged.since) > 2 * _MAX_LAG_S:
        unchanged = replace(unchanged, floor=estimate, is_floor_fixed=True)

    newest = Sample(meter.at, estimate)
    return BaseLoad(
        draws=draws,
        readings=readings,
        estimates=_record_estimate(before.estimates, newest),
        mean=_update_mean(before, newest),
        silent_at=before.silent_at,
        unchanged=unchanged,
        when_last_moved=_estimate_when_last_moved(before, meter.flow, estimate),
        started_at=before.started_at,
    )


def forget_since_freeze(base_load: BaseLoad, now: float) -> BaseLoad:
    """Returns the base load without what was inferred from frozen values.

    Each cut of a car that the meter missed has looked like a rise of the house, and would keep the car off.
    """
    if not base_load.estimates:
        return base_load
    return replace(base_load, estimates=(Sample(now, base_load.when_last_moved),))


def is_meter_steady(base_load: BaseLoad, now: float) -> bool:
    """Returns whether the meter has been back for long enough to raise the chargers."""
    return base_load.silent_at is None or abs(now - base_load.silent_at) >= _RAISE_DELAY_S


def assume_base_load(base_load: BaseLoad, allowed: Flow) -> Flow:
    """Returns the base load to subtract from what is allowed: the recent peak, and more in an overload.

    A heater with no meter is presumed to draw its rating. If its thermostat is off, that power is really the
    house's, and the estimate is too low by as much. So wherever the meter has stayed above `allowed` for 5 s,
    what was only presumed counts as base load.
    """
    peak = base_load.recent_peak
    if not base_load.readings:
        return peak
    lasting = _lasting_flow(base_load.readings)
    presumed = base_load.latest_draw.presumed
    power_w = peak.power_w
    if lasting.power_w > allowed.power_w:
        power_w += presumed.power_w
    currents_a = list(peak.currents_a)
    for phase in range(3):
        if lasting.currents_a[phase] > allowed.currents_a[phase]:
            currents_a[phase] += presumed.currents_a[phase]
    return Flow(power_w, tuple(currents_a))


def measure_headroom(base_load: BaseLoad, allowed: Flow) -> Flow:
    """Returns what the meter itself shows to be free, less the raised offers that it may not have seen yet.

    This does not depend on the estimate, so a wrong estimate cannot raise a load into an overload.
    """
    meter = base_load.readings[-1]
    offered_then = lowest([draw.offered for draw in _draws_around(base_load.draws, meter.at)])
    raised_since = base_load.latest_draw.offered - offered_then
    return allowed - meter.flow - raised_since


def to_flow(mains: Mains, reading: GridReading) -> Flow:
    """Returns the reading with a current for each of three phases.

    If the meter shows too few currents, the whole import counts on every phase. In a house with one phase,
    its current stands for all three, since every load is on it.
    """
    currents_a = reading.currents_a
    if len(currents_a) < mains.phases:
        currents_a = (reading.power_w / mains.voltage_v,)
    if len(currents_a) == mains.phases == 3:
        return Flow(reading.power_w, tuple(currents_a))
    return Flow(reading.power_w, (max(currents_a),) * 3)


def _hand_over(before: BaseLoad, meter: Flow, draw: Draw) -> BaseLoad:
    """Returns the base load without the draw of the loads that have just got a claim of their own.

    No estimate falls by more than those loads draw, so that the other loads gain nothing by it. None falls
    below what the meter leaves for the house, since it may not have held that draw at all.
    """
    handed_over = [flow for name, flow in draw.claimed.items() if name not in before.latest_draw.claimed]
    if not handed_over:
        return before
    at_most = _possible_maximum(meter, [draw])

    def lowered(estimate: Flow) -> Flow:
        return highest([estimate - total(handed_over), lowest([estimate, at_most])])

    return replace(
        before,
        estimates=tuple(Sample(estimate.at, lowered(estimate.flow)) for estimate in before.estimates),
        unchanged=before.unchanged and replace(before.unchanged, floor=lowered(before.unchanged.floor)),
        when_last_moved=lowered(before.when_last_moved),
    )


def _draws_around(draws: Sequence[PastDraw], read_at: float) -> list[Draw]:
    """Returns the draws that a reading of the meter at that time may have seen, given the lags."""
    return [past.draw for past in draws if past.until >= read_at - _MAX_LAG_S]


def _possible_maximum(meter: Flow, recent_draws: Sequence[Draw]) -> Flow:
    """Returns the most that the base load can be: the meter less the least that the loads drew."""
    at_most = meter - lowest([draw.least for draw in recent_draws])
    # A load whose phase is not known is still in `at_most`, and will also be counted on every phase when the
    # capacity is shared. Take it off the fullest phase, or it would count twice there. No other phase can
    # then be fuller than that, since the load may be on any of them.
    fullest_a = max(at_most.currents_a) - min(draw.unknown_phase_a for draw in recent_draws)
    return Flow(at_most.power_w, tuple(min(amps, fullest_a) for amps in at_most.currents_a))


def _confirmed_minimum(readings: Sequence[Sample], draws: Sequence[PastDraw]) -> Flow:
    """Returns the lowest reading of the last 8 s, less the most that the loads really drew around then.

    The oldest of those readings is so old that the loads have by now reported what they drew at that time.
    """
    most_drawn = highest([draw.most for draw in _draws_around(draws, readings[0].at)])
    return lowest([reading.flow for reading in readings]) - most_drawn


def _lasting_flow(readings: Sequence[Sample]) -> Flow:
    """Returns the least that the meter has shown throughout the last 5 s, or nothing if it is too new."""
    older_count = sum(reading.at <= readings[-1].at - _LASTING_OVERLOAD_S for reading in readings)
    if older_count == 0:
        return NO_FLOW
    return lowest([reading.flow for reading in readings[older_count - 1 :]])


def _estimate_when_last_moved(before: BaseLoad, shown: Flow, estimate: Flow) -> Flow:
    """Returns the new estimate for a part of the reading that has moved, and otherwise the kept one."""
    if before.unchanged is None:
        return estimate
    shown_before = before.unchanged.shown
    kept = before.when_last_moved
    return Flow(
        kept.power_w if shown.power_w == shown_before.power_w else estimate.power_w,
        kept.currents_a if shown.currents_a == shown_before.currents_a else estimate.currents_a,
    )


def _without_meter(before: BaseLoad, draws: tuple[PastDraw, ...], now: float) -> BaseLoad:
    """Returns the base load while the meter is silent: no readings, and the last estimates for a while."""
    is_recent = bool(before.estimates) and 0 <= now - before.estimates[-1].at < _KEEP_WHILE_SILENT_S
    if is_recent:
        return replace(before, draws=draws, readings=(), silent_at=now)
    # The estimates are too old now. When the meter is back it starts afresh, as at the daemon's own start.
    return replace(before, draws=draws, readings=(), estimates=(), silent_at=None)


def _record_draw(draws: tuple[PastDraw, ...], draw: Draw, mains: Mains, now: float) -> tuple[PastDraw, ...]:
    """Adds the present draw, and drops those that no usable reading of the meter can have seen."""
    earlier = draws[:-1]
    if draws and draws[-1].draw != draw:
        # For all we know, the previous draw held until now.
        earlier += (PastDraw(now, draws[-1].draw),)
    keep_from = now - 2 * _MAX_LAG_S - mains.stale_s
    kept = [past for past in earlier if keep_from <= past.until <= now]
    return (*kept, PastDraw(now, draw))[-_MAX_SAMPLES:]


def record_reading(readings: tuple[Sample, ...], newest: Sample) -> tuple[Sample, ...]:
    """Adds the reading, and keeps those of the last 8 s with the one before them."""
    older_count = sum(reading.at <= newest.at - _MAX_LAG_S for reading in readings)
    kept = [reading for reading in readings[max(0, older_count - 1) :] if reading.at < newest.at]
    return (*kept, newest)[-_MAX_SAMPLES:]


def _record_estimate(estimates: tuple[Sample, ...], newest: Sample) -> tuple[Sample, ...]:
    """Adds the estimate, and keeps those of the last 30 s."""
    kept = [estimate for estimate in estimates if newest.at - _RAISE_DELAY_S < estimate.at < newest.at]
    return (*kept, newest)[-_MAX_SAMPLES:]


def _update_mean(before: BaseLoad, estimate: Sample) -> Flow:
    """Returns the exponential mean of the estimates. It skips a meter's silence."""
    if before.mean == NO_FLOW or abs(estimate.at - (before.started_at or 0.0)) < _START_S:
        old_weight = 0.0  # there is no mean yet, or it may hold a car whose charger had not been read
    elif before.readings:
        old_weight = exp(-abs(estimate.at - before.readings[-1].at) / _MEAN_OVER_S)
    else:
        old_weight = 1.0  # the first reading after a silence covers no time

    def blend(old: float, new: float) -> float:
        return old_weight * old + (1 - old_weight) * new

    currents_a = tuple(map(blend, before.mean.currents_a, estimate.flow.currents_a))
    return Flow(blend(before.mean.power_w, estimate.flow.power_w), currents_a)


def _round_up(flow: Flow, to_w: float, to_a: float) -> Flow:
    currents_a = tuple(ceil(amps / to_a - 1e-6) * to_a for amps in flow.currents_a)
    return Flow(ceil(flow.power_w / to_w - 1e-6) * to_w, currents_a)
