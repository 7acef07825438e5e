"""The rule on energy: what the journal has for each load, against the devices' own meters."""

import json
import sqlite3
from collections import Counter, defaultdict, deque
from contextlib import closing
from math import inf

from testkit.year.config import other_name
from testkit.year.world import HOUR

_SHARE, _PER_VISIT_WH = 0.002, 20.0
_PLUG_SHARE = 0.02
# The energy since the last save is lost with the daemon, unless a counter can tell it afterwards.
_UNSAVED_S = 330.0
_TOLD_WITHIN_S = 10.0


class Energy:
    def __init__(self, checker):
        self._checker, self._world, self._report = checker, checker.world, checker.report
        self._at, self._flows = checker.world.now, []
        # By load: what it took, and how much of that no reading could show.
        self._true_wh, self._unseen_wh = Counter(), Counter()
        # By charger: what it has taken since it was last heard. Its counter has yet to tell that.
        self._untold_wh = Counter()
        self._visits = Counter()
        # The chargers whose counters have not been read since the journal was lost.
        self._unread = set()
        # By load: (until when, Wh) of its last minutes.
        self._recent = defaultdict(deque)
        # By load: when it last had no counter to go by. A plug never has one.
        self._uncounted_at = {}

    def arrived(self, charger):
        self._visits[charger.name] += 1

    def killed(self):
        self.watch()
        unsaved_since = self._world.now - _UNSAVED_S
        for name, spans in self._recent.items():
            if self._uncounted_at.get(name, -inf) > unsaved_since:
                self._unseen_wh[name] += sum(wh for at, wh in spans if at > unsaved_since)
        self._recent.clear()

    def forget(self):
        self.watch()
        for by_load in (self._true_wh, self._unseen_wh, self._recent):
            by_load.clear()
        self._unread = set(self._checker.house.chargers)
        self.watch()

    def watch(self):
        checker, now = self._checker, self._world.now
        for name, power_w, is_unseen in self._flows:
            self._true_wh[name] += power_w * (now - self._at) / HOUR
            self._unseen_wh[name] += is_unseen * power_w * (now - self._at) / HOUR
        chargers_flows = self._flows[len(checker.house.plugs) :]
        for charger, (name, power_w, _) in zip(checker.house.chargers, chargers_flows, strict=False):
            is_told = checker.well_s((charger, "heard")) > _TOLD_WITHIN_S
            if is_told:
                self._unread.discard(charger)
            untold_wh = self._untold_wh[name] + power_w * (now - self._at) / HOUR
            self._untold_wh[name] = 0.0 if is_told else untold_wh
        miscounting = [charger for charger in checker.house.chargers if charger.trouble == "miscounting"]
        self._uncounted_at |= {load.name: now for load in (*checker.house.plugs, *miscounting)}
        for name, power_w, _ in self._flows:
            spans = self._recent[name]
            spans.append((now, power_w * (now - self._at) / HOUR))
            while spans[0][0] < now - _UNSAVED_S:
                spans.popleft()
        self._at, house = now, checker.house
        self._flows = [(plug.name, plug.power_w, checker.well_s(plug) < 10) for plug in house.plugs]
        for charger in house.chargers:
            is_unseen = checker.well_s((charger, "heard")) < 0 and not self._is_counted(charger)
            self._flows.append((charger.name, charger.box.power_w, is_unseen))

    def _is_counted(self, charger):
        """Its counter will tell the gateway later."""
        visit = self._checker.visit(charger)
        can_be_read = charger.trouble != "miscounting" and charger not in self._unread
        return visit and self._world.now < visit.deadline and can_be_read

    def judge(self, state_dir):
        with closing(sqlite3.connect(state_dir / "journal.sqlite3")) as journal:
            (totals,) = journal.execute("SELECT json FROM state WHERE name = 'totals'").fetchone()
            by_name = dict(journal.execute("SELECT load, sum(grid_wh) FROM charges GROUP BY load"))
        house, edits, stored = self._checker.house, self._checker.host.adopted_edits, json.loads(totals)
        names = [load.name for load in (*house.chargers, *house.plugs) if load.name not in edits.left_out]
        # A charge may be listed under the name of its day, but a total must follow its load.
        charges = {name: by_name.get(name, 0.0) + by_name.get(other_name(name), 0.0) for name in names}
        totals = {name: stored.get(edits.name_of(name), 0.0) for name in names}
        for charger in (one for one in house.chargers if one.name in names):
            name = charger.name
            allowed_wh = _SHARE * self._true_wh[name] + (_PER_VISIT_WH + charger.step_wh) * self._visits[name]
            self._compare(name, "charges", charges[name], allowed_wh)
            self._compare(name, "total", totals[name], allowed_wh)
            self._report.counts["energy: chargers' meters, Wh"] += round(self._true_wh[name])
            self._report.counts["energy: journal's charges, Wh"] += round(charges[name])
        for plug in (one for one in house.plugs if one.name in names):
            allowed_wh = _PLUG_SHARE * self._true_wh[plug.name] + _PER_VISIT_WH
            self._compare(plug.name, "total", totals[plug.name], allowed_wh)
            self._report.counts["energy: plugs' meters, Wh"] += round(self._true_wh[plug.name])
            self._report.counts["energy: journal's plugs, Wh"] += round(totals[plug.name])

    def _compare(self, name, what, recorded_wh, allowed_wh):
        true_wh = self._true_wh[name]
        if abs(recorded_wh - true_wh) > allowed_wh + self._unseen_wh[name] + self._untold_wh[name]:
            detail = f"{name}: {recorded_wh:.0f} Wh in the journal's {what}, {true_wh:.0f} Wh on its meter"
            self._report.violate("energy", self._world.now, detail)
