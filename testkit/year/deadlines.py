"""The rule on deadlines: beside each car runs an imagined one that charges flat out under the same faults."""

from dataclasses import dataclass
from datetime import datetime
from math import floor, inf

from testkit.year.plan import HEATER_W, MARGIN_S, SAFE_A, VOLTS, WASHER_W
from testkit.year.world import HOUR

# The imagined car has no ramps, so it must be ready this much sooner. Metering may be off by this much.
_HEAD_START_S = 300.0
SHORT_WH = 50.0
# After an outage: reconnecting, and the 30 calm seconds before a rise.
_RESUMING_S = 40.0


@dataclass
class _Race:
    at: float
    flat_out_wh: float = 0.0
    gain_w: float = 0.0
    resumes_at: float = 0.0
    # The charging time that was lost to what no plan can foresee, and the share being lost now.
    lost_s: float = 0.0
    losing: float = 0.0
    out_until: float = 0.0
    # When a condition of the promise last did not hold.
    upset_at: float = -inf
    is_judged: bool = False


class Deadlines:
    def __init__(self, checker):
        self._checker, self._world, self._report = checker, checker.world, checker.report
        self.visits, self._races = {}, {}

    def arrived(self, charger, visit):
        self.visits[charger], self._races[charger] = visit, _Race(self._world.now)
        self._world.at(visit.deadline, self._judge, charger, visit)

    def left(self, charger):
        del self.visits[charger], self._races[charger]

    def upset_at(self, charger):
        return self._races[charger].upset_at

    def journal_lost(self):
        """The targets are gone with it, and so is what each car had taken."""
        for charger, visit in self.visits.items():
            visit.is_asked, visit.dropped_wh = False, None
            self._races[charger].is_judged = True
            self._races[charger].upset_at = inf

    def watch(self):
        now = self._world.now
        for charger, visit in self.visits.items():
            race = self._races[charger]
            racing_s = max(0.0, min(now, visit.deadline - _HEAD_START_S) - race.at)
            race.flat_out_wh += race.gain_w * racing_s / HOUR
            race.lost_s += race.losing * (now - race.at)
            race.at = now
            if race.losing or visit.is_full:
                race.upset_at = max(race.upset_at, now)
            if not race.is_judged:
                self._set_pace(charger, visit, race)

    def _set_pace(self, charger, visit, race):
        checker, now, car = self._checker, self._world.now, visit.car
        allowed_a, amps = self._currents_a(charger, car)
        is_out = checker.well_s(charger) < 0 or (car.asleep and charger.box.offered_a > 0)
        if is_out:
            race.out_until = now + _RESUMING_S
        amps = 0.0 if now < race.out_until or amps < 6 else floor(amps / charger.step_a) * charger.step_a
        if race.gain_w and not amps:
            race.resumes_at = now + charger.plan.min_pause_s
        was_losing = race.losing == 1 and now < race.resumes_at
        if amps and now < race.resumes_at:
            # The cut was shorter than the minimum pause.
            race.upset_at = max(race.upset_at, now)
        amps *= now >= race.resumes_at
        race.gain_w = car.battery_w(amps * car.uptake * car.phases * VOLTS)
        is_unlawful = any(start <= now < end for start, end in checker.operator.unlawful)
        if now < race.out_until or was_losing or (is_unlawful and checker.limit_w < inf):
            race.losing = 1.0
        elif now < checker.host.misled_until:
            # On a clock that it doubts, the gateway obeys limits for longer than they last.
            race.losing = max(0.0, amps - charger.box.offered_a) / 16
        else:
            race.losing = max(0.0, allowed_a - amps - charger.step_a) / 16

    def _currents_a(self, charger, car):
        """What the limit and the other controlled loads leave, and what the house leaves of that."""
        checker, plan, house = self._checker, self._checker.plan, self._checker.house
        others = [one.box for one in house.chargers if one is not charger]
        busy = [checker.is_busy(plug) for plug in house.plugs]
        heater_w = HEATER_W * bool(house.heater.on and plan.heater_pause_s)
        # A heater that cannot be reached has to be taken for on.
        unreached_w = HEATER_W - heater_w if checker.well_s(house.heater) < _RESUMING_S else 0.0
        room_w = min(checker.limit_w, plan.max_w) - sum(box.power_w for box in others) - WASHER_W * sum(busy)
        room_w, per_amp = room_w - heater_w - 1000.0 * plan.covers_house, car.phases * VOLTS
        amps = allowed_a = min(16.0, room_w / per_amp)
        room_w, heater_w = room_w - unreached_w, heater_w + unreached_w
        amps = min(amps, room_w / per_amp)
        if house.meter:
            if plan.covers_house:
                amps = min(amps, (room_w - max(0.0, sum(house.base_w) - house.sun_w - 950)) / per_amp)
            line_w = max(house.base_w) + WASHER_W * any(busy) + heater_w
            amps = min(amps, plan.fuse_a - 1.25 - line_w / VOLTS - sum(box.followed_a for box in others))
            if checker.well_s(house.meter) < _RESUMING_S:
                amps = min(amps, SAFE_A * (not others))
        return allowed_a * (allowed_a >= 6), amps

    def _judge(self, charger, visit):
        if visit is not self.visits.get(charger) or self._races[charger].is_judged:
            return
        self._checker.watch()
        charger.box.advance()
        race = self._races[charger]
        car, race.is_judged = visit.car, True
        short_wh = visit.wanted_wh - car.battery_wh - charger.step_wh
        full_w = car.battery_w(16 * VOLTS * car.phases * car.uptake)
        if short_wh <= SHORT_WH:
            verdict = "met"
        elif visit.is_full:
            verdict = "the car was full before its target"
        elif race.flat_out_wh < visit.wanted_wh:
            verdict = "missed, as flat out would have"
        elif short_wh <= full_w * (race.lost_s - MARGIN_S) / HOUR + SHORT_WH:
            verdict = "missed by an outage beyond the margin"
        else:
            verdict = "missed without excuse"
            detail = f"{charger.name}: {short_wh:.0f} Wh short, with {race.lost_s:.0f} s lost to outages"
            self._report.violate("deadline", visit.deadline, detail)
        self._report.counts[f"deadline: {verdict}"] += 1
        zone = self._checker.plan.zone
        began, ended = (
            datetime.fromtimestamp(at, zone).utcoffset() for at in (visit.arrived, visit.deadline)
        )
        if began != ended:
            self._report.counts[f"night of {23 if ended > began else 25} hours: {verdict}"] += 1
