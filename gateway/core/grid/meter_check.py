"""Checking that a grid meter which answers also measures: it must follow the chargers' changes of power.

A quiet house and a frozen meter look alike, until a car changes its current. So each change that the chargers
measure is a test, which a healthy meter passes by moving too. When a test is needed and no change comes by
itself, `nudge.py` makes one. There are two ways to fail:

- **Frozen.** The power, or the currents, stood exactly still through a change, and for 30 s after it. Those
  30 s are for a house whose own change happened to cancel ours. The verdict ends when the values move.
- **Not following.** The power moves, but not with the chargers. Each change that it misses adds one to a
  count of doubt, and each that it follows takes one off. The verdict comes when the count is at its top,
  and stands until the meter has proved itself (`meter_proof.py`) in retests (`retest.py`).

Values that stand still for 45 minutes also count as frozen, if they hold a car too low to test them.

An example, with a meter that is read every second:

    Time   What happens                                    Car   Meter  Verdict
    0 s    The meter freezes                               16 A  20 A
    40 s   It has stood still for long, so a nudge begins  14 A  20 A
    50 s   It has missed that change. The nudge ends       16 A  20 A
    80 s   It has still not moved                          6 A   20 A   frozen

A home battery, or an inverter with an export limit, hides our changes from a healthy meter. So a change is
not held against a meter whose power moves and shows no import. Such a house is far from its fuse.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

from gateway.core.grid.base_load import Sample, record_reading, to_flow
from gateway.core.grid.flow import Flow
from gateway.core.grid.meter_proof import Proof, demand_proof, note_failure, note_pass, renew_if_due
from gateway.core.model.moments import Moment
from gateway.core.model.readings import GridReading
from gateway.core.model.reasons import Reason
from gateway.core.settings import Mains

# The least changes that must show on a coarse meter: one with steps of 100 W, and one with whole amps.
LEAST_CHANGE_A = 0.8
_LEAST_CHANGE_FOR_CURRENTS_A = 1.5
# The meter has followed a change if it has moved the same way by this share of it.
_FOLLOWED_SHARE = 0.4
# It has shown the change in its true size if it is off by no more than this share, or than a coarse step.
_SIZE_TOLERANCE = 0.25
_COARSE_STEP_W = 100.0
# A reading that is taken this long after a change must show it.
_MUST_SHOW_AFTER_S = 10.0
# A change that takes longer than this is a drift, and no test.
_WINDOW_S = 20.0
_FROZEN_AFTER_MISS_S = 30.0
# Longer than a recorded house stands still above 9 A, even when rounded to 100 W and whole amps.
_STILL_UNDER_LOAD_S = 2700.0
_IMPLAUSIBLE_AFTER_S = 8.0
_MOST_DOUBT = 4
# A home battery holds the meter this close to zero.
_NEAR_ZERO_W = 150.0
# A meter that fails again within this time of its recovery is distrusted for at least this long.
_RELAPSE_S = 900.0


@dataclass(frozen=True, slots=True)
class ChargerLoad:
    """What the chargers draw together."""

    # Of those that measure it. The current is the sum of what each draws on one of its phases.
    power_w: float = 0.0
    current_a: float = 0.0
    # What those with no meter are presumed to draw, and how many do not answer.
    presumed_w: float = 0.0
    silent_count: int = 0
    # The least room that a car needs to start, or to rise from its lowest current. It is 0 if none does.
    waiting_a: float = 0.0

    def is_comparable_to(self, other: "ChargerLoad") -> bool:
        """Returns whether the two differ only in what was measured. Any other change spoils a test."""
        return (self.presumed_w, self.silent_count) == (other.presumed_w, other.silent_count)


@dataclass(frozen=True, slots=True)
class Stillness:
    """For how long one part of the reading, the power or the currents, has been exactly the same."""

    since: Moment = 0.0
    repeats: int = 0
    # When it was first found to have stood still through a change.
    missed_at: Moment | None = None


@dataclass(frozen=True, slots=True)
class Window:
    """A short time in which a change of the chargers is compared with the meter's movement."""

    opened_at: Moment
    load_before: ChargerLoad
    # They begin up to 8 s before the window, since the meter may be ahead of the chargers.
    readings: tuple[Sample, ...]
    # When the chargers' load was first seen to differ from `load_before`, and what it was then.
    changed_at: Moment | None = None
    load_after: ChargerLoad = ChargerLoad()


@dataclass(frozen=True, slots=True)
class MeterCheck:
    # Those of the last 8 s, with the newest last. There are none while the meter is silent.
    readings: tuple[Sample, ...] = ()
    # The newest reading, which outlasts a silence.
    shown: Flow | None = None
    power: Stillness = Stillness()
    currents: Stillness = Stillness()
    window: Window | None = None
    # It begins at 1, since the meter has yet to follow a change.
    doubt: int = 1
    proof: Proof = field(default_factory=Proof)
    # Throughout the last 8 s. Such a meter sees the sun, or has lost sight of the chargers.
    shows_less_than_chargers: bool = False
    # The verdict.
    problem: Reason | None = None
    # After a relapse, the problem stands at least until then.
    held_until: Moment = 0.0
    recovered_at: Moment | None = None

    @property
    def shows_import(self) -> bool:
        return self.shown is not None and self.shown.power_w > _NEAR_ZERO_W

    @property
    def is_not_following(self) -> bool:
        return self.problem is not None and self.problem.code == "meter_not_following"


def check_meter(
    before: MeterCheck, mains: Mains, reading: GridReading | None, load: ChargerLoad, now: float
) -> MeterCheck:
    """Returns the check after a reading, which is None while the meter is silent."""
    if reading is None:
        return replace(before, readings=(), window=None)
    check = before
    if not check.readings or check.readings[-1].at != reading.at:
        check = _note_reading(check, Sample(reading.at, to_flow(mains, reading)), load)
    window = _update_window(check, mains, load, now)
    if judged := _judge_change(check, window, mains, load):
        check = replace(judged, window=Window(now, load, check.readings))
    else:
        check = replace(check, window=window)
        # While a change is being judged, the meter may just be behind.
        if window.changed_at is None and not check.problem:
            check = _renew_proof(check, now)
    if _keeps_car_off_for_long(check, mains, load):
        check = replace(check, power=_note_miss(check.power, reading.at))
    return _give_verdict(check, reading.at, now)


def _note_reading(check: MeterCheck, meter: Sample, load: ChargerLoad) -> MeterCheck:
    """Records a new reading, and which of its parts have moved."""

    def update(stillness: Stillness, is_same: bool) -> Stillness:
        return replace(stillness, repeats=stillness.repeats + 1) if is_same else Stillness(meter.at)

    shown = check.shown
    readings = record_reading(check.readings, meter)
    recent_w = [reading.flow.power_w for reading in readings if reading.at > meter.at - _IMPLAUSIBLE_AFTER_S]
    return replace(
        check,
        readings=readings,
        shown=meter.flow,
        power=update(check.power, shown is not None and shown.power_w == meter.flow.power_w),
        currents=update(check.currents, shown is not None and shown.currents_a == meter.flow.currents_a),
        shows_less_than_chargers=max(recent_w) < load.power_w,
    )


def _renew_proof(check: MeterCheck, now: float) -> MeterCheck:
    """Demands a new proof if one is due. The meter is then in as much doubt as at the start."""
    proof = renew_if_due(check.proof, check.shows_less_than_chargers, now)
    return check if proof == check.proof else replace(check, proof=proof, doubt=max(check.doubt, 1))


def _keeps_car_off_for_long(check: MeterCheck, mains: Mains, load: ChargerLoad) -> bool:
    """Returns whether every value has long stood still, at a load that leaves no room for a waiting car."""
    meter = check.readings[-1]
    still_s = meter.at - max(check.power.since, check.currents.since)
    has_room = max(meter.flow.currents_a) + load.waiting_a <= mains.usable_a
    return load.waiting_a > 0 and not has_room and still_s >= _STILL_UNDER_LOAD_S


def _update_window(check: MeterCheck, mains: Mains, load: ChargerLoad, now: float) -> Window:
    """Returns the window with the newest reading, and with the chargers' change if there is one."""
    window = check.window
    if window is None or not load.is_comparable_to(window.load_before):
        return Window(now, load, check.readings)
    if window.readings[-1].at != check.readings[-1].at:
        window = replace(window, readings=(*window.readings, check.readings[-1]))

    change_a = abs(load.current_a - window.load_before.current_a)
    change_w = abs(load.power_w - window.load_before.power_w)
    if min(change_a, change_w / mains.voltage_v) >= LEAST_CHANGE_A:
        return window if window.changed_at else replace(window, changed_at=now, load_after=load)
    if abs(now - window.opened_at) >= _WINDOW_S:
        return Window(now, load, check.readings)
    # A change that was taken back is no test: a slow meter may not have been read while it lasted.
    return replace(window, changed_at=None)


def _judge_change(check: MeterCheck, window: Window, mains: Mains, load: ChargerLoad) -> MeterCheck | None:
    """Returns the check with the result of the window's test, or None if there is no result yet."""
    if window.changed_at is None:
        return None
    # A car may still be on its way. Only what it has changed throughout must have shown.
    loads = (window.load_after, load)
    changes_w = sorted((later.power_w - window.load_before.power_w for later in loads), key=abs)
    change_w = changes_w[0]
    change_a = min(abs(later.current_a - window.load_before.current_a) for later in loads)
    powers_w = [reading.flow.power_w for reading in window.readings]
    by_phase_a = zip(*(reading.flow.currents_a for reading in window.readings), strict=True)

    has_power_followed = _has_followed(powers_w, change_w)
    # Some meters show no sign with their currents, which then move the other way during an export.
    must_currents_follow = change_a >= _LEAST_CHANGE_FOR_CURRENTS_A and min(powers_w) > -_NEAR_ZERO_W
    have_currents_missed = must_currents_follow and not any(
        _has_followed(currents_a, change_w / 3 / mains.voltage_v) for currents_a in by_phase_a
    )
    read_at = window.readings[-1].at
    has_true_size = has_power_followed and _has_true_size(powers_w, *changes_w)
    is_settled = has_true_size if check.proof.passes_needed else has_power_followed
    if (have_currents_missed or not is_settled) and read_at < window.changed_at + _MUST_SHOW_AFTER_S:
        return None

    if has_power_followed:
        check = replace(check, doubt=max(0, check.doubt - 1))
    elif check.power.since <= window.changed_at:
        check = replace(check, power=_note_miss(check.power, read_at))
    elif min(powers_w) <= _NEAR_ZERO_W:
        # A battery may have made up for the change.
        return check
    else:
        check = replace(check, doubt=min(_MOST_DOUBT, check.doubt + 1))
    if have_currents_missed and check.currents.since <= window.changed_at:
        check = replace(check, currents=_note_miss(check.currents, read_at))

    if has_true_size:
        return replace(check, proof=note_pass(check.proof, change_w, read_at))
    is_distrusted = check.is_not_following or check.doubt == _MOST_DOUBT
    proof = note_failure(check.proof, is_distrusted, read_at)
    return replace(check, proof=proof if has_power_followed else demand_proof(proof))


def _has_true_size(powers_w: Sequence[float], least_change_w: float, most_change_w: float) -> bool:
    """Returns whether the newest power has moved by about as much as the chargers' has."""
    moved_w = powers_w[-1] - min(powers_w) if least_change_w > 0 else max(powers_w) - powers_w[-1]
    tolerance_w = max(_SIZE_TOLERANCE * abs(least_change_w), _COARSE_STEP_W)
    return abs(least_change_w) - tolerance_w <= moved_w <= abs(most_change_w) + tolerance_w


def _has_followed(values: Sequence[float], change: float) -> bool:
    """Returns whether the values have, at some point, moved in the change's direction by enough of it."""
    shares = [value / change for value in values]
    lowest_so_far = accumulate(shares, min)
    return any(share - lowest >= _FOLLOWED_SHARE for share, lowest in zip(shares, lowest_so_far, strict=True))


def _note_miss(stillness: Stillness, at: float) -> Stillness:
    return stillness if stillness.missed_at else replace(stillness, missed_at=at)


def _give_verdict(check: MeterCheck, read_at: float, now: float) -> MeterCheck:
    """Sets or clears the problem. A meter that keeps failing must not switch the chargers up and down."""
    misses_at = [part.missed_at for part in (check.power, check.currents) if part.missed_at]
    if check.doubt == _MOST_DOUBT or (check.is_not_following and check.proof.passes_needed):
        problem = Reason("meter_not_following")
    elif misses_at and read_at >= min(misses_at) + _FROZEN_AFTER_MISS_S:
        problem = Reason("meter_frozen")
    elif check.problem and now >= check.held_until:
        return replace(check, problem=None, recovered_at=now)
    else:
        return check
    is_relapse = not check.problem and check.recovered_at and now - check.recovered_at < _RELAPSE_S
    return replace(check, problem=problem, held_until=now + _RELAPSE_S if is_relapse else check.held_until)
