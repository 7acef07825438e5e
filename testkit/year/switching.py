"""The rules on switching: no running cycle cut, nothing left off, minimum times kept."""

from functools import partial
from math import inf

from testkit.year.plan import HEATER_W, LOWEST_A, MAX_WAIT_S, VOLTS, WASHER_W
from testkit.year.world import HOUR, MINUTE

# A start is noticed within 20 s, and the operator has 60 s to answer.
HELD_WITHIN_S = 90.0
AUTO_ON_S = 900.0
# A stride, and the 30 calm seconds before a load is raised.
SLACK_S = 180.0
# A write comes a moment after its decision.
_LATENCY_S = 4.0
# A washer's cycle lasts this long, and under a tight fuse it can stop the car throughout.
_CYCLE_TAKES_S = 90 * MINUTE


class Switching:
    def __init__(self, checker):
        self._checker, self._world, self._report = checker, checker.world, checker.report
        house = checker.house
        # For each load, when the gateway last switched it; and when it last had no room.
        self._switched_at, self._cramped_at = {}, -inf
        # When a car that had stopped could last not have started again.
        self._blocked_at = -inf
        for charger in house.chargers:
            charger.on_offer = partial(self._offered, charger)
            charger.on_phases = partial(self._phases_switched, charger)
        for plug in house.plugs:
            plug.on_switch = partial(self._plug_switched, plug)
        house.heater.on_switch = self._heater_switched

    def watch(self):
        checker, house, now = self._checker, self._checker.house, self._world.now
        if not checker.has_room_for(0.0):
            self._cramped_at = now
        if not checker.has_room_for(LOWEST_A * VOLTS):
            self._blocked_at = now
        for plug in house.plugs:
            unreached = checker.well_s("down") >= 0 or plug.is_mute
            checker.stands(
                "left off, unreached", plug.name, plug.has_timer and unreached and not plug.on, AUTO_ON_S + 5
            )
            waited_s = now - self._switched_at.get(plug, now)
            is_due = not plug.on and (not plug.plan.program or waited_s > MAX_WAIT_S)
            is_due = is_due and checker.well_s(plug) > 0 and checker.has_room_for(WASHER_W)
            checker.stands("left off", plug.name, is_due, SLACK_S)
        heater, pause_s = house.heater, checker.plan.heater_pause_s
        is_due = not heater.on and checker.well_s(heater) > 0
        is_due = is_due and now > self._switched_at.get(heater, -inf) + pause_s
        is_due = is_due and now > checker.operator.pdr_until + 20 * MINUTE and checker.has_room_for(HEATER_W)
        checker.stands("left off", "boiler", is_due, SLACK_S)

    def _plug_switched(self, plug, on):
        self._switched_at[plug] = self._world.now
        if not on and plug.stages:
            self._report.counts["judged: start held back"] += 1
            if plug.ran_s > HELD_WITHIN_S:
                self._report.violate("cycle cut", self._world.now, f"{plug.name}, {plug.ran_s:.0f} s in")

    def _phases_switched(self, charger, was_loaded):
        self._report.counts["judged: phase switch"] += 1
        if was_loaded and charger.trouble != "deaf":
            self._report.violate("phase switch", self._world.now, f"{charger.name}: while current flowed")

    def _heater_switched(self, on):
        checker = self._checker
        self._judge("boiler", checker.house.heater, checker.house.heater, on, checker.plan.heater_pause_s)

    def _offered(self, charger, before_a, after_a):
        visit = self._checker.visit(charger)
        if bool(before_a) == bool(after_a):
            return
        charger.box.advance()
        if not visit or not visit.car.battery_wh or visit.is_finished:
            # Withdrawing the offer to wake a car switches no current.
            self._switched_at.pop(charger, None)
            return
        since = self._switched_at.get(charger, -inf)
        if since < visit.arrived:
            self._switched_at.pop(charger, None)
        if after_a and self._blocked_at >= since and visit.is_urgent(self._world.now, self._worst_s(charger)):
            # The one stated exception: this pause was forced, and keeping it could cost the deadline.
            self._switched_at.pop(charger, None)
        self._judge(charger.name, charger, charger, bool(after_a), charger.plan.min_pause_s)

    def _worst_s(self, charger):
        """How much time its car may yet lose: to limits, a pause, washes and the other car."""
        checker, plugs = self._checker, self._checker.house.plugs
        # Each washer may start once more, after the cycle that is under way.
        cycles = len(plugs) + sum(checker.is_busy(plug) for plug in plugs)
        cars_s = sum(self._charge_s(other) for other in checker.house.chargers if other is not charger)
        return 2 * checker.plan.reduction_s + charger.plan.min_pause_s + _CYCLE_TAKES_S * cycles + cars_s

    def _charge_s(self, charger):
        """The time for the rest of its car's charge, or with no car for the usual one."""
        if visit := self._checker.visit(charger):
            return visit.flat_out_s
        plan = charger.plan
        return plan.usual_wh / plan.battery_w(16 * VOLTS * plan.car_phases) * HOUR

    def _judge(self, name, load, part, on, least_s):
        checker, now = self._checker, self._world.now
        since, self._switched_at[load] = self._switched_at.get(load), now
        # Only if both switchings were the gateway's own, and not a fault's.
        if since is None or checker.well_s(part) < now - since + 10 or checker.host.is_stopping:
            return
        checker.watch()
        if not on and self._cramped_at > now - SLACK_S:
            return
        self._report.counts["judged: minimum time"] += 1
        if now - since < least_s - _LATENCY_S:
            what = "pause" if on else "run"
            self._report.violate("minimum time", now, f"{name}: a {what} of {now - since:.0f} s")
