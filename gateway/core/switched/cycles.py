"""Finding an appliance's cycles in its power readings. When in doubt, it is still the same cycle."""

from dataclasses import dataclass, replace
from math import inf

from gateway.core.model.moments import Moment

BIN_S = 300.0
# Less than this is a pump or a drum turning briefly, not a programme.
LEAST_CYCLE_WH = 20.0
# A start is this much energy above the threshold, with no longer break than this: 10 s at 100 W.
_START_WS = 1000.0
_START_BREAK_S = 120.0
_START_AT_LEAST_S = 2.0
# A plug that reports only changes can be silent through a long heating phase, but not for this long.
_READING_HOLDS_S = 3600.0
# Where a log goes on after such a silence, the power held throughout: it may record only changes.
_BRIDGED_S = 4 * 3600.0
# A lone reading that is taken back within this time is no peak.
_SPIKE_S = 90.0
_MAX_BINS = 288
# A dryer's crease guard turns the drum now and then, for hours after the programme. A turn is shorter and
# weaker than this; anything more is work.
_LONGEST_TURN_S = 60.0
_STRONGEST_TURN_W = 500.0
# After this long with nothing but turns, the programme is known to have ended with its last work.
_ONLY_TURNS_S = 3600.0


@dataclass(frozen=True, slots=True)
class Detection:
    # A delayed-start timer draws up to 20 W.
    active_w: float = 30.0
    # A programme may soak or dry for many minutes; only a longer rest is its end.
    rest_s: float = 1800.0
    # Only for dryers: a washer that soaks also does nothing but turn its drum, and then goes on.
    has_crease_guard: bool = False


@dataclass(frozen=True, slots=True)
class Cycle:
    start: Moment
    # When it last drew power.
    end: Moment
    peak_w: float
    # The energy in each `BIN_S` from the start.
    bins_wh: tuple[float, ...] = ()

    @property
    def energy_wh(self) -> float:
        return sum(self.bins_wh)


@dataclass(frozen=True, slots=True)
class Detector:
    """The last reading, and the cycle that is under way."""

    at: Moment = 0.0
    power_w: float = 0.0
    cycle: Cycle | None = None
    # Until then, `cycle` may yet turn out to be a blip.
    confirmed: bool = False
    # Since when the power has been above the threshold, and when it last did more than turn the drum.
    drawing_since: Moment = 0.0
    worked_at: Moment = 0.0
    # Until then a crease guard is taken to be running, so that a turn of the drum starts no cycle.
    guarding_until: Moment = 0.0


def feed(
    detector: Detector, detection: Detection, at: float, power_w: float
) -> tuple[Detector, Cycle | None]:
    """Returns the detector after a reading, and the cycle that had ended before it, if one had."""
    gap_s = at - detector.at
    was_active = detector.power_w >= detection.active_w
    # Whether the last power is taken to have held through the whole gap, which then cannot end the cycle.
    is_bridged = was_active and gap_s <= _BRIDGED_S
    elapsed_until = min(at, detector.at + _READING_HOLDS_S) if is_bridged else at
    detector, ended = elapse(detector, detection, elapsed_until)
    cycle = detector.cycle
    if cycle and gap_s > 0 and (is_bridged or gap_s <= _READING_HOLDS_S):
        cycle = _add_energy(cycle, detector.at, at, detector.power_w)
    if cycle and is_bridged:
        held_w = detector.power_w if gap_s > _SPIKE_S else min(detector.power_w, power_w)
        cycle = replace(cycle, end=max(cycle.end, at), peak_w=max(cycle.peak_w, held_w))
    if power_w >= detection.active_w:
        cycle = replace(cycle, end=at) if cycle else Cycle(at, at, 0.0)
    if detection.has_crease_guard:
        detector = _note_work(detector, detection, at)
    detector = replace(detector, at=at, power_w=power_w, cycle=cycle)
    if detection.has_crease_guard and was_active and power_w < detection.active_w and not ended:
        return _end_draw(detector, detection)
    return detector, ended


def elapse(detector: Detector, detection: Detection, now: float) -> tuple[Detector, Cycle | None]:
    """Returns the detector at `now` with no new reading, and the cycle that has ended by then, if one has.

    Starts and ends come by the clock too, since a plug need not report while nothing changes.
    """
    if detector.cycle and not detector.confirmed and now >= _confirms_at(detector, detector.cycle, detection):
        detector = replace(detector, confirmed=True)
    if detector.cycle is None or now < next_change(detector, detection):
        return detector, None
    return Detector(detector.at, guarding_until=detector.guarding_until), finished(detector)


def next_change(detector: Detector, detection: Detection) -> float:
    """Returns when the cycle will be confirmed, dropped as a blip, or ended, if no reading comes."""
    cycle = detector.cycle
    if cycle is None:
        return inf
    if not detector.confirmed:
        confirms_at = _confirms_at(detector, cycle, detection)
        return confirms_at if confirms_at < inf else cycle.end + _START_BREAK_S
    rested_at = cycle.end + detection.rest_s
    return rested_at + _READING_HOLDS_S if detector.power_w >= detection.active_w else rested_at


def finished(detector: Detector) -> Cycle | None:
    """Returns the confirmed cycle so far, without what trickled in after its end, or None."""
    cycle = detector.cycle
    if cycle is None or not detector.confirmed:
        return None
    return replace(cycle, bins_wh=cycle.bins_wh[: int((cycle.end - cycle.start) // BIN_S) + 1])


def skip_time(detector: Detector, by_s: float, now: float) -> Detector:
    """Returns the detector after the plug was cut for `by_s`. That is no part of the cycle, and no rest."""
    cycle = detector.cycle and replace(detector.cycle, start=min(now, detector.cycle.start + by_s), end=now)
    return replace(detector, at=now, power_w=0.0, cycle=cycle, worked_at=now)


def _note_work(detector: Detector, detection: Detection, at: float) -> Detector:
    """Returns the detector with the time from its last reading to `at` classed as rest, a turn or work."""
    if detector.power_w < detection.active_w:
        return replace(detector, drawing_since=at)
    if detector.power_w > _STRONGEST_TURN_W or at - detector.drawing_since > _LONGEST_TURN_S:
        return replace(detector, worked_at=at, guarding_until=0.0)
    return detector


def _end_draw(detector: Detector, detection: Detection) -> tuple[Detector, Cycle | None]:
    """Returns the detector as a dryer's power falls, and its cycle if only the crease guard is left."""
    cycle = detector.cycle
    if cycle is None:
        return detector, None
    guarding = Detector(detector.at, detector.power_w, guarding_until=detector.at + detection.rest_s)
    if not detector.confirmed:
        return guarding if cycle.start < detector.guarding_until else detector, None
    worked_at = max(cycle.start, detector.worked_at)
    if detector.at - worked_at < _ONLY_TURNS_S:
        return detector, None
    return guarding, finished(replace(detector, cycle=replace(cycle, end=worked_at)))


def _confirms_at(detector: Detector, cycle: Cycle, detection: Detection) -> float:
    """Returns when the cycle will have drawn enough to count as a start, at the present power."""
    if detector.power_w < detection.active_w:
        return inf
    missing_ws = max(0.0, _START_WS - cycle.energy_wh * 3600)
    may_be_a_turn = cycle.start < detector.guarding_until and detector.power_w <= _STRONGEST_TURN_W
    least_s = _LONGEST_TURN_S if may_be_a_turn else _START_AT_LEAST_S
    return max(detector.at + missing_ws / detector.power_w, cycle.start + least_s)


def _add_energy(cycle: Cycle, start: float, end: float, power_w: float) -> Cycle:
    """Returns the cycle with that power added to its bins from `start` to `end`."""
    bins_wh = list(cycle.bins_wh)
    while start < end:
        index = max(0, min(int((start - cycle.start + 1e-3) // BIN_S), _MAX_BINS - 1))
        until = end if index == _MAX_BINS - 1 else min(end, cycle.start + (index + 1) * BIN_S)
        bins_wh += [0.0] * (index + 1 - len(bins_wh))
        bins_wh[index] += power_w * (until - start) / 3600
        start = until
    return replace(cycle, bins_wh=tuple(bins_wh))
