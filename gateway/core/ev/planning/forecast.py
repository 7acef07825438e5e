"""How a charge will go on if no more limits come, and what it will have cost. No command waits for this."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf

from gateway.core.ev.control.bidding import with_policy
from gateway.core.ev.control.current_steps import OFF, build_steps
from gateway.core.ev.cost import costs
from gateway.core.ev.planning.cheapest import Taste, cheapest_runs, cost_of, workload_wh
from gateway.core.ev.planning.guarantee import guaranteed, steady_desire
from gateway.core.ev.planning.schedule import Run, filling
from gateway.core.ev.planning.threshold import NO_CONTRACT, Problem, rung_left, rung_under, spare_s
from gateway.core.ev.planning.worst_case import Rivals
from gateway.core.ev.session import Session
from gateway.core.limits.timeline import next_change
from gateway.core.model.prices import NO_PRICES, Prices
from gateway.core.settings import Home
from gateway.core.step import Inputs, Step

_MOST_RUNS = 200
_LONGEST_S = 31 * 86400.0


@dataclass(frozen=True, slots=True)
class Forecast:
    # (start, end, grid power)
    runs: tuple[tuple[float, float, float], ...]
    ready_at: float | None
    # Of the whole charge. None where a price is missing.
    cost: float | None
    at_once_cost: float | None


def forecast_of(home: Home, last: Step, inputs: Inputs, name: str) -> Forecast | None:
    own, now, sure = last.state.chargers[name], last.now, last.problems[name]
    session, charger = own.session, with_policy(home.charger(name), own)
    if session is None or session.target is None:
        return None
    if session.ready_at is not None:
        return Forecast((), session.ready_at, *costs(session.bill, session.tally.battery_wh))
    ladder = sure.ladder if sure else build_steps(charger, session.car, last.capacity.most_w)
    if not ladder.currents_a or last.chargers[name].state in ("offline", "fault"):
        return Forecast((), None, None, None)
    contract, timeline = home.contract or NO_CONTRACT, inputs.ledger.timeline
    problem = sure or Problem(contract, timeline, charger, session, session.target, ladder, now, Rivals())
    energy_wh = workload_wh(problem)
    may_wait = (session.schedule or session.sun) and not (session.pacing.chopped or problem.makes_way)
    if sure and may_wait and spare_s(sure) > 0:
        latest = Taste(False, 0, hopes_for_sun=True)
        planned = list(session.schedule.runs) if session.schedule else cheapest_runs(sure, NO_PRICES, latest)
        rest = _steady(problem, ladder.top, max(now, planned[-1].end) if planned else now)
        runs = filling([*planned, *rest], energy_wh, now)
    else:
        course = guaranteed(
            steady_desire(charger, ladder), charger, session, ladder, sure, bool(home.contract), now
        )
        # Unless the deadline needs more, the heaters keep their share.
        want = ladder.top if session.run_now or problem.makes_way else course.want
        rung = min(want, max(0, course.need, rung_left(problem, inf)))
        runs = filling(_steady(problem, rung, now), energy_wh, now)
    is_whole = bool(runs) and sum(run.wh_after(now) for run in runs) > energy_wh - 1
    return Forecast(
        tuple((run.start, run.end, ladder.draw_w(run.current_a)) for run in runs),
        runs[-1].end if is_whole else None,
        *(_costs(problem, session, runs, inputs.prices) if is_whole else (None, None)),
    )


def _steady(problem: Problem, rung: int, start: float) -> Iterator[Run]:
    ladder = problem.ladder
    for _ in range(_MOST_RUNS):
        end = min(next_change(problem.timeline, start), problem.now + _LONGEST_S)
        if end > start and (allowed := min(rung, rung_under(problem, ladder, start))) != OFF:
            yield Run(start, end, ladder.currents_a[allowed], ladder.gains_w[allowed])
        if next_change(problem.timeline, start) == inf:
            return
        start = end


def _costs(
    problem: Problem, session: Session, runs: list[Run], prices: Prices
) -> tuple[float | None, float | None]:
    bill, ladder, wanted_wh = session.bill, problem.ladder, problem.target.energy_wh
    so_far, at_once_so_far = costs(bill, session.tally.battery_wh)
    ahead = cost_of(runs, ladder, prices)
    if bill is None or so_far is None or ahead is None:
        return None, None
    # A taper takes time, not energy.
    cost = so_far + ahead * session.missing_wh / workload_wh(problem)
    rest = filling(_steady(problem, ladder.top, problem.now), wanted_wh - bill.at_once_wh, problem.now)
    at_once_ahead = cost_of(rest, ladder, prices)
    if at_once_so_far is None or at_once_ahead is None:
        return cost, None
    at_once_wh, at_once_cost = max(wanted_wh, bill.at_once_wh), bill.at_once_cost + at_once_ahead
    return cost, costs(replace(bill, at_once_wh=at_once_wh, at_once_cost=at_once_cost), wanted_wh)[1]
