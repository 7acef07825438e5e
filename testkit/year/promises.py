"""The rule on "guaranteed by": the car is ready by each time that was shown, unless a condition broke."""

from datetime import datetime

from testkit.year.deadlines import SHORT_WH

# A status describes the last decision, and the poll before that.
_STATUS_AGE_S = 10.0
# A car's phases, and the share of the offer that it takes, show only once it has charged for a while.
_MEASURED_WH = 200.0
# The gateway ends a wait with this much time to spare.
_START_AHEAD_S = 15.0


class Promises:
    def __init__(self, checker):
        self._checker, self._world, self._report = checker, checker.world, checker.report
        # By charger and promised time: when that was last shown, for which visit, and for how much energy.
        self._open = {}

    def note(self, charger, visit, shown):
        car, now = visit.car, self._world.now
        is_as_configured = car.phases == 3 and car.uptake == 1
        if shown["outlook"] != "guaranteed" or not (is_as_configured or car.battery_wh > _MEASURED_WH):
            return
        by = datetime.fromisoformat(shown["guaranteed_by"]).timestamp()
        if (charger, by) not in self._open:
            self._world.at(by, self._judge, charger, by)
            self._wake_in_time(charger, visit, by)
        self._open[charger, by] = (now, visit, visit.wanted_wh)

    def _wake_in_time(self, charger, visit, by):
        """Lets the daemon run when a car that waits must start, as a late timer would break its word."""
        if visit is not self._checker.visit(charger) or visit.is_full or charger.box.offered_a >= 16:
            return
        charger.box.advance()
        spare_s = by - self._world.now - visit.flat_out_s
        if spare_s > 2 * _START_AHEAD_S:
            self._world.after(spare_s - _START_AHEAD_S, self._wake_in_time, charger, visit, by)
        elif spare_s > 0 and not visit.is_finished:
            self._world.stir()

    def _judge(self, charger, by):
        checker = self._checker
        checker.watch()
        shown_at, visit, wanted_wh = self._open.pop((charger, by))
        if visit is not checker.visit(charger) or visit.wanted_wh != wanted_wh:
            return
        charger.box.advance()
        short_wh = wanted_wh - visit.car.battery_wh - charger.step_wh
        if short_wh <= SHORT_WH:
            outcome = "kept"
        elif checker.deadlines.upset_at(charger) >= shown_at - _STATUS_AGE_S:
            outcome = "void, as a condition broke"
        else:
            outcome = "false"
            shown = datetime.fromtimestamp(shown_at, checker.plan.zone)
            self._report.violate(
                "guarantee", by, f"{charger.name}: {short_wh:.0f} Wh short; shown at {shown:%X}"
            )
        self._report.counts[f"guarantee: {outcome}"] += 1
