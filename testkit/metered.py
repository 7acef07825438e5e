"""The core with a grid meter, second by second. Meter and chargers report with lags of their own."""

import random
from dataclasses import replace
from itertools import groupby

from gateway.core.limits.ledger import record
from gateway.core.limits.timeline import Limit
from gateway.core.model.readings import GridReading
from gateway.core.planner import step_and_plan
from gateway.core.step import Inputs, outlook_of
from gateway.owner.wording import say_charger
from testkit.bench import HOUR, Bench


def rounded(to_w, to_a=1):
    """A coarse meter."""

    def show(true):
        currents_a = tuple(round(amps / to_a) * to_a for amps in true.currents_a)
        return GridReading(true.at, round(true.power_w / to_w) * to_w, currents_a)

    return show


def jittering(by_w=15, seed=0):
    """A meter whose last digits never rest, as a real one's do."""
    rng = random.Random(seed)

    def show(true):
        currents_a = tuple(amps + rng.uniform(-by_w, by_w) / 690 for amps in true.currents_a)
        return GridReading(true.at, true.power_w + rng.uniform(-by_w, by_w), currents_a)

    return show


class Metered:
    def __init__(self, home, *cars, meter_lag_s=0, charger_lag_s=0, meter_every_s=1, shows=None):
        self.bench = Bench(home, *cars)
        self.car, self.meter_lag_s, self.charger_lag_s = self.bench.car, meter_lag_s, charger_lag_s
        self.house_a, self.meter_is_dead, self.grid, self.last = (0, 0, 0), False, None, None
        self.meter_is_frozen = False
        self.meter_every_s = meter_every_s
        # Turns the true reading into the one that the meter shows.
        self.shows = shows or (lambda true: true)
        self.meter_sees_loads = True
        self.chargers_have_meters = True
        # What the chargers give in place of a reading. Meanwhile they take no command.
        self.charger_silence = None
        # For this long after a change, a charger does not raise its current.
        self.holds_rise_s = 0
        # The code of the meter's problem in each second, or None.
        self.problems = []
        # For each second: the current on each phase, and what each charger would have said.
        self.past = []

    def draw(self, *house_a):
        self.house_a = house_a
        return self

    def limit(self, limit_w, hours=1):
        bench = self.bench
        limit = Limit(bench.now, bench.now, bench.now + hours * HOUR, limit_w)
        bench.ledger = record(bench.ledger, bench.home.contract, limit, bench.now)
        return self

    @property
    def phases_a(self):
        amps = list(self.house_a)
        for charger in self.bench.home.chargers:
            car = self.bench.cars[charger.name]
            for line in (charger.lines or (1, 2, 3))[: car.phases]:
                amps[line - 1] += car.power_w / car.phases / 230
        amps[1] += sum(
            one.power_w / 230
            for one in self.bench.home.heaters
            if self.last and not self.last.switches[one.name].off
        )
        return tuple(amps)

    @property
    def offer_a(self):
        return self.car.offered_a

    @property
    def reason(self):
        return say_charger(self.last.chargers["garage"])

    def outlook(self):
        return outlook_of(self.bench.home, self.last, "garage")

    def run(self, seconds):
        bench = self.bench
        for _ in range(seconds):
            self.past.append(
                (self.phases_a, {name: car.reading(bench.now) for name, car in bench.cars.items()})
            )
            said = self.past[-1 - min(self.charger_lag_s, len(self.past) - 1)][1]
            if (len(self.past) - 1) % self.meter_every_s == 0:
                self._read_meter()
            readings = {name: self._as_reported(reading) for name, reading in said.items()}
            self.last = step_and_plan(
                bench.home,
                bench.state,
                Inputs(bench.ledger, readings, bench.switches, grid=self.grid),
                bench.now,
            )
            bench.state = self.last.state
            problem = self.last.capacity.meter_problem
            self.problems.append(problem and problem.code)
            for name, car in bench.cars.items():
                amps = self.last.chargers[name].current_a
                if car.offered_a != amps and self._takes_command(car, amps):
                    car.offered_a = amps
                    car.offers.append((bench.now, amps))
                car.grid_wh += car.power_w / HOUR
            bench.now += 1
        return self

    def _read_meter(self):
        bench = self.bench
        if self.meter_is_frozen:
            self.grid = replace(self.grid, at=bench.now)
        elif not self.meter_is_dead:
            lagging_a = self.past[-1 - min(self.meter_lag_s, len(self.past) - 1)][0]
            seen_a = lagging_a if self.meter_sees_loads else self.house_a
            self.grid = self.shows(
                GridReading(bench.now, 230 * sum(seen_a), seen_a[: bench.home.mains.phases])
            )

    def _takes_command(self, car, amps):
        is_held = (
            car.offers and amps > car.offered_a and self.bench.now < car.offers[-1][0] + self.holds_rise_s
        )
        return not (self.charger_silence or is_held)

    def _as_reported(self, reading):
        if self.charger_silence:
            return self.charger_silence
        if self.chargers_have_meters:
            return replace(reading, at=self.bench.now)
        presumed_w = reading.offered_a * 690 if reading.plug == "charging" else 0.0
        return replace(reading, at=self.bench.now, power_w=presumed_w, currents_a=(), is_estimate=True)

    def longest_over_s(self, is_over):
        runs = groupby(is_over(phases_a) for phases_a, _ in self.past)
        return max((len(list(run)) for over, run in runs if over), default=0)
