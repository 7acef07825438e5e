"""Joins the check of the grid meter (`meter_check.py`) and its nudges (`nudge.py`) to the home's chargers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf

from gateway.core.ev.session import ChargerState
from gateway.core.grid.meter_check import ChargerLoad, MeterCheck, Window, check_meter
from gateway.core.grid.nudge import MeasuredCharger, Nudge, continue_nudge, start_nudge
from gateway.core.grid.retest import Retest, update_retest
from gateway.core.model.readings import ChargerReading, GridReading, Offline
from gateway.core.settings import Charger, Mains

# A car at its lowest current must rise by this much before it can be nudged.
_LEAST_RISE_A = 1.0


@dataclass(frozen=True, slots=True)
class MeterWatch:
    check: MeterCheck = field(default_factory=MeterCheck)
    nudge: Nudge | None = None
    retest: Retest | None = None

    @property
    def retest_rise_a(self) -> float:
        return self.retest.rise_a if self.retest else 0.0


@dataclass(frozen=True, slots=True)
class MeasuredChargers:
    load: ChargerLoad
    # Those whose car would be seen to follow a nudge.
    can_be_nudged: Sequence[MeasuredCharger]


def watch_meter(
    before: MeterWatch, mains: Mains, reading: GridReading | None, chargers: MeasuredChargers, now: float
) -> MeterWatch:
    """Returns the watch after a reading of the meter, which is None while the meter is silent."""
    check = check_meter(before.check, mains, reading, chargers.load, now)
    nudge = continue_nudge(before.nudge, check, now)
    new_nudge = start_nudge(nudge, check, mains, chargers.can_be_nudged, now)
    retest = update_retest(before.retest, check, mains, chargers.load, now)
    if new_nudge or (retest and retest.rise_a and not before.retest_rise_a):
        # The meter cannot be ahead of a change that is yet to be made, so earlier readings do not count.
        check = replace(check, window=Window(now, chargers.load, check.readings[-1:]))
    return MeterWatch(check, new_nudge or nudge, retest)


def measure_chargers(
    chargers: Sequence[Charger],
    states: Mapping[str, ChargerState],
    readings: Mapping[str, ChargerReading | Offline],
) -> MeasuredChargers:
    """Returns what the chargers draw together, and which of them can be nudged."""
    load = ChargerLoad()
    can_be_nudged = []
    for charger in chargers:
        reading = readings[charger.name]
        session = states[charger.name].session if charger.name in states else None
        if session and not session.is_finished and session.pacing.current_a <= charger.min_current_a:
            needs_a = _LEAST_RISE_A if session.pacing.current_a else charger.min_current_a
            load = replace(load, waiting_a=min(load.waiting_a or inf, needs_a))
        if isinstance(reading, Offline):
            load = replace(load, silent_count=load.silent_count + 1)
        elif reading.is_estimate:
            load = replace(load, presumed_w=load.presumed_w + reading.power_w)
        else:
            phases = session.car.phases if session else charger.phases
            current_a = max(reading.currents_a, default=reading.power_w / phases / charger.voltage_v)
            load = replace(load, power_w=load.power_w + reading.power_w, current_a=load.current_a + current_a)
            if session and not session.response.disobeying:
                can_be_nudged.append(MeasuredCharger(charger, min(current_a, session.pacing.current_a)))
    return MeasuredChargers(load, can_be_nudged)
