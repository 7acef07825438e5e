"""The real charges, moved into the weeks of real prices, through the core and through its yardsticks."""

import random
from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta

from gateway.core.limits.contract import Contract, find_breaches
from gateway.core.limits.timeline import Limit
from gateway.core.settings import Charger
from gateway.replay.files import Spelling, read_charges
from gateway.replay.operators import random_limits, worst_limits
from gateway.replay.run import cost_under, exceeds_limit, flat_out, ledger_of, replay_charge
from gateway.sources.prices.files import read_prices
from testkit.bench import BERLIN, HOUR, house
from testkit.best_plan import Setup, best_cost, plain_plan
from testkit.tools import data_file

MARKETS = {
    "Germany, spring 2024": ("smard_prices", "Deutschland"),
    "France, spring 2022": ("entsoe_prices_FR_2022-03", None),
    "France, autumn 2022": ("entsoe_prices_FR_2022-10", None),
}
OPERATORS = ("random", "last hours", "ambush")
# Every default, and the same charger and car once more in the yardsticks' terms.
HOME = house(Charger("garage", policy="cheapest"), contract=Contract(11040, 0, 2 * HOUR, 24 * HOUR))
SETUP = Setup(tuple((0.69 * amps, 0.94 * 0.69 * amps - 0.24) for amps in range(6, 17)), 11.04, 2.0)
MARGIN_H = 0.25


def real_charges():
    columns = {"plug_in": "Start_plugin", "deadline": "End_plugout", "energy_kwh": "El_kWh"}
    return read_charges(data_file("ev/trondheim*"), Spelling(BERLIN, columns), [])[0]


def real_prices(market):
    name, column = MARKETS[market]
    return read_prices(data_file(f"grid/{name}*"), column, BERLIN, [])


def moved_into(prices, charge):
    """By whole weeks, so that it keeps its weekday and hour. None if it is too long to fit."""
    local = datetime.fromtimestamp(charge.plug_in, BERLIN)
    weeks = (datetime.fromtimestamp(prices.starts[0], BERLIN) - local).days // 7 + 1
    stay_s = charge.deadline - charge.plug_in
    for week in (weeks + charge.number % 2, weeks):
        plug_in = (local + timedelta(weeks=week)).timestamp()
        if prices.mean(plug_in, plug_in + stay_s) is not None:
            return replace(charge, plug_in=plug_in, deadline=plug_in + stay_s)
    return None


def compared(prices, charge):
    """Figures to add up over charges. There are none for a car that not even flat out fills."""
    calm = ledger_of(HOME, ())
    at_once = replay_charge(flat_out(HOME), charge, calm)
    if not at_once.met:
        return Counter()
    ours = replay_charge(HOME, charge, calm, prices)
    task = _task(prices, charge)
    plain_cost, _, plain_end_h = plain_plan(*task, margin_h=MARGIN_H)
    pauses = sum(not power_w for _, power_w in ours.trace[1:-1])
    figures = Counter({"charges": 1, "pauses": pauses, f"{pauses} pauses": 1, "ours short": not ours.met})
    figures.update(
        {
            "at once": cost_under(prices, at_once),
            "ours": cost_under(prices, ours),
            "best": best_cost(*task),
            "best with margin": best_cost(*task, MARGIN_H),
            "plain": plain_cost,
        }
    )
    for operator in OPERATORS:
        figures.update(_ours_under(prices, charge, operator, ours.trace[-1][0]))
        figures.update(_plain_under(task, charge, operator, charge.plug_in + plain_end_h * HOUR))
    return figures


def share_of_best(total, planner="ours", best="best"):
    return (total["at once"] - total[planner]) / (total["at once"] - total[best])


def _task(prices, charge):
    stretches = [
        (_hours(charge, start), _hours(charge, end), price)
        for start, end, price in prices.between(charge.plug_in, charge.deadline)
    ]
    return SETUP, stretches, _hours(charge, charge.deadline), charge.energy_wh / 1000


def _hours(charge, at):
    return (at - charge.plug_in) / HOUR


def _ours_under(prices, charge, operator, would_end):
    ledger = _ledger(charge, operator, would_end)
    ours = replay_charge(HOME, charge, ledger, prices)
    return {
        f"ours short, {operator}": not ours.met and replay_charge(flat_out(HOME), charge, ledger).met,
        "limits exceeded": exceeds_limit(HOME, ours, ledger.timeline),
    }


def _plain_under(task, charge, operator, would_end):
    ledger = _ledger(charge, operator, would_end)
    limits = [
        (_hours(charge, one.start), _hours(charge, one.end), one.limit_w / 1000) for one in ledger.timeline
    ]
    is_short = plain_plan(*task, limits, MARGIN_H)[1] > 1e-4
    return {f"plain short, {operator}": is_short and replay_charge(flat_out(HOME), charge, ledger).met}


def _ledger(charge, operator, would_end):
    contract = HOME.contract
    if operator == "random":
        rng = random.Random(charge.number)
        limits = random_limits(contract, charge.plug_in - rng.uniform(24, 48) * HOUR, charge.deadline, rng)
    elif operator == "last hours":
        limits = worst_limits(contract, HOME.chargers[0], charge.plug_in, charge.deadline)
    else:
        # It knows the plan, and stops the car a minute before it is full, for as long as the budget lasts.
        start = would_end - 60
        limits = (Limit(start, start, start + contract.budget_wh * HOUR / (11040 - 4139), 4139),)
    assert not find_breaches(contract, limits, 0)
    return ledger_of(HOME, limits)
