"""The bench with prices, a grid meter, the sun, and a charger that can switch its phases."""

from dataclasses import replace

from gateway.core.ev.planning.forecast import forecast_of
from gateway.core.ev.session import ChargerState
from gateway.core.model.prices import NO_PRICES, Prices
from gateway.core.model.readings import GridReading
from gateway.core.planner import step_and_plan
from gateway.core.step import Inputs
from testkit.bench import EVENING, HOUR, Bench


def priced(*per_kwh, start=EVENING, step_s=HOUR, feed_in=0.0):
    edges = tuple(start + index * step_s for index in range(len(per_kwh) + 1))
    return Prices(edges[:-1], edges[1:], per_kwh, feed_in)


class SunnyBench(Bench):
    def __init__(self, home, *cars, prices=NO_PRICES, first_visit=False, **options):
        super().__init__(home, *cars, **options)
        if not first_visit:
            known = {one.name: ChargerState(earlier_w=(one.full_power_w,)) for one in home.chargers}
            self.state = replace(self.state, chargers=known)
        self.prices, self.sun_w, self.meter_works = prices, 0.0, True
        # The phases that the first charger has connected, what it was last told, and each switch.
        self.connected, self.told, self.switches_phases, self.phase_changes = 3, None, True, []
        self.own_phases, self.bought_wh, self.paid, self._metered_at = self.car.phases, 0.0, 0.0, self.now
        self._grid_w = 0.0

    def look(self):
        bought_wh = max(0.0, self._grid_w) * (self.now - self._metered_at) / HOUR
        self.bought_wh += bought_wh
        self.paid += bought_wh / 1000 * (self.prices.mean(self._metered_at, self.now) or 0.0)
        self._metered_at = self.now
        for _ in range(10):
            if not self._step():
                return self
        raise AssertionError("the offers never settle")

    def _step(self):
        first = self.home.chargers[0]
        if self.told not in (None, self.connected) and self.switches_phases and not self.car.power_w:
            self.connected = self.told
            self.phase_changes.append((self.now, self.told))
        self.car.phases = min(self.own_phases, self.connected)
        readings = {name: car.reading(self.now) for name, car in self.cars.items()}
        if first.phase_switch and not self.car.offline:
            readings[first.name] = replace(readings[first.name], phases=self.connected)
        self._grid_w = sum(car.power_w for car in self.cars.values()) - self.sun_w
        grid = GridReading(self.now, self._grid_w, (self._grid_w / 690,) * 3) if self.meter_works else None
        self.inputs = Inputs(self.ledger, readings, self.switches, grid=grid, prices=self.prices)
        self.last = step_and_plan(self.home, self.state, self.inputs, self.now)
        self.state, self.told, changed = self.last.state, self.last.chargers[first.name].phases, False
        for name, car in self.cars.items():
            if not car.offline and car.offered_a != (amps := self.last.chargers[name].current_a):
                car.offered_a, changed = amps, True
                car.offers.append((self.now, amps))
        return changed

    def forecast(self, name="garage"):
        return forecast_of(self.home, self.look().last, self.inputs, name)

    def runs(self, name="garage"):
        """(start, end) of each stretch with an offer, in hours from the evening."""
        edges, was_on = [], False
        for at, amps in self.cars[name].offers:
            if (amps > 0) != was_on:
                edges.append((at - EVENING) / HOUR)
            was_on = amps > 0
        return list(zip(edges[::2], edges[1::2], strict=False))
