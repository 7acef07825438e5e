"""The core on one of the checker's sites. Its cars take what they are offered, and leave when due."""

import random
from itertools import groupby
from math import inf

from gateway.core.ev.planning.forecast import forecast_of
from gateway.core.ev.session import ChargerState, Target
from gateway.core.limits.contract import Contract
from gateway.core.limits.ledger import Ledger, record
from gateway.core.limits.timeline import Limit
from gateway.core.model.readings import ChargerReading
from gateway.core.planner import step_and_plan
from gateway.core.settings import Charger, Feed, Home
from gateway.core.state import HomeState, with_charger
from gateway.core.step import Inputs, outlook_of
from testkit.bench import BERLIN, EVENING, HOUR
from testkit.site_checker import SLOT_S, Judge
from testkit.sunny import priced


def home_of(site):
    chargers = tuple(
        Charger(
            visit.name,
            phases=len(visit.lines),
            max_current_a=visit.max_a,
            policy=visit.policy,
            priority=visit.priority,
            lines=tuple(line + 1 for line in visit.lines) if visit.are_lines_given else (),
        )
        for visit in site.visits
    )
    contract = Contract(site.max_w, site.min_w, site.reduction_s, 24 * HOUR)
    return Home(BERLIN, contract, chargers, feed=Feed(site.feed_a, site.unbalanced_a or inf))


class SiteRig:
    def __init__(self, site, allowed_w, with_forecast=False, longest_stride_s=inf):
        self.site, self.home, self.judge = site, home_of(site), Judge(site, allowed_w)
        self.now, self.state, self.ledger = 0.0, HomeState(), Ledger()
        self.amps = dict.fromkeys((visit.name for visit in site.visits), 0.0)
        rng = random.Random(len(allowed_w))
        self.prices = priced(*(0.3 - 0.01 * min(hour, 9) + rng.uniform(0, 0.08) for hour in range(24)))
        # By car: each time at which it has been expected to be ready.
        self.expected, self._with_forecast = {name: [] for name in self.amps}, with_forecast
        self._longest_stride_s = longest_stride_s
        self._limits, at = {}, 0
        for limit_w, slots in groupby(allowed_w):
            end = at + SLOT_S * len(list(slots))
            self._limits[at] = Limit(EVENING + at, EVENING + at, EVENING + end, limit_w)
            at = end

    def run(self):
        visits = self.site.visits
        events = {*self._limits, *(at for visit in visits for at in (visit.arrives, visit.deadline))}
        while self.now < max(visit.deadline for visit in visits):
            last, present = self.settle(), self._present
            self._listen(last, present)
            until = min(last.look_again - EVENING, *(at for at in events if at > self.now))
            if len(self.judge.ready_at) < len(visits):
                until = min(until, self.now + self._longest_stride_s)
            self.judge.flows(self.now, until, {visit.name: self.amps[visit.name] for visit in present})
            self.now = until
        return self.judge

    def _take_news(self):
        if (limit := self._limits.get(self.now)) and limit.limit_w < self.site.max_w:
            self.ledger = record(self.ledger, self.home.contract, limit, limit.start)
        for visit in self.site.visits:
            if visit.arrives == self.now:
                target = Target(visit.energy_wh, EVENING + visit.deadline)
                known = ChargerState(next_target=target, earlier_w=(visit.watts(visit.max_a),))
                self.state = with_charger(self.state, visit.name, known)

    @property
    def _present(self):
        return [visit for visit in self.site.visits if visit.arrives <= self.now < visit.deadline]

    def settle(self):
        """Decides until the offers stand, without time passing."""
        self._take_news()
        at, present = EVENING + self.now, self._present
        for _ in range(10):
            readings = dict.fromkeys(self.amps, ChargerReading(at, "no_car", 0.0, 0.0))
            for visit in present:
                amps = self.amps[visit.name]
                readings[visit.name] = ChargerReading(
                    at, "charging" if amps else "connected", visit.watts(amps), amps
                )
            self.inputs = Inputs(self.ledger, readings, prices=self.prices)
            last = step_and_plan(self.home, self.state, self.inputs, at, self._with_forecast)
            self.state = last.state
            amps = {name: command.current_a for name, command in last.chargers.items()}
            if amps == self.amps:
                return last
            self.amps = amps
        raise AssertionError("the offers never settle")

    def _listen(self, last, present):
        for visit in present:
            outlook = outlook_of(self.home, last, visit.name)
            if outlook.verdict == "ready":
                continue
            assert outlook.verdict in ("guaranteed", "at_risk")
            cause = outlook.cause and (outlook.cause.code, outlook.cause.params.get("load"))
            self.judge.hears(
                self.now, visit.name, outlook.guaranteed_by and outlook.guaranteed_by - EVENING, cause
            )
            if self._with_forecast:
                ready_at = forecast_of(self.home, last, self.inputs, visit.name).ready_at
                self.expected[visit.name].append(ready_at and ready_at - EVENING)


def without_limits(site):
    return [site.max_w] * site.slots
