"""Mishaps that take several steps: reloads, lost messages and files, and what befalls a cable or a plug.

Each returns False if it cannot happen now. `faults.py` draws when they begin.
"""

from dataclasses import replace
from functools import partial

from testkit.year.world import HOUR, MINUTE

_OPERATORS_ERROR_S = 3 * MINUTE
# A session outlasts a shorter gap than this.
_SAME_SESSION_S = 60.0


class Mishaps:
    def __init__(self, home, faults, rng):
        self._home, self._faults, self._rng = home, faults, rng
        self._world, self._house, self._host, self._operator = (
            home.world,
            home.house,
            home.host,
            home.operator,
        )

    def kinds(self):
        """Returns, by name, how many there are a day and what each does."""
        plan, house = self._home.plan, self._house
        kinds = {
            "reload, unchanged": (0.1, self._reload),
            "reload, changed setting": (0.1, self._retune),
            "reload, renamed load": (0.2, self._rename),
            "reload, load left out": (0.1, self._leave_out),
            "silent units, then removed": (0.05, self._silent_units),
            "charger shows no car": (0.1, partial(self._unplug, 3.0, 3.0)),
            "charger shows an error": (0.1, self._flicker),
            "cable reseated": (0.1, partial(self._unplug, 5.0, _SAME_SESSION_S - 10)),
            "cable out for long": (0.05, partial(self._unplug, 20 * MINUTE, 40 * MINUTE)),
            "car full early": (0.1, self._fill),
            "plug dead, broker forgets": (0.1, self._forget_dead_plug),
        }
        if plan.has_operator:
            kinds |= {
                "limit hidden, session forgotten": (0.1, partial(self._hide_limit, loses_journal=False)),
                "limit hidden, journal lost": (0.05, partial(self._hide_limit, loses_journal=True)),
                "operator's clock ahead": (0.15, self._wrong_clock),
                "limits while down": (0.1, self._limits_while_down),
            }
        if house.meter:
            kinds["meter frozen, house rises"] = (0.1, partial(self._freeze, self._raise_house))
        if house.meter and plan.has_operator:
            kinds["meter frozen, car drops"] = (0.1, partial(self._freeze, self._cut_briefly))
        if any(plug.kind == "zigbee2mqtt" for plug in house.plugs):
            kinds["bridge dead"] = (0.15, self._kill_bridge)
        return kinds

    def _reload(self):
        self._host.edit(lambda edits: edits)

    def _retune(self):
        self._host.edit(lambda edits: replace(edits, is_retuned=not edits.is_retuned))

    def _rename(self):
        loads = {load.name for load in self._rng.sample(self._loads(), self._rng.choice([1, 2]))}
        self._host.edit(lambda edits: replace(edits, renamed=edits.renamed ^ loads))

    def _leave_out(self):
        load, lasts_s = self._rng.choice(self._loads()), self._faults.lasting(HOUR)
        if not self._faults.claim(load, lasts_s + 10):
            return False
        self._host.edit(lambda edits: replace(edits, left_out=edits.left_out | {load.name}))
        return self._faults.end_after(
            lasts_s, self._host.edit, lambda edits: replace(edits, left_out=edits.left_out - {load.name})
        )

    def _silent_units(self):
        """One cut comes while they hold up the bus, and another a second after they are removed."""
        world, lasts_s = self._world, self._rng.uniform(30, 120)
        if not self._faults.claim(self._house.chargers[0], lasts_s + 30):
            return False
        self._host.edit(partial(replace, has_silent_units=True))
        # A time-out must not be drawn out by a stride.
        world.hurry.add("silent units")
        world.after(lasts_s + 20, world.hurry.discard, "silent units")
        if self._home.plan.has_operator:
            world.after(self._rng.choice([lasts_s / 2, lasts_s + 1]), self._cut_briefly)
        return self._faults.end_after(lasts_s, self._host.edit, partial(replace, has_silent_units=False))

    def _loads(self):
        return [*self._house.chargers, *self._house.plugs]

    def _unplug(self, least_s, most_s):
        lasts_s = self._rng.uniform(least_s, most_s)
        charger = self._claim_charger_with_car(lasts_s)
        if charger is None:
            return False
        people = self._home.people
        people.pull_cable(charger)
        return self._faults.end_after(lasts_s, people.reseat_cable, charger, lasts_s < _SAME_SESSION_S)

    def _flicker(self):
        charger = self._claim_charger_with_car(1.0)
        if charger is None:
            return False
        charger.set_trouble("faulted")
        return self._faults.end_after(1.0, charger.set_trouble, None)

    def _fill(self):
        charging = [one for one in self._house.chargers if one.box.power_w and one.box.car.battery_wh > 500]
        if not charging:
            return False
        return self._home.people.fill(self._rng.choice(charging))

    def _claim_charger_with_car(self, lasts_s):
        """Returns a charger whose car stays for longer than that, or None."""
        charger = self._rng.choice(self._house.chargers)
        visit = self._home.checker.visit(charger)
        stays = visit and self._world.now + lasts_s + MINUTE < visit.deadline
        return charger if stays and self._faults.claim(charger, lasts_s) else None

    def _forget_dead_plug(self):
        plug, broker = self._rng.choice(self._house.plugs), self._home.local
        lasts_s = self._rng.uniform(10, 90) * MINUTE
        if not (self._faults.claim("local.invalid", 2 * MINUTE) and self._faults.claim(plug, lasts_s)):
            return False
        plug.set_trouble("silent")
        self._faults.end_after(MINUTE, broker.lose_everything)
        self._faults.end_after(MINUTE + 5, setattr, broker, "up", True)
        return self._faults.end_after(lasts_s, plug.set_trouble, None)

    def _kill_bridge(self):
        lasts_s = self._faults.lasting(3 * HOUR)
        plugs = [plug for plug in self._house.plugs if plug.kind == "zigbee2mqtt"]
        if not all(self._faults.claim(plug, lasts_s) for plug in plugs):
            return False
        for plug in plugs:
            plug.set_trouble("unbridged")
            self._faults.end_after(lasts_s, plug.set_trouble, None)
        return None

    def _hide_limit(self, loses_journal):
        """The daemon comes back to a retained message that announces a later limit than the one in force."""
        host, now = self._host, self._world.now
        # With no journal, a washer at its soak looks idle and any clock is believed.
        is_washing = any(plug.stages for plug in self._house.plugs)
        if not host.gateway or (loses_journal and (is_washing or not self._faults.claim("clock", MINUTE))):
            return False
        if not self._operator.cut(now + 5, 10 * MINUTE, self._home.plan.min_w, notice_s=0):
            return False
        self._operator.cut(now + HOUR, 2 * MINUTE, self._home.plan.max_w - 1000, notice_s=HOUR - 10)
        host.kill(30)
        self._home.remote.sessions.clear()
        if loses_journal:
            self._world.after(20, self._home.lose_journal)
        return None

    def _limits_while_down(self):
        now, min_w = self._world.now, self._home.plan.min_w
        if not self._operator.cut(now + MINUTE, 2 * MINUTE, min_w, notice_s=0):
            return False
        self._operator.cut(now + 4 * MINUTE, 2 * MINUTE, min_w, notice_s=0)
        return self._host.stop(8 * MINUTE)

    def _wrong_clock(self):
        """It sends a cut; or it sends a lift, and a minute later a right clock sends the cut."""
        world, operator, plan = self._world, self._operator, self._home.plan
        # A message that is read late no longer shows that its clock was ahead.
        is_heard = (
            self._host.gateway and self._home.remote.up and not (operator.is_unheard or operator.is_lossy)
        )
        if not is_heard or not self._faults.claim("clock", 20 * MINUTE):
            return False
        self._host.may_doubt_its_clock()
        if self._rng.random() < 0.5:
            return operator.cut(world.now, 12 * MINUTE, plan.min_w, notice_s=0, ahead_s=_OPERATORS_ERROR_S)
        now = round(world.now)
        operator.limit(now, now + 15 * MINUTE, plan.max_w, _OPERATORS_ERROR_S)
        operator.cut(now + MINUTE, 10 * MINUTE, plan.min_w, notice_s=0)
        return None

    def _freeze(self, then):
        meter, lasts_s = self._house.meter, self._rng.uniform(10, 40) * MINUTE
        if not any(one.box.power_w for one in self._house.chargers) or not self._faults.claim(meter, lasts_s):
            return False
        meter.set_trouble("frozen")
        self._world.abruptly_at(self._world.now + self._rng.uniform(5, 60), then)
        return self._faults.end_after(lasts_s, meter.set_trouble, None)

    def _raise_house(self):
        people, house = self._home.people, self._house
        people.set(house, "base_w", (3100.0, 150.0, 150.0))
        self._faults.end_after(20 * MINUTE, people.set, house, "base_w", (150.0, 100.0, 50.0))

    def _cut_briefly(self):
        self._operator.cut(self._world.now, 10 * MINUTE, self._home.plan.min_w, notice_s=0)
