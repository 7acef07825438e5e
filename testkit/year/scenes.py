"""A plain home in which only what a test asks for happens. Times are in seconds from 16:00."""

from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from dso_sim.house.wallbox import Car
from testkit.year.plan import ChargerPlan, Plan, PlugPlan, without_operator
from testkit.year.run import home_for
from testkit.year.world import HOUR

_ZONE = ZoneInfo("Europe/Berlin")
START = datetime(2027, 6, 15, 16, tzinfo=_ZONE).timestamp()
_GARAGE = ChargerPlan("garage", "alfen-eve", "fastest", 3, 30_000.0, 7, 300.0, 0.0, None)
_PLAIN = Plan(
    seed=0,
    zone=_ZONE,
    start=START,
    max_w=14_000.0,
    min_w=0.0,
    reduction_s=3 * HOUR,
    covers_house=False,
    fuse_a=None,
    sun_w=0.0,
    chargers=(_GARAGE,),
    plugs=(PlugPlan("washer", "tasmota", None),),
    heater_pause_s=300.0,
    has_timesyncd=True,
)


class Scene:
    def __init__(self, home):
        self.home, self.at, self.run = home, home.at, home.run
        self.host, self.house, self.charger = home.host, home.house, home.house.chargers[0]

    def car_arrives(self, at_s, deadline_s=15 * HOUR, phases=3):
        car, deadline = Car(self.charger.plan.battery_w, phases), self.home.plan.start + deadline_s
        self.at(at_s, self.home.people.plug_in, self.charger, car, deadline)

    def limit(self, start_s, end_s, limit_w, sent_s=None):
        start = self.home.plan.start
        sent_s = start_s if sent_s is None else sent_s
        self.at(sent_s, self.home.operator.limit, start + start_s, start + end_s, limit_w)

    def owner_asks(self, at_s, times_usual):
        home = self.home
        self.at(at_s, lambda: home.people.ask(self.charger, home.checker.visit(self.charger), times_usual))

    def mishap(self, at_s, name):
        self.at(at_s, self.home.faults.begin, name)

    def wash(self, at_s):
        self.at(at_s, self.home.people.wash, self.house.plugs[0])

    def set(self, at_s, part, name, value):
        self.at(at_s, self.home.people.set, part, name, value)

    def clock_is_off_by(self, at_s, error_s):
        self.at(at_s, self.host.set_clock, error_s)

    def operator_goes_away(self, at_s):
        self.at(at_s, self.home.remote.go_down, True)

    def look(self, at_s):
        """The daemon's status and the charger's offer at that moment, once the scene has run."""
        seen = {}
        self.at(at_s, lambda: seen.update(self.host.gateway.status(), offered_a=self.charger.box.offered_a))
        return seen


@contextmanager
def scene(policy="fastest", trace=None, charger=None, second_charger=None, **changes):
    """`charger` and `second_charger` are fields of a charger's plan, and `changes` of the home's."""
    chargers = [replace(_GARAGE, policy=policy, **charger or {})]
    if second_charger:
        chargers.append(replace(_GARAGE, name="drive", **second_charger))
    plan = replace(_PLAIN, chargers=tuple(chargers), **changes)
    with home_for(plan if plan.has_operator else without_operator(plan), trace=trace) as home:
        yield Scene(home)
