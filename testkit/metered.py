"""The core with a grid meter, second by second. Meter and chargers report with lags of their own."""

from dataclasses import replace
from itertools import groupby

from gateway.core.limits.ledger import record
from gateway.core.limits.timeline import Limit
from gateway.core.model.readings import GridReading
from gateway.core.step import Inputs, outlook_of, step
from gateway.owner.wording import say_charger
from testkit.bench import HOUR, Bench


class Metered:
    def __init__(self, home, *cars, meter_lag_s=0, charger_lag_s=0):
        self.bench = Bench(home, *cars)
        self.car, self.meter_lag_s, self.charger_lag_s = self.bench.car, meter_lag_s, charger_lag_s
        self.house_a, self.meter_is_dead, self.grid, self.last = (0, 0, 0), False, None, None
        self.meter_is_frozen = False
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
            shown_a = self.past[-1 - min(self.meter_lag_s, len(self.past) - 1)][0]
            said = self.past[-1 - min(self.charger_lag_s, len(self.past) - 1)][1]
            if self.meter_is_frozen:
                self.grid = replace(self.grid, at=bench.now)
            elif not self.meter_is_dead:
                self.grid = GridReading(bench.now, 230 * sum(shown_a), shown_a[: bench.home.mains.phases])
            readings = {name: replace(reading, at=bench.now) for name, reading in said.items()}
            self.last = step(
                bench.home,
                bench.state,
                Inputs(bench.ledger, readings, bench.switches, grid=self.grid),
                bench.now,
            )
            bench.state = self.last.state
            for name, car in bench.cars.items():
                if car.offered_a != (amps := self.last.chargers[name].current_a):
                    car.offered_a = amps
                    car.offers.append((bench.now, amps))
                car.grid_wh += car.power_w / HOUR
            bench.now += 1
        return self

    def longest_over_s(self, is_over):
        runs = groupby(is_over(phases_a) for phases_a, _ in self.past)
        return max((len(list(run)) for over, run in runs if over), default=0)
