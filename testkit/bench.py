"""The core on a bench: cars, a clock and limits, with no I/O."""

from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

from gateway.core.ev.efficiency import Formula
from gateway.core.ev.session import ChargerState, Target, with_target
from gateway.core.limits.contract import Contract
from gateway.core.limits.ledger import Ledger, record
from gateway.core.limits.timeline import Limit
from gateway.core.model.readings import ChargerReading, Offline, SwitchReading
from gateway.core.planner import step_and_plan
from gateway.core.programs.broadcasts import Broadcasts
from gateway.core.settings import Charger, Home
from gateway.core.state import HomeState, with_charger
from gateway.core.step import Inputs, outlook_of
from gateway.owner.wording import say_outlook

HOUR = 3600
BERLIN = ZoneInfo("Europe/Berlin")
EVENING = datetime(2030, 1, 15, 20, tzinfo=BERLIN).timestamp()
CONTRACT = Contract(11040, 0, 3 * HOUR, 24 * HOUR)


def lossless(name="garage", **settings):
    return Charger(name, **{"efficiency": Formula(1.0)} | settings)


def house(*chargers, contract=CONTRACT, heaters=(), appliances=()):
    return Home(BERLIN, contract, chargers or (lossless(),), heaters, appliances)


@dataclass
class BenchCar:
    phases: int = 3
    uptake: float = 1.0
    volts: float = 230.0
    short_a: float = 0.0
    # How many of the phase currents can be read.
    legible: int = 3
    # The most that it takes, in W, given the energy in its battery.
    ceiling: object = lambda battery_wh: 1e9
    asleep: bool = False
    # What the charger lets flow whatever it is told.
    stuck_a: float | None = None
    plugged: bool = True
    offline: bool = False
    offered_a: float = 0.0
    battery_wh: float = 0.0
    grid_wh: float = 0.0
    # (time, amps) at each change of the offer.
    offers: list = field(default_factory=list)

    @property
    def power_w(self):
        if self.asleep or not self.plugged:
            return 0.0
        amps = self.offered_a if self.stuck_a is None else self.stuck_a
        return min(
            max(0.0, amps - self.short_a) * self.uptake * self.phases * self.volts,
            self.ceiling(self.battery_wh),
        )

    def reading(self, now):
        if self.offline:
            return Offline("no answer")
        plug = "no_car" if not self.plugged else "charging" if self.power_w else "connected"
        amps = self.power_w / self.phases / self.volts
        currents = tuple(amps * (phase < self.phases) for phase in range(self.legible))
        return ChargerReading(now, plug, self.power_w, self.offered_a, currents, self.volts, self.grid_wh)


class Bench:
    def __init__(self, home, *cars, now=EVENING, tick_s=30):
        self.home, self.now, self.tick_s = home, now, tick_s
        cars = cars or [BenchCar(charger.phases) for charger in home.chargers]
        self.cars = {charger.name: car for charger, car in zip(home.chargers, cars, strict=True)}
        self.car = cars[0]
        self.state, self.ledger, self.broadcasts = HomeState(seed="bench"), Ledger(), Broadcasts()
        self.switches = {load.name: SwitchReading(now) for load in (*home.heaters, *home.appliances)}
        self.temperatures = {}
        # For each switched load, (time, whether on) at each change.
        self.switchings = {name: [] for name in self.switches}

    def want(self, kwh, hours, name="garage", battery=None):
        target = Target(kwh * 1000, self.now + hours * HOUR, battery)
        self.state = with_charger(
            self.state, name, with_target(self.state.chargers.get(name, ChargerState()), target)
        )
        return self

    def limit(self, limit_w, hours):
        limit = Limit(self.now, self.now, self.now + hours * HOUR, limit_w)
        self.ledger = record(self.ledger, self.home.contract, limit, self.now)
        return self

    def look(self):
        """Steps until the offers stand, without time passing."""
        for _ in range(10):
            readings = {name: car.reading(self.now) for name, car in self.cars.items()}
            inputs = Inputs(self.ledger, readings, self.switches, self.temperatures, self.broadcasts)
            self.last = step_and_plan(self.home, self.state, inputs, self.now)
            for name, changes in self.switchings.items():
                if self.last.switches[name].off == (changes[-1][1] if changes else True):
                    changes.append((self.now, not self.last.switches[name].off))
            self.state, changed = self.last.state, False
            for name, car in self.cars.items():
                if not car.offline and car.offered_a != (amps := self.last.chargers[name].current_a):
                    car.offered_a, changed = amps, True
                    car.offers.append((self.now, amps))
            if not changed:
                return self
        raise AssertionError("the offers never settle")

    def run(self, hours):
        end = self.now + hours * HOUR
        while self.look().now < end:
            until = min(end, self.now + self.tick_s, self.last.look_again)
            for charger in self.home.chargers:
                car, elapsed_h = self.cars[charger.name], (until - self.now) / HOUR
                power_w = car.power_w
                car.grid_wh += power_w * elapsed_h
                car.battery_wh += charger.efficiency.battery_w(power_w) * elapsed_h
            self.now = until
        return self

    def draws(self, power_w, name="washer"):
        self.now += 0.001
        self.switches[name] = SwitchReading(self.switches[name].watched_since, power_w, self.now)
        return self.look()

    def switch(self, name):
        return self.look().last.switches[name]

    def command(self, name="garage"):
        return self.look().last.chargers[name]

    def outlook(self, name="garage"):
        return outlook_of(self.home, self.look().last, name)

    def outlook_text(self, name="garage"):
        return say_outlook(self.outlook(name), self.now, self.home.zone)
