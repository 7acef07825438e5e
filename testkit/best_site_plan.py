"""A yardstick for a shared site: one linear programme for all cars. It imports nothing from the gateway.

It keeps the same guarantee as the gateway: a car is full so early that the operator could still stop the
whole site for as long as its budget lasts, and the margin would be left. A car that cannot be gets its energy
as early as there is room. Units are hours, kW and kWh.

All that it assumes is in its favour. It mixes any currents, loses no more than at full power, pauses as often
as it likes, and allows for no cut but the one that stops all cars.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_matrix

# For a kWh: far above any price, and far above that.
_PER_HOUR_LATE, _MISSING = 10.0, 1e4


@dataclass(frozen=True)
class Stay:
    number: int
    arrives: float
    leaves: float
    # From the grid, at full power.
    energy_kwh: float


@dataclass(frozen=True)
class Garage:
    feed_kw: float
    charger_kw: float
    # For how long the operator can stop all cars, with the margin.
    early_h: float
    # (start, end, price)
    prices: tuple[tuple[float, float, float], ...]

    def price_at(self, at):
        return next(price for _, end, price in self.prices if end > at + 1e-9)


def plan_knowing_all(garage, stays):
    """Returns (stay's number, start, end, kWh) for a planner who knows every car that will come."""
    first, last = min(stay.arrives for stay in stays), max(stay.leaves for stay in stays)
    edges = {at for stay in stays for at in (stay.arrives, stay.leaves - garage.early_h, stay.leaves)}
    edges |= {*(start for start, _, _ in garage.prices), *np.arange(np.ceil(first), last, 0.25)}
    slots = [
        (start, end) for start, end in pairwise(sorted(edges)) if first <= start < last and end > start + 1e-9
    ]
    prices = [garage.price_at(start) for start, _ in slots]
    cells = [
        (car, slot)
        for car, stay in enumerate(stays)
        for slot, (start, end) in enumerate(slots)
        if stay.arrives - 1e-9 <= start and end <= stay.leaves + 1e-9
    ]
    costs, bounds = [], []
    for car, slot in cells:
        start, end = slots[slot]
        late_h = end - (stays[car].leaves - garage.early_h)
        costs.append(prices[slot] - _MISSING + (_PER_HOUR_LATE * (1 + late_h) if late_h > 1e-9 else 0.0))
        bounds.append((0, garage.charger_kw * (end - start)))
    rows = [*(slot for _, slot in cells), *(len(slots) + car for car, _ in cells)]
    sums = coo_matrix(
        (np.ones(len(rows)), (rows, [*range(len(cells))] * 2)), (len(slots) + len(stays), len(cells))
    )
    most = [*(garage.feed_kw * (end - start) for start, end in slots), *(stay.energy_kwh for stay in stays)]
    best = linprog(costs, A_ub=sums, b_ub=most, bounds=bounds)
    assert best.success, best.message
    return [
        (stays[car].number, *slots[slot], kwh)
        for (car, slot), kwh in zip(cells, best.x, strict=True)
        if kwh > 1e-9
    ]


def plan_as_they_come(garage, stays):
    """The same, for a planner who plans anew at each arrival and knows only the cars that are there."""
    missing_kwh = {stay.number: stay.energy_kwh for stay in stays}
    done = []
    for now, until in pairwise([*sorted({stay.arrives for stay in stays}), np.inf]):
        present = [
            replace(stay, arrives=now, energy_kwh=missing_kwh[stay.number])
            for stay in stays
            if stay.arrives <= now < stay.leaves - 1e-6 and missing_kwh[stay.number] > 1e-9
        ]
        for number, start, end, kwh in plan_knowing_all(garage, present) if present else ():
            if start < until:
                taken_kwh = kwh * min(1.0, (until - start) / (end - start))
                missing_kwh[number] -= taken_kwh
                done.append((number, start, min(end, until), taken_kwh))
    return done


def outcomes(garage, stays, plan):
    """Returns, by number, each stay's cost and whether it got its energy."""
    costs, energies_kwh = (dict.fromkeys((stay.number for stay in stays), 0.0) for _ in range(2))
    for number, start, _, kwh in plan:
        costs[number] += kwh * garage.price_at(start)
        energies_kwh[number] += kwh
    return {
        one.number: (costs[one.number], energies_kwh[one.number] >= one.energy_kwh - 1e-3) for one in stays
    }
