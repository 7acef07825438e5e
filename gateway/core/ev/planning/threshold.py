"""The threshold: the lowest current that fills the battery in time against every lawful signal."""

from bisect import bisect_left
from dataclasses import dataclass
from math import log

from gateway.core.ev.control.current_steps import OFF, Ladder, highest_within
from gateway.core.ev.planning.worst_case import Rivals, Spending, usable_s, worst_spending
from gateway.core.ev.session import Session, Target
from gateway.core.limits.contract import Contract
from gateway.core.limits.timeline import Timeline, in_force, overlapping
from gateway.core.settings import Charger, Taper

# Without a contract, a policy that waits plans as if no limit could come but those announced.
NO_CONTRACT = Contract(0.0, 0.0, 0.0, 86400.0)

# (start, end, power) that another car is expected to take.
Share = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class Problem:
    """A charge with a target, under a contract that can be trusted."""

    contract: Contract
    timeline: Timeline
    charger: Charger
    session: Session
    target: Target
    ladder: Ladder
    now: float
    rivals: Rivals
    # `rivals` is the most that the others can take, for the guarantee. These are likely, for the plan.
    shares: tuple[Share, ...] = ()
    heaters_w: tuple[float, ...] = ()
    # A later car is at risk, so this one charges flat out whatever its plan says.
    makes_way: bool = False

    @property
    def deepest_cut_w(self) -> float:
        return self.contract.deepest_cut_w + self.rivals.peak_w

    def spending(self, until: float) -> Spending:
        return worst_spending(self.contract, self.timeline, self.rivals, self.now, until)


def lowest_safe_rung(problem: Problem) -> int | None:
    """Holding this rung, or whatever less a limit allows, is on time. None if not even the top one is."""
    spending = problem.spending(problem.target.deadline - problem.charger.margin_s)

    def is_safe(rung: int) -> bool:
        return _slack_s(problem, spending, rung) >= 0

    top = problem.ladder.top
    return bisect_left(range(top), True, key=is_safe) if is_safe(top) else None


def slack_s(problem: Problem, until: float, rung: int) -> float:
    """How much charging time could be given up, with the car still ready at `until` in the worst case."""
    return _slack_s(problem, problem.spending(until), rung)


def spare_s(problem: Problem) -> float:
    """How long the car can take nothing, and still be on time flat out."""
    top = problem.ladder.top
    slack = slack_s(problem, problem.target.deadline - problem.charger.margin_s, top)
    # Cuts shorter than the minimum pause cost more than the worst case counts, so as much again is kept.
    return slack - needed_s(problem, top) * problem.session.pacing.chopped


def rung_under(problem: Problem, ladder: Ladder, at: float) -> int:
    """The highest that the limits announced for then allow."""
    if (limit := in_force(problem.timeline, at)) is None:
        return ladder.top
    return highest_within(ladder.claims_w, limit.limit_w - problem.contract.base_load_w)


def rung_left(problem: Problem, at: float) -> int:
    """The highest that the limits announced and the other loads' shares leave then."""
    ladder, limit = problem.ladder, in_force(problem.timeline, at)
    room_w = min(ladder.room_w, limit.limit_w - problem.contract.base_load_w) if limit else ladder.room_w
    room_w -= sum(power_w for start, end, power_w in problem.shares if start <= at < end)
    for heater_w in problem.heaters_w:
        # A car's lowest current comes before a heater.
        if highest_within(ladder.claims_w, room_w - heater_w) != OFF:
            room_w -= heater_w
    return highest_within(ladder.claims_w, room_w)


def worst_shortfall_wh(problem: Problem, lost_s: float) -> float:
    """What is missing at the deadline after charging flat out, all but `lost_s`, in the worst case."""
    top = problem.ladder.top
    time_s = (
        usable_s(problem.spending(problem.target.deadline), problem.deepest_cut_w, problem.ladder, top)
        - lost_s
    )
    missing_wh = problem.session.missing_wh

    def fits(short_wh: int) -> bool:
        return needed_s(problem, top, max(0.0, missing_wh - short_wh)) <= max(0.0, time_s)

    return min(missing_wh, bisect_left(range(int(missing_wh) + 1), True, key=fits))


def needed_s(problem: Problem, rung: int, energy_wh: float | None = None) -> float:
    """How long the missing energy takes on a rung with no limit, through the taper if there is one."""
    energy_wh = problem.session.missing_wh if energy_wh is None else energy_wh
    gain_w = problem.ladder.gains_w[rung]
    charger, battery = problem.charger, problem.target.battery
    if battery:
        capacity_wh = battery.capacity_wh
        empty_wh = capacity_wh * (1 - battery.level) - problem.session.tally.battery_wh
    elif charger.taper and charger.battery_wh:
        # The level is unknown, so take the slowest case: the charge ends with a full battery.
        capacity_wh, empty_wh = charger.battery_wh, problem.session.missing_wh
    else:
        return energy_wh / gain_w * 3600
    taper = charger.taper or Taper()
    if gain_w <= taper.end_w:
        return energy_wh / gain_w * 3600
    # With x Wh still empty, the battery takes at most end_w + slope * x.
    full_w = max(gain_w, charger.efficiency.battery_w(charger.full_power_w))
    slope = (full_w - taper.end_w) / (capacity_wh * (1 - taper.start))
    last_wh = max(0.0, empty_wh - energy_wh)
    knee_wh = min(max((gain_w - taper.end_w) / slope, last_wh), last_wh + energy_wh)
    tapering_h = log((taper.end_w + slope * knee_wh) / (taper.end_w + slope * last_wh)) / slope
    return ((last_wh + energy_wh - knee_wh) / gain_w + tapering_h) * 3600


def _slack_s(problem: Problem, spending: Spending, rung: int) -> float:
    sure_s = usable_s(spending, problem.deepest_cut_w, problem.ladder, rung)
    if problem.contract is NO_CONTRACT:
        sure_s -= _announced_loss_s(problem, problem.now + sum(seconds for seconds, _ in spending), rung)
    return sure_s - needed_s(problem, rung)


def _announced_loss_s(problem: Problem, until: float, rung: int) -> float:
    """Under a contract, the budget covers this."""
    gains_w, lost_s = problem.ladder.gains_w, 0.0
    for limit in problem.timeline[overlapping(problem.timeline, problem.now, until)]:
        left = min(rung, rung_under(problem, problem.ladder, limit.start))
        lasts_s = min(until, limit.end) - max(problem.now, limit.start)
        lost_s += lasts_s * (1.0 if left == OFF else 1 - gains_w[left] / gains_w[rung])
    return lost_s
