"""A car that always wants power, in the recorded houses, under a fuse and a whole-house limit."""

from dataclasses import replace
from itertools import groupby

from gateway.core.limits.contract import Contract
from gateway.core.settings import Mains
from gateway.tables.series import read_series
from testkit.bench import HOUR, house, lossless
from testkit.metered import Metered, rounded
from testkit.tools import DATA

FUSE_A, LIMIT_W, VOLTS = 45, 7000, 230
EVENING = range(17 * 60, 20 * 60)
HOUSES = [("household/uci*", "Global_intensity", 1), ("household/refit*", "Aggregate", 1 / VOLTS)]
# Each is healthy, so any problem that the gateway finds with it is a false alarm.
METERS = {"exact": {}, "coarse and slow": {"shows": rounded(100), "meter_every_s": 10}}


def day_in(pattern, column, amps_a_unit, meter):
    """The file's first day, with the meter 1 s late and the charger 2 s."""
    values = read_series(next(DATA.glob(pattern)), column).values[:1440]
    house_a = [value * amps_a_unit for value in values]
    contract = Contract(FUSE_A * VOLTS, 0, 3 * HOUR, 24 * HOUR, base_load_w=3000)
    home = house(lossless(phases=1, max_current_a=32), contract=contract)
    bench = Metered(
        replace(home, mains=Mains(FUSE_A - 1, phases=1, covered=True)),
        meter_lag_s=1,
        charger_lag_s=2,
        **METERS[meter],
    )
    allowed_a = [LIMIT_W / VOLTS if minute in EVENING else FUSE_A for minute in range(1440)]
    nudges = set()
    for minute, amps in enumerate(house_a):
        if minute == EVENING.start:
            bench.limit(LIMIT_W, hours=3)
        bench.draw(amps, 0, 0)
        for _ in range(6):
            if nudge := bench.run(10).last.state.meter_watch.nudge:
                nudges.add(nudge.began_at)
    over = [
        phases[0] > max(allowed_a[n // 60], house_a[n // 60]) + 1e-6
        for n, (phases, _) in enumerate(bench.past)
    ]
    longest_s = max(map(len, "".join("x" if one else " " for one in over).split()), default=0)
    room_wh = (
        sum(min(32, most - amps) for most, amps in zip(allowed_a, house_a, strict=True) if most - amps >= 6)
        * VOLTS
        / 60
    )
    unprotected = sum(amps + 32 > FUSE_A for amps in house_a)
    print(f"{pattern}, meter {meter}: 32 A would overload the fuse in {unprotected} minutes")
    print(f"  over the fuse or the limit for {sum(over)} s, at most {longest_s} s at a time")
    pauses = sum(amps == 0 for _, amps in bench.car.offers)
    print(f"  the car got {bench.car.grid_wh / room_wh:.1%} of the room, with {pauses} pauses")
    alarms = [problem for problem, _ in groupby(bench.problems) if problem]
    print(f"  {len(nudges)} nudges, and {len(alarms)} false alarms", *alarms, flush=True)


if __name__ == "__main__":
    for meter in METERS:
        for recorded in HOUSES:
            day_in(*recorded, meter)
