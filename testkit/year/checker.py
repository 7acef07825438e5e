"""The rules of docs/year.md, judged on the emulated devices. Nothing here comes from the gateway."""

import json
from datetime import datetime
from math import inf

from testkit.year.deadlines import Deadlines
from testkit.year.energy import Energy
from testkit.year.operator import LIMITS
from testkit.year.plan import HEATER_W, REST_S, SAFE_A, STALE_S, VOLTS, WASHER_W
from testkit.year.switching import Switching
from testkit.year.world import HOUR

# The reaction times, in seconds.
REACTION_S = {"limit": 4.0, "house limit": 20.0, "fuse": 20.0, "safe current": 4.0}
# From the start of the daemon, or a device's return, until it has to be in hand.
RECOVERY_S = 8.0
# From an appliance's start, or another load's disobedience, until the others have made room.
NOTICE_S = 20.0
RECONNECT_S = 10.0
_TOLERANCE_W, _TOLERANCE_A = 50.0, 0.1
_ON_DISK_S = 0.1


class Checker:
    def __init__(self, world, plan, house, host, operator, local_broker, report):
        self.world, self.plan, self.house, self.host = world, plan, house, host
        self.operator, self._local_broker, self.report = operator, local_broker, report
        # (issued, -W, start, end) of each limit that the daemon has read, and when it first did.
        self._known, self.limit_w = {}, inf
        # For each part that is in order, since when.
        self._well_since, self._standing, self._started = {}, {}, {}
        self._finished_at = dict.fromkeys(house.plugs, -inf)
        self._deadlines, self.energy, self._switching = Deadlines(self), Energy(self), Switching(self)
        host.on_end = self._ended

    def read(self, topic, payload):
        if topic == LIMITS:
            message = json.loads(payload)
            issued, start, end = (
                datetime.fromisoformat(message[key]).timestamp() for key in ("issued", "start", "end")
            )
            self._known = {old: at for old, at in self._known.items() if old[3] > self.world.now}
            self._known.setdefault((issued, -message["limit_w"], start, end), self.world.now)
            for edge in (self.world.now, start, end):
                self.world.at(edge, self.world.stir)

    def arrived(self, charger, visit):
        self._deadlines.arrived(charger, visit)
        self.energy.arrived(charger)

    def left(self, charger):
        self._deadlines.left(charger)

    def started(self, plug):
        # A start that could be the second half of an unseen cycle is never held back.
        is_plain = self.well_s(plug) > REST_S + 60 and self.world.now > self._finished_at[plug] + REST_S + 300
        self._started[plug] = (self.world.now, is_plain)

    def well_s(self, part):
        """For how long the daemon has been running with that part in order; -1 if it is not."""
        since = self._well_since.get(part)
        return -1.0 if since is None else self.world.now - since

    def is_busy(self, plug):
        """The gateway keeps room for it: it runs, or has ended within a rest time."""
        unseen_s = 2 * HOUR * (self.well_s(plug) < 3 * HOUR)
        return (plug.on or self.well_s(plug) < 0) and self.world.now < self._finished_at[
            plug
        ] + REST_S + 300 + unseen_s

    def visit(self, charger):
        return self._deadlines.visits.get(charger)

    def watch(self):
        """Called whenever something has changed, and each time that the daemon wakes."""
        now, house = self.world.now, self.house
        self._note_health()
        holding = [limit for limit in self._known if limit[2] <= now < limit[3]]
        self.limit_w = -max(holding)[1] if holding else inf
        self.powers_w = house.powers_w()
        # A daemon that never learnt of a limit would break no other rule.
        is_deaf = self.operator.is_unheard and not self.host.is_stopping
        is_deaf = self.stands("not listening", "operator", is_deaf, RECONNECT_S)
        (self.world.hurry.add if is_deaf else self.world.hurry.discard)("reconnecting")
        self._judge_power()
        self._deadlines.watch()
        self.energy.watch()
        self._switching.watch()

    def stands(self, rule, subject, is_so, allowed_s, detail=""):
        """A state that may last only so long. The longest is reported."""
        key, now = (rule, subject), self.world.now
        if key not in self._standing and not is_so:
            return False
        if key not in self._standing:
            self.report.counts[f"judged: {rule}"] += 1
        since, is_reported = self._standing.get(key, (now, False))
        self.report.longest_s[rule] = max(self.report.longest_s.get(rule, 0.0), now - since)
        if now - since > allowed_s and not is_reported:
            is_reported = True
            self.report.violate(rule, since, f"{subject}: for over {allowed_s:g} s. {detail}")
        self._standing[key] = (since, is_reported)
        if not is_so:
            del self._standing[key]
        return is_so and not is_reported

    def _ended(self, clean):
        if not clean:
            self.energy.killed()
        self._known = {
            one: at for one, at in self._known.items() if clean or at < self.world.now - _ON_DISK_S
        }
        self._well_since = {"down": self.world.now}

    def _note_health(self):
        house, now, well = self.house, self.world.now, self._well_since
        running = self.host.is_running
        states = {"daemon": running, "down": not running, house.meter: running and house.meter is not None}
        for charger in house.chargers:
            states[charger] = running and charger.trouble in (None, "miscounting")
            states[charger, "heard"] = running and not charger.silent and charger.delay_s < 2
            states[charger, "unheard"] = not running or charger.silent
            charger.is_fresh &= self.well_s(charger) < RECOVERY_S
        for plug in house.plugs:
            states[plug] = running and self._local_broker.up and plug.trouble is None
            if plug.stages:
                self._finished_at[plug] = now
        if house.meter:
            states[house.meter] &= house.meter.trouble is None
            states["blind"] = running and house.meter.trouble in ("silent", "garbled")
        for part, is_so in states.items():
            if is_so:
                well.setdefault(part, now)
            else:
                well.pop(part, None)

    def _answers_for(self, charger):
        """Whether the gateway, or the watchdog that it has set, should have that charger in hand."""
        guarded = charger.watchdog_s and not charger.is_fresh and charger.trouble != "deaf"
        if guarded and self.well_s((charger, "unheard")) > charger.watchdog_s + 2:
            return True
        return self.well_s(charger) > RECOVERY_S

    def _judge_power(self):
        plan, house = self.plan, self.house
        # On each phase: what the gateway could take away, and what it cannot know of.
        spare_w, unknown_w = [0.0] * 3, 0.0
        controlled_w = house.heater.power_w
        spare_w[2] += house.heater.power_w * (self.well_s("daemon") > RECOVERY_S)
        for charger in house.chargers:
            power_w = charger.box.power_w
            controlled_w += power_w
            if power_w and self._answers_for(charger):
                spare_w = [w + amps * VOLTS for w, amps in zip(spare_w, charger.box.currents_a, strict=True)]
            elif self.well_s((charger, "heard")) < NOTICE_S or self.well_s(charger) >= 0:
                unknown_w += power_w
        for plug in house.plugs:
            controlled_w += plug.power_w
            began, is_plain = self._started.get(plug, (-inf, False))
            if plug.ran_s < NOTICE_S or self.well_s(plug) < NOTICE_S:
                unknown_w += plug.power_w
            elif is_plain and plug.stages and self.well_s(plug) > self.world.now - began and plug.ran_s < 60:
                # It has only just begun, so it should have been held back if its peak does not fit.
                self._judge_start(plug, began)
        self.controlled_w = controlled_w
        metered = self.well_s(house.meter) > RECOVERY_S
        rule, total_w = "limit", controlled_w - unknown_w
        if plan.covers_house and metered:
            rule, total_w = "house limit", sum(self.powers_w) - unknown_w
        elif plan.covers_house:
            # With no meter the sun may still be counted on for a while.
            rule, total_w = "house limit", total_w - plan.sun_w
        over = total_w > min(self.limit_w, plan.max_w) + _TOLERANCE_W and any(spare_w)
        detail = over and f"{total_w:.0f} W under {min(self.limit_w, plan.max_w):g} W"
        urgent = self.stands(rule, "house", over, REACTION_S[rule], detail)
        if house.meter:
            over = metered and any(
                spare and watts / VOLTS > plan.fuse_a + _TOLERANCE_A
                for watts, spare in zip(self.powers_w, spare_w, strict=True)
            )
            urgent |= self.stands("fuse", "house", over, REACTION_S["fuse"], over and f"{self.powers_w} W")
            blind = self.well_s("blind") >= 0
            over = blind and sum(one.box.followed_a for one in house.chargers if self._draws(one)) > SAFE_A
            urgent |= self.stands("safe current", "house", over, STALE_S + REACTION_S["safe current"])
        (self.world.hurry.add if urgent else self.world.hurry.discard)("checker")

    def _draws(self, charger):
        return charger.box.power_w and self._answers_for(charger)

    def _judge_start(self, plug, began):
        since = min(
            (max(at, one[2]) for one, at in self._known.items() if -one[1] == self.limit_w), default=inf
        )
        was_never_held = plug.on and 30 < self.world.now - began < plug.ran_s + 1
        if was_never_held and self.limit_w < WASHER_W / 2 and since < began:
            self._started[plug] = (began, False)
            self.report.violate("limit", began, f"{plug.name} was let start under {self.limit_w:g} W")

    def has_room_for(self, power_w):
        """With every appliance that is busy at its peak, and the cars at what they are offered."""
        plan, house = self.plan, self.house
        if self.limit_w < plan.max_w or self.world.now < self.host.misled_until:
            return False
        if any(self.well_s(charger) < 90 for charger in house.chargers):
            return False
        amps = [one.box.offered_a * bool(one.box.car) for one in house.chargers]
        taken_w = sum(amps) * 3 * VOLTS + HEATER_W * house.heater.on
        peaks_w = sum(WASHER_W for plug in house.plugs if self.is_busy(plug))
        base_w = max(1000.0, sum(house.base_w)) + 100 if plan.covers_house else 0.0
        if taken_w + peaks_w + base_w + power_w > plan.max_w - 100:
            return False
        if not house.meter:
            return True
        # The heater's phase is not in the config, so it counts on each.
        line_w = max(house.base_w) + min(peaks_w, WASHER_W) + HEATER_W * house.heater.on + power_w
        return self.well_s(house.meter) > 60 and line_w / VOLTS + sum(amps) < plan.fuse_a - 1.5
