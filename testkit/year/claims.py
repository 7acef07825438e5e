"""The rules on what `status` says of the present: its readings, its verdicts and the owner's target.

A status is sampled every ten minutes, and soon after each change of a limit or of a part's health. A claim
that looks false is then watched at the daemon's real pace, and breaks a rule only if it stands.
"""

from datetime import datetime
from math import inf

from testkit.year.plan import FROZEN_FOUND_S, TELE_PERIOD_S
from testkit.year.world import MINUTE

_PERIOD_S = 10 * MINUTE
_AFTER_CHANGE_S = 20.0
# A meter's reading holds for 15 s, and a slow device takes seconds over each poll.
_FALSE_FOR_S = 30.0
# A plug that has said nothing for a minute is asked three times, 15 s apart.
_PLUG_AGES_S = 105.0
# A car that takes nothing is given this long.
_STALLS_S = 90.0
_TOLERANCE_W = 50.0
# Less than this above the set-point may be an error of the charger's meter.
_IGNORED_A = 2.0


class Claims:
    def __init__(self, checker):
        self._checker, self._world, self._house = checker, checker.world, checker.house
        self._due_at, self._sampled_at, self._situation = -inf, -inf, None
        # The (rule, subject) of each claim that looked false at the last sample.
        self._doubted = set()

    def watch(self, situation):
        """`situation` is any value that changes when a sample should follow soon."""
        world, host = self._world, self._checker.host
        situation = (situation, self._list_overdue())
        if situation != self._situation:
            self._situation, self._due_at = situation, min(self._due_at, world.now + _AFTER_CHANGE_S)
        if not host.is_settled:
            self._follow_up({})
        elif world.now >= self._due_at and world.is_daemon_awake:
            self._due_at = world.now + _PERIOD_S
            self._sample(host.status())

    def _list_overdue(self):
        """Returns the faults that have lasted long enough for the daemon to have found them."""
        found_within_s = {
            "frozen under load": FROZEN_FOUND_S,
            **{(plug, "mute"): _PLUG_AGES_S for plug in self._house.plugs},
            **{(charger, "refused"): _STALLS_S for charger in self._house.chargers},
        }
        return [state for state, seconds in found_within_s.items() if self._checker.well_s(state) > seconds]

    def _sample(self, status):
        self._checker.report.counts["judged: status"] += 1
        edits, false_claims = self._checker.host.edits, {}

        def note(rule, subject, detail):
            if detail:
                false_claims[rule, subject] = detail

        def shown(load):
            return status["loads"][edits.name_of(load)]

        if self._house.meter:
            note("stale value", "meter", self._check_meter(status["meter"]))
        if self._checker.plan.has_heater_plug:
            note("stale value", "boiler", self._check_heater(shown("boiler")))
        for plug in self._house.plugs:
            if plug.name not in edits.left_out:
                note("stale value", plug.name, self._check_plug(plug, shown(plug.name)))
        for charger in self._house.chargers:
            if charger.name in edits.left_out:
                continue
            own, visit = shown(charger.name), self._checker.visit(charger)
            note("stale value", charger.name, self._check_charger(charger, own))
            if visit and charger.trouble != "unplugged":
                note("verdict", charger.name, self._check_verdict(charger, visit, own, status))
                note("target", charger.name, self._check_target(charger, visit, own))
                self._checker.promises.note(charger, visit, own)
        self._follow_up(false_claims)

    def _follow_up(self, false_claims):
        is_urgent = False
        for key in sorted(self._doubted | false_claims.keys()):
            is_urgent |= self._checker.stands(*key, key in false_claims, _FALSE_FOR_S, false_claims.get(key))
        self._doubted = set(false_claims)
        self._world.hurry_if(is_urgent, "claims")
        if is_urgent:
            self._due_at = self._world.now + 2

    def _check_meter(self, shown):
        """Like each check here, returns what is false about that part of the status, or None."""
        meter, true_w = self._house.meter, sum(self._checker.powers_w)
        if shown["power_w"] is None:
            return None
        if meter.trouble == "frozen":
            # Nothing can tell a frozen meter from a steady house while no car's current can be varied.
            is_found = self._checker.well_s("frozen under load") > FROZEN_FOUND_S
            return f"{shown['power_w']:g} W from a frozen meter" if is_found else None
        return _compare(shown["power_w"], None if meter.trouble in ("silent", "garbled") else true_w)

    def _check_charger(self, charger, shown):
        return _compare(shown["power_w"], None if charger.silent else charger.box.power_w)

    def _check_plug(self, plug, shown):
        if self._checker.well_s((plug, "mute")) > _PLUG_AGES_S:
            return _compare(shown["power_w"], None)
        return _compare(shown["power_w"], plug.power_w) if self._checker.well_s(plug) > 0 else None

    def _check_heater(self, shown):
        heater = self._house.heater
        if self._checker.well_s(heater) < 0:
            return _compare(shown["power_w"], None)
        # A thermostat's switching shows only in the next report.
        may_be_old = heater.on and self._checker.well_s(("heater's power", heater.power_w)) < TELE_PERIOD_S
        is_presumed = heater.on and not shown["measured"]
        return None if may_be_old or is_presumed else _compare(shown["power_w"], heater.power_w)

    def _check_verdict(self, charger, visit, shown, status):
        outlook = shown["outlook"]
        if outlook == "guaranteed" and (broken := self._find_broken_condition(charger, shown, status)):
            return f"guaranteed, although {broken}"
        if outlook in ("at_risk", "late") and self._is_seen_full(charger, visit):
            return f"a full car is {outlook}"
        is_plain = self._checker.well_s(charger) > 0 and not status["clock_problem"] and not visit.is_full
        if outlook == "unknown" and is_plain:
            return f"no verdict: {shown['outlook_text']}"
        return None

    def _is_seen_full(self, charger, visit):
        """The daemon saw the car draw and then stop, and the car has since refused an offer for long."""
        checker = self._checker
        was_watched = (
            visit.is_stop_plain and checker.well_s(charger) > self._world.now - visit.full_at + _STALLS_S
        )
        return was_watched and checker.well_s((charger, "refused")) > _STALLS_S

    def _find_broken_condition(self, charger, shown, status):
        """Returns a condition of the promise that the daemon has had the means to find broken, or None."""
        checker, now = self._checker, self._world.now
        is_breached = any(
            start <= now < end and checker.limits.knows_any_within(start, end) and checker.limit_w == 0
            for start, end in checker.operator.unlawful
        )
        conditions = {
            "the charger is out": charger.silent or charger.trouble == "faulted",
            "the charger ignores a cut": max(charger.box.currents_a) > shown["current_a"] + _IGNORED_A,
            "the car takes nothing": checker.well_s((charger, "refused")) > _STALLS_S,
            "the meter is out": checker.well_s("blind") >= 0 or (status["meter"] or {}).get("problem"),
            "the contract is broken": is_breached or status["contract"]["broken"],
        }
        return next((condition for condition, is_so in conditions.items() if is_so), None)

    def _check_target(self, charger, visit, shown):
        if self._checker.well_s(charger) < 0 or self._world.now >= visit.deadline:
            return None
        if visit.is_asked and not _shows_target(shown, visit.wanted_wh, visit.deadline):
            return f"{shown['wanted_kwh']} kWh by {shown['deadline']} in place of the owner's target"
        if visit.dropped_wh and not (
            _shows_target(shown, visit.dropped_wh, visit.deadline) or shown["warning"]
        ):
            return "the owner's target was dropped without a word"
        return None


def _compare(shown_w, true_w):
    """`true_w` is None if the daemon has no way to know it."""
    if shown_w is None:
        return None
    if true_w is None:
        return f"{shown_w:g} W from a device that is not heard"
    return f"{shown_w:g} W in place of {true_w:.0f} W" if abs(shown_w - true_w) > _TOLERANCE_W else None


def _shows_target(shown, wanted_wh, deadline):
    if shown["deadline"] is None or datetime.fromisoformat(shown["deadline"]).timestamp() != deadline:
        return False
    return abs(1000 * shown["wanted_kwh"] - wanted_wh) < 1
