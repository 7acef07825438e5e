"""What the household does in a day: trips, washes, cooking and hot water. And the sun."""

from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from math import pi, sin

from dso_sim.house.wallbox import Car
from testkit.year.plan import VOLTS
from testkit.year.world import HOUR, MINUTE

# Filling, heating, washing, a soak at rest, heating again, spinning.
_PROGRAMME = ((3, 120.0), (18, 2100.0), (25, 180.0), (12, 3.0), (6, 2050.0), (14, 450.0))
# The gateway wants to see a car idle for 10 s, and a poll may come before and after.
_PLAIN_STOP_S = 12.0


@dataclass
class Visit:
    car: Car
    arrived: float
    wanted_wh: float
    deadline: float
    # The owner has set this target, and the daemon has confirmed it.
    is_asked: bool = False
    # What the owner had asked for before the cable was out for long.
    dropped_wh: float | None = None
    # When the car stopped by itself, short of its target.
    full_at: float | None = None
    # Its offer stood for long enough after that to show that it was not a pause that stopped it.
    is_stop_plain: bool = False

    @property
    def is_full(self):
        return self.full_at is not None

    @property
    def is_finished(self):
        """The daemon's count of the energy may be a little ahead of the car's."""
        return self.is_full or self.car.battery_wh > 0.98 * self.wanted_wh - 100

    @property
    def flat_out_s(self):
        """How long the rest of its charge takes at full power."""
        gain_w = self.car.battery_w(16 * VOLTS * self.car.phases * self.car.uptake)
        return max(0.0, self.wanted_wh - self.car.battery_wh) / gain_w * HOUR

    def is_urgent(self, now, worst_s):
        """Flat out, and after losing that long, it would be late."""
        return now + worst_s + self.flat_out_s > self.deadline


class People:
    def __init__(self, world, plan, house, host, checker, rng):
        self._world, self._plan, self._house, self._host = world, plan, house, host
        self._checker, self._rng = checker, rng

    def plan_day(self, day):
        world, rng, house = self._world, self._rng, self._house

        def at(hours, ahead=0):
            clock = time(int(hours), int(hours % 1 * 60))
            return datetime.combine(day + timedelta(ahead), clock, self._plan.zone).timestamp()

        def later(moment, action, *arguments):
            if moment > world.now:
                world.abruptly_at(moment + rng.random(), action, *arguments)

        for charger in house.chargers:
            by_day = rng.random() < (0.6 if charger.plan.policy == "solar" else 0.25)
            arrives = at(rng.uniform(9, 14) if by_day else rng.uniform(16.2, 23))
            deadline = at(charger.plan.by_hour, 1)
            if arrives > world.now:
                later(arrives, self._arrive, charger, deadline)
                later(deadline + rng.uniform(1, 40) * MINUTE, self._leave, charger)
        for plug in house.plugs:
            if rng.random() < 0.7:
                later(
                    at(rng.uniform(16.5, 22) if rng.random() < 0.7 else rng.uniform(7, 16)), self.wash, plug
                )
        for hour in (6.5, 12, 18.5, 21):
            begins = at(hour + rng.random())
            later(begins, self.set, house.heater, "is_cold", True)
            later(begins + rng.uniform(0.4, 1.4) * HOUR, self.set, house.heater, "is_cold", False)
        if house.meter:
            for hour in (rng.uniform(0, 5), 6, 12, 17.5, 19, 20.5):
                begins, load_w = at(hour + rng.random()), [rng.uniform(50, 250) for _ in range(3)]
                later(begins + rng.uniform(2, 25) * MINUTE, self.set, house, "base_w", tuple(load_w))
                load_w[rng.randrange(3)] += rng.choice([800, 2000, 2900])
                later(begins, self.set, house, "base_w", tuple(load_w))
        if self._plan.sun_w:
            for hour in range(8, 19):
                sun_w = self._plan.sun_w * sin(pi * (hour - 7) / 11) * rng.choice([1, 1, 0.7, 0.4, 0.2])
                later(at(hour + rng.random() / 2), self.set, house, "sun_w", sun_w * (hour < 18))

    def set(self, device, name, value):
        setattr(device, name, value)
        self._world.note(f"* {name} is {value}")
        self._world.stir()

    def _arrive(self, charger, deadline):
        rng, plan = self._rng, charger.plan
        car = Car(plan.battery_w, plan.car_phases, rng.choice([1.0, 0.96]), asleep=rng.random() < 0.05)
        visit = self.plug_in(charger, car, deadline)
        if len(self._house.chargers) == 1 and rng.random() < 0.4:
            # Sometimes more than the night can give.
            self._world.abruptly_at(visit.arrived + 60, self.ask, charger, visit, rng.uniform(1, 3.5))

    def plug_in(self, charger, car, deadline):
        charger.box.plug(car)
        charger.box.is_car_full = False
        visit = Visit(car, self._world.now, charger.plan.usual_wh, deadline)
        self._checker.arrived(charger, visit)
        self._world.note(f"* a car arrives at {charger.name}{', asleep' * car.asleep}")
        self._world.stir()
        return visit

    def ask(self, charger, visit, times_usual):
        """Sets a target, if the daemon can be reached."""
        wanted_wh, host = round(visit.wanted_wh * times_usual), self._host

        def confirmed():
            visit.is_asked = True
            self.set(visit, "wanted_wh", wanted_wh)

        if host.is_settled and host.serves(charger.name) and charger.trouble != "unplugged":
            by = datetime.fromtimestamp(visit.deadline, self._plan.zone).isoformat()
            words = {"energy": f"{wanted_wh} Wh", "by": by}
            host.command("charge", host.edits.name_of(charger.name), words, then=confirmed)

    def pull_cable(self, charger):
        charger.box.plug(None)
        charger.set_trouble("unplugged")

    def reseat_cable(self, charger, is_same_session):
        """After a long gap the car counts as a new one, with the usual target."""
        visit = self._checker.visit(charger)
        charger.set_trouble(None)
        if visit.is_finished:
            # The target has served its purpose, and this may be the next car.
            visit.is_asked, visit.dropped_wh = False, None
        if is_same_session:
            charger.box.plug(visit.car)
            return
        self._checker.left(charger)
        new_visit = self.plug_in(charger, replace(visit.car, battery_wh=0.0), visit.deadline)
        if visit.is_asked:
            new_visit.dropped_wh = visit.wanted_wh

    def fill(self, charger):
        charger.box.advance()
        charger.box.is_car_full = True
        visit = self._checker.visit(charger)
        visit.full_at = self._world.now
        self._world.after(_PLAIN_STOP_S, lambda: setattr(visit, "is_stop_plain", charger.box.offered_a > 0))

    def _leave(self, charger):
        charger.box.advance()
        self._checker.left(charger)
        charger.box.plug(None)
        self._world.stir()

    def wash(self, plug):
        if not plug.stages:
            plug.start([(minutes * MINUTE * self._rng.uniform(0.8, 1.2), w) for minutes, w in _PROGRAMME])
            self._checker.started(plug)
