"""Lawful operators to replay against, for those who have no record of limits."""

import random
from collections import deque
from math import ceil, floor

from gateway.core.ev.car import as_configured
from gateway.core.ev.control.current_steps import build_steps
from gateway.core.ev.planning.worst_case import most_harmful_cut_w
from gateway.core.limits.contract import Contract
from gateway.core.limits.timeline import Limit, Timeline
from gateway.core.settings import Charger


def random_limits(contract: Contract, start: float, end: float, rng: random.Random) -> Timeline:
    """Returns cuts of any depth, 10 minutes to 3 hours long, up to 3 hours apart where the budget allows."""
    limits: list[Limit] = []
    recent: deque[Limit] = deque()
    at = floor(start)
    while at < end:
        at += 60 * rng.randint(0, 180)
        while recent and recent[0].end <= at - contract.window_s:
            recent.popleft()
        limit_w = rng.choice(
            [contract.min_power_w, ceil(rng.uniform(contract.min_power_w, contract.max_power_w))]
        )
        left_ws = contract.budget_wh * 3600 - sum(
            contract.cut_w(old) * (old.end - old.start) for old in recent
        )
        minutes = min(rng.randint(10, 180), floor(left_ws / max(1.0, contract.max_power_w - limit_w) / 60))
        if minutes >= 10:
            limits.append(Limit(at, at, at + 60 * minutes, limit_w))
            recent.append(limits[-1])
            at += 60 * minutes
    return tuple(limits)


def worst_limits(contract: Contract, charger: Charger, start: float, deadline: float) -> Timeline:
    """Returns the limits that harm a charge most.

    Each window's whole budget is spent on the most harmful depth of cut, just before the deadline and at the
    same time in each earlier window.
    """
    steps = build_steps(charger, as_configured(charger), contract.max_power_w - contract.base_load_w)
    if not steps.currents_a or contract.budget_wh == 0:
        return ()
    spread_w = contract.budget_wh * 3600 / min(contract.window_s, deadline - start)
    cut_w = min(contract.deepest_cut_w, most_harmful_cut_w(contract, steps, spread_w) + 1)
    lasts_s = min(contract.window_s, floor(contract.budget_wh * 3600 / cut_w))
    ends = [
        deadline - windows * contract.window_s
        for windows in range(ceil((deadline - start) / contract.window_s))
    ]
    return tuple(
        Limit(end - lasts_s, end - lasts_s, end, contract.max_power_w - cut_w) for end in reversed(ends)
    )
