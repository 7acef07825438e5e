"""QBAP as the paper prints it, line by line, with homes that charge as in its Section VII-C."""


def literal_qbap(terms, cars, base_loads, quota):
    """The cars' total power in each step."""
    z_min, t0, t1 = terms.min_kw, terms.whole_budget_steps, terms.window_steps
    arrival, missing, users = cars.arrival.tolist(), cars.need.tolist(), range(len(cars.need))
    budgets, metered, totals = [[t0] * t1 for _ in users], [0.0 for _ in users], []
    for t, base in enumerate(loads.tolist() for loads in base_loads):
        active = sorted((i for i in users if metered[i] > z_min), key=lambda i: budgets[i][0])
        rank, total = {i: place for place, i in enumerate(active, start=1)}, 0.0
        for i in users:
            budget, limit = budgets[i], z_min + terms.charger_kw
            if i in rank and rank[i] > quota and budget[0] >= 1:
                limit = z_min + terms.epsilon_kw
                budget = budgets[i] = [left - 1 for left in budget]
            for later in range(t1 - 1):
                budget[later] = budget[later + 1]
            budget[t1 - 1] = t0
            drawn = min(terms.charger_kw, limit - base[i], missing[i]) if t >= arrival[i] else 0.0
            missing[i], metered[i], total = missing[i] - drawn, base[i] + drawn, total + drawn
        totals.append(total)
    return totals
