"""Two yardsticks for `cheapest`, which import nothing from the gateway. Units are hours, kW and kWh.

The best plan is the cheapest, on a night when no limit comes, of all the plans that keep the promise: at
every moment the battery holds either what charging flat out would have put in it, or enough that flat out
from then on fills it under every lawful signal. With any less, some signal makes it miss a deadline that
flat out meets.

All that it assumes is in its favour, so no real plan can save more. It knows every price, keeps no margin
unless given one, mixes any currents, pauses as often and as briefly as it likes, and is held to the promise
only every three minutes. The operator has its whole budget, as it had sent no limit before.
"""

from dataclasses import dataclass
from functools import cache
from itertools import count, pairwise

import numpy as np
from scipy.optimize import linprog

CHECK_EVERY_H = 0.05


@dataclass(frozen=True)
class Setup:
    # (from the grid, into the battery) for each current, rising.
    rates_kw: tuple[tuple[float, float], ...]
    # The contract, under which the limit may go down to zero.
    max_kw: float
    reduction_h: float
    window_h: float = 24.0

    def rate_under(self, limit_kw):
        return max((rate for rate in self.rates_kw if rate[0] <= limit_kw + 1e-9), default=(0.0, 0.0))


@cache
def sure_kwh(setup, hours):
    """The operator's own linear programme: for how long to stay a hair under each current."""
    assert hours <= setup.window_h, "only one window's budget is modelled"
    full_kw = setup.rates_kw[-1][1]
    cuts_kw = [setup.max_kw - draw_kw for draw_kw, _ in setup.rates_kw]
    left_kw = [0.0, *(gain_kw for _, gain_kw in setup.rates_kw[:-1])]
    worst = linprog(
        np.array(left_kw) - full_kw,
        A_ub=[cuts_kw, np.ones(len(cuts_kw))],
        b_ub=[setup.max_kw * setup.reduction_h, hours],
    )
    return full_kw * hours + worst.fun


def best_cost(setup, prices, stay_h, energy_kwh, margin_h=0.0):
    """`prices` are (start, end, price) from the plug-in on. The car must be one that flat out can fill."""
    draws_kw, gains_kw = np.array(setup.rates_kw).T
    due_kwh = _due_kwh(setup, stay_h - margin_h, energy_kwh)
    end = max(due_kwh)
    edges = sorted({0.0, *due_kwh, *(start for start, _, _ in prices if 0 < start < end)})
    slots = list(pairwise(edges))
    per_kwh = [next(price for _, until, price in prices if until > start + 1e-9) for start, _ in slots]
    # One variable for the hours on each current in each slot.
    before = np.array([[stop <= at for _, stop in slots] for at in due_kwh])
    best = linprog(
        np.kron(per_kwh, draws_kw),
        A_ub=np.vstack([np.kron(np.eye(len(slots)), np.ones(len(gains_kw))), -np.kron(before, gains_kw)]),
        b_ub=[*np.diff(edges), *(1e-7 - due for due in due_kwh.values())],
        A_eq=[np.tile(gains_kw, len(slots))],
        b_eq=[energy_kwh - 1e-8],
    )
    assert best.success, best.message
    return best.fun


def _due_kwh(setup, deadline_h, energy_kwh):
    full_kw = setup.rates_kw[-1][1]
    at_once_h = energy_kwh / full_kw
    due_kwh = {max(deadline_h, at_once_h): energy_kwh}
    for step in count():
        at = deadline_h - step * CHECK_EVERY_H
        if at <= 1e-9 or (lack_kwh := energy_kwh - sure_kwh(setup, step * CHECK_EVERY_H)) <= 0:
            break
        due_kwh[at] = min(lack_kwh, full_kw * at)
    full_at = min(at for at, due in due_kwh.items() if due >= energy_kwh - 1e-9)
    return {at: due for at, due in due_kwh.items() if at <= full_at}


def plain_plan(setup, prices, stay_h, energy_kwh, limits=(), margin_h=0.0):
    """Flat out in the cheapest hours, planned anew at each (start, end, kW) of `limits`, as if no more came.

    Returns the cost, the energy that is missing at the deadline, and when it last charged.
    """
    cost, last = 0.0, 0.0
    news = sorted({0.0, stay_h, *(at for limit in limits for at in limit[:2] if 0 < at < stay_h)})
    for now, until in pairwise(news):
        limit_kw = next((kw for start, end, kw in limits if start <= now < end), setup.max_kw)
        lifted = until if limit_kw < setup.max_kw else now
        edges = {now, lifted, max(now, stay_h - margin_h), stay_h, *(start for start, _, _ in prices)}
        offers = []
        for start, end in pairwise(sorted(at for at in edges if now <= at <= stay_h)):
            price = next(price for _, ends, price in prices if ends > start + 1e-9)
            draw_kw, gain_kw = setup.rate_under(limit_kw if start < lifted else setup.max_kw)
            if gain_kw:
                offers.append((start >= stay_h - margin_h, price, start, end, draw_kw, gain_kw))
        unplanned_kwh = energy_kwh
        for _, price, start, end, draw_kw, gain_kw in sorted(offers):
            planned_h = min(end - start, unplanned_kwh / gain_kw)
            unplanned_kwh -= planned_h * gain_kw
            if (done_h := min(planned_h, until - start)) > 1e-12:
                cost, last = cost + price * draw_kw * done_h, max(last, start + done_h)
                energy_kwh -= gain_kw * done_h
    return cost, energy_kwh, last
