"""The rules of docs/year.md, judged on the emulated devices. Nothing here comes from the gateway."""

from math import inf

from testkit.year.claims import Claims
from testkit.year.deadlines import Deadlines
from testkit.year.energy import Energy
from testkit.year.limits import KnownLimits
from testkit.year.operator import LIMITS
from testkit.year.plan import (
    FROZEN_FOUND_A,
    FROZEN_FOUND_S,
    HEATER_W,
    REST_S,
    SAFE_A,
    STALE_S,
    VOLTS,
    WASHER_W,
)
from testkit.year.promises import Promises
from testkit.year.switching import Switching
from testkit.year.world import HOUR

# The reaction times, in seconds.
REACTION_S = {"limit": 4.0, "house limit": 20.0, "fuse": 20.0, "safe current": 4.0}
# From the start of the daemon, or a device's return, until it has to be in hand.
RECOVERY_S = 8.0
# From an appliance's start, or another load's disobedience, until the others have made room.
NOTICE_S = 20.0
RECONNECT_S = 10.0
_TIME_OUT_S = 2.0
_TOLERANCE_W, _TOLERANCE_A = 50.0, 0.1


class Checker:
    def __init__(self, world, plan, house, host, operator, local_broker, report):
        self.world, self.plan, self.house, self.host = world, plan, house, host
        self.operator, self._local_broker, self.report = operator, local_broker, report
        self.limits, self.limit_w = KnownLimits(world, report), inf
        # For each part that is in order, since when.
        self._well_since, self._standing, self._started = {}, {}, {}
        self._finished_at = dict.fromkeys(house.plugs, -inf)
        self.deadlines, self.energy, self._switching = Deadlines(self), Energy(self), Switching(self)
        self._claims, self.promises = Claims(self), Promises(self)
        host.on_end = self._ended

    def read(self, topic, payload):
        if topic == LIMITS:
            self.limits.read(payload)

    def journal_lost(self):
        self.limits.judge_history(self.host.state_dir)
        self.limits.forget()
        self.energy.forget()
        self.deadlines.journal_lost()

    def judge_journal(self):
        if not self.host.state_dir.exists():
            # It was lost, and the run ended before the daemon came back.
            return
        self.limits.judge_history(self.host.state_dir)
        self.energy.judge(self.host.state_dir)

    def arrived(self, charger, visit):
        self.deadlines.arrived(charger, visit)
        self.energy.arrived(charger)

    def left(self, charger):
        self.deadlines.left(charger)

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
        return self.deadlines.visits.get(charger)

    def watch(self):
        """Called whenever something has changed, and each time that the daemon wakes."""
        self._note_health()
        self.limit_w = self.limits.limit_w()
        self.powers_w = self.house.powers_w()
        # A daemon that never learnt of a limit would break no other rule.
        is_deaf = self.operator.is_unheard and not self.host.is_stopping
        is_deaf = self.stands("not listening", "operator", is_deaf, RECONNECT_S)
        self.world.hurry_if(is_deaf, "reconnecting")
        self._judge_power()
        self.deadlines.watch()
        self.energy.watch()
        self._switching.watch()
        self._claims.watch((self.limit_w, *self._well_since))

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
            self.limits.killed()
        self._well_since = {"down": self.world.now}

    def _note_health(self):
        now, before = self.world.now, self._well_since
        self._well_since = {part: before.get(part, now) for part, is_so in self._list_states() if is_so}
        for charger in self.house.chargers:
            charger.is_fresh &= self.well_s(charger) < RECOVERY_S
        for plug in self.house.plugs:
            if plug.stages:
                self._finished_at[plug] = now
            elif 0 < self.host.drivers_restarted_at - self._finished_at[plug] < REST_S + 300:
                # A new connection to the plug is a break, and the rest that ends a cycle is counted after it.
                self._finished_at[plug] = self.host.drivers_restarted_at

    def _list_states(self):
        """Yields each state whose duration a rule needs, and whether it holds now."""
        house, running, has_broker = self.house, self.host.is_running, self._local_broker.up
        yield "daemon", running
        yield "down", not running
        is_loaded = False
        for charger in house.chargers:
            is_served, box = self.host.serves(charger.name), charger.box
            is_well = is_served and charger.trouble in (None, "miscounting")
            yield charger, is_well
            yield (charger, "heard"), is_served and not charger.silent and charger.delay_s < 2
            yield (charger, "unheard"), not is_served or charger.silent
            yield (charger, "refused"), is_well and box.car and box.offered_a and not box.power_w
            if charger.trouble == "deaf":
                yield (charger, "ignores", charger.set_point_a()), is_served
            is_loaded = is_loaded or (is_well and max(box.currents_a) >= FROZEN_FOUND_A)
        for plug in house.plugs:
            yield plug, self.host.serves(plug.name) and has_broker and plug.trouble is None
            yield (plug, "mute"), running and (plug.is_mute or not has_broker)
        yield house.heater, running and (has_broker or not self.plan.has_heater_plug)
        yield ("heater's power", house.heater.power_w), True
        if house.meter:
            yield house.meter, running and house.meter.trouble is None
            yield "blind", running and house.meter.trouble in ("silent", "garbled")
            yield "frozen under load", house.meter.trouble == "frozen" and is_loaded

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
        spare_w[2] += house.heater.power_w * (self.well_s(house.heater) > RECOVERY_S)
        unknown_w += house.heater.power_w * (plan.has_heater_plug and self.well_s(house.heater) < RECOVERY_S)
        for charger in house.chargers:
            power_w = charger.box.power_w
            controlled_w += power_w
            if power_w and self._answers_for(charger):
                spare_w = [w + amps * VOLTS for w, amps in zip(spare_w, charger.box.currents_a, strict=True)]
            elif self.well_s((charger, "heard")) < NOTICE_S or self.well_s(charger) >= 0:
                unknown_w += power_w
            elif power_w and 0 <= self.well_s((charger, "ignores", charger.set_point_a())) < NOTICE_S:
                # That it is deaf shows only once it has had time to follow a cut.
                unknown_w += power_w * max(0.0, 1 - charger.set_point_a() / charger.box.followed_a)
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
        # A cut may have to wait for a silent unit's time-out.
        held_up_s = _TIME_OUT_S if "silent units" in self.world.hurry else 0.0
        urgent = self.stands(rule, "house", over, REACTION_S[rule] + held_up_s, detail)
        if house.meter:
            over = metered and any(
                spare and watts / VOLTS > plan.fuse_a + _TOLERANCE_A
                for watts, spare in zip(self.powers_w, spare_w, strict=True)
            )
            urgent |= self.stands("fuse", "house", over, REACTION_S["fuse"], over and f"{self.powers_w} W")
            urgent |= self._judge_safe_current()
        self.world.hurry_if(urgent, "checker")

    def _judge_safe_current(self):
        """With no meter to rely on, only the safe current guards the fuse. Returns whether to hurry."""
        drawn_a = sum(one.box.followed_a for one in self.house.chargers if self._draws(one))
        is_over, reaction_s = drawn_a > SAFE_A, REACTION_S["safe current"]
        is_blind, is_frozen = (self.well_s(state) >= 0 for state in ("blind", "frozen under load"))
        is_urgent = self.stands("safe current", "house", is_over and is_blind, STALE_S + reaction_s)
        return is_urgent | self.stands(
            "frozen meter", "house", is_over and is_frozen, FROZEN_FOUND_S + reaction_s
        )

    def _draws(self, charger):
        return charger.box.power_w and self._answers_for(charger)

    def _judge_start(self, plug, began):
        since = self.limits.known_since(self.limit_w)
        was_never_held = plug.on and 30 < self.world.now - began < plug.ran_s + 1
        if was_never_held and self.limit_w < WASHER_W / 2 and since < began:
            self._started[plug] = (began, False)
            self.report.violate("limit", began, f"{plug.name} was let start under {self.limit_w:g} W")

    def has_room_for(self, power_w):
        """With every appliance that is busy at its peak, and the cars at what they are offered."""
        plan, house = self.plan, self.house
        if (
            self.limit_w < plan.max_w
            or self.world.now < self.host.misled_until
            or self.limits.is_lift_in_doubt()
        ):
            return False
        if self.host.edits.has_silent_units or any(self.well_s(charger) < 90 for charger in house.chargers):
            return False
        amps = [one.box.offered_a * bool(one.box.car) for one in house.chargers]
        # A heater that cannot be reached has to be taken for on.
        heater_w = HEATER_W if house.heater.on or self.well_s(house.heater) < 0 else 0.0
        taken_w = sum(amps) * 3 * VOLTS + heater_w
        peaks_w = sum(WASHER_W for plug in house.plugs if self.is_busy(plug))
        base_w = max(1000.0, sum(house.base_w)) + 100 if plan.covers_house else 0.0
        if taken_w + peaks_w + base_w + power_w > plan.max_w - 100:
            return False
        if not house.meter:
            return True
        # The heater's phase is not in the config, so it counts on each.
        line_w = max(house.base_w) + min(peaks_w, WASHER_W) + heater_w + power_w
        return self.well_s(house.meter) > 60 and line_w / VOLTS + sum(amps) < plan.fuse_a - 1.5
