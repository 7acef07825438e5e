"""The meter's check in the recorded houses: its false alarms, and how soon it finds a real fault."""

from dataclasses import replace
from itertools import groupby
from math import floor

from benchmarks.house import FUSE_A, HOUSES, VOLTS
from gateway.core.grid.meter_check import ChargerLoad
from gateway.core.grid.meter_watch import MeasuredChargers, MeterWatch, watch_meter
from gateway.core.grid.nudge import MeasuredCharger
from gateway.core.model.readings import GridReading
from gateway.core.settings import Mains
from gateway.tables.series import read_series
from testkit.bench import EVENING, house, lossless
from testkit.metered import Metered, jittering, rounded
from testkit.tools import DATA

MAINS = Mains(FUSE_A - 1, phases=1)
CHARGER = lossless(phases=1, max_current_a=32)
TRIALS = 40


def count_false_alarms(house_a, shows, every_s):
    """Plays every day through the check alone. After each reading, the car takes what is left."""
    watch, car_a, problems = MeterWatch(), 0, []
    for second in range(0, 60 * len(house_a), every_s):
        now, base_a = EVENING + second, house_a[second // 60]
        reading = shows(GridReading(now, (base_a + car_a) * VOLTS, (base_a + car_a,)))
        chargers = MeasuredChargers(ChargerLoad(car_a * VOLTS, car_a), [MeasuredCharger(CHARGER, car_a)])
        watch = watch_meter(watch, MAINS, reading, chargers, now)
        problems.append(watch.check.problem)
        left_a = min(32, floor(MAINS.usable_a - base_a))
        car_a = left_a if left_a >= 6 else 0
        if watch.nudge and not watch.nudge.ended_at:
            car_a = min(car_a, watch.nudge.current_a)
    return sum(bool(problem) for problem, _ in groupby(problems))


def time_to_detect_s(house_a, fault):
    """Plays the whole core. The fault begins after a minute. Returns None if it is not found in 2 minutes."""
    bench = Metered(
        replace(house(CHARGER, contract=None), mains=MAINS), meter_lag_s=1, charger_lag_s=2, shows=jittering()
    )
    bench.draw(house_a[0], 0, 0).run(60)
    bench.meter_is_frozen, bench.meter_sees_loads = fault == "frozen", False
    for second in range(120):
        if bench.draw(house_a[1 + second // 60], 0, 0).run(1).problems[-1]:
            return second + 1
    return None


if __name__ == "__main__":
    for pattern, column, amps_a_unit in HOUSES:
        house_a = [value * amps_a_unit for value in read_series(next(DATA.glob(pattern)), column).values]
        print(f"{pattern}: {len(house_a) / 1440:.1f} days")
        for fault in ("frozen", "blind to the car"):
            starts = range(0, len(house_a) - 3, len(house_a) // TRIALS)[:TRIALS]
            trials = [house_a[start : start + 3] for start in starts]
            # A meter that jitters near zero cannot be told from one that a home battery holds there.
            trials = [trial for trial in trials if fault == "frozen" or min(trial) * VOLTS > 165]
            times_s = [time_s for trial in trials if (time_s := time_to_detect_s(trial, fault))]
            print(f"  {fault}: {len(times_s)} of {len(trials)} found, in {min(times_s)} to {max(times_s)} s")
        for name, shows, every_s in [
            ("exact", lambda true: true, 5),
            ("10 W and whole amps", rounded(10), 5),
            ("100 W and whole amps", rounded(100), 10),
        ]:
            alarms = count_false_alarms(house_a, shows, every_s)
            print(f"  healthy, {name}, every {every_s} s: {alarms} false alarms", flush=True)
