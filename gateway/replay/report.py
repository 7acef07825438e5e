"""Replays many charges, and reports each beside charging flat out, with the JSON keys of `replay`."""

import random
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, Literal, TextIO

from gateway.base.errors import BadInputError
from gateway.core.limits.ledger import Ledger
from gateway.core.model.localtime import iso
from gateway.core.model.prices import NO_PRICES, Prices
from gateway.core.settings import Home
from gateway.replay.files import RecordedCharge
from gateway.replay.operators import random_limits, worst_limits
from gateway.replay.run import Outcome, cost_under, exceeds_limit, flat_out, ledger_of, replay_charge

TRACE_HEADER = "charge,time,power_w\n"

Json = dict[str, Any]
Operator = Callable[[RecordedCharge], Ledger]


def lawful_operator(home: Home, kind: Literal["random", "worst"], seed: int) -> Operator:
    """Returns a function that makes up the limits for a charge, within the home's contract."""
    contract = home.contract
    if contract is None:
        raise BadInputError("--operator needs a 'contract' in the config, to know what is lawful")

    def ledger_for(charge: RecordedCharge) -> Ledger:
        if kind == "worst":
            return ledger_of(home, worst_limits(contract, home.chargers[0], charge.plug_in, charge.deadline))
        rng = random.Random(f"{seed}/{charge.number}")
        # It spends in bursts a window apart, so the start sets where in that rhythm the charge falls.
        start = charge.plug_in - rng.uniform(1, 2) * contract.window_s
        return ledger_of(home, random_limits(contract, start, charge.deadline, rng))

    return ledger_for


def replay_all(
    home: Home,
    charges: Iterable[RecordedCharge],
    operator: Operator,
    trace: TextIO | None,
    prices: Prices = NO_PRICES,
) -> Json:
    baseline = flat_out(home)
    results = []
    if trace:
        trace.write(TRACE_HEADER)
    for charge in charges:
        ledger = operator(charge)
        outcome = replay_charge(home, charge, ledger, prices)
        baseline_outcome = replay_charge(baseline, charge, ledger)
        if trace:
            write_trace(trace, home, charge, outcome)
        result = charge_json(home, charge, ledger, outcome, baseline_outcome)
        if prices.starts:
            result |= cost_json(prices, outcome, baseline_outcome)
        results.append(result)
    return {
        "summary": summarise(results) | (total_costs(results) if prices.starts else {}),
        "charges": results,
    }


def write_trace(trace: TextIO, home: Home, charge: RecordedCharge, outcome: Outcome) -> None:
    trace.writelines(
        f"{charge.number},{iso(at, home.zone)},{power_w:.10g}\n" for at, power_w in outcome.trace
    )


def charge_json(
    home: Home, charge: RecordedCharge, ledger: Ledger, outcome: Outcome, baseline: Outcome
) -> Json:
    plan = [
        {"start": iso(round(start), home.zone), "end": iso(round(end), home.zone), "power_w": power_w}
        for (start, power_w), (end, _) in pairwise(outcome.trace)
        if power_w
    ]
    return {
        "charge": charge.number,
        "plug_in": iso(charge.plug_in, home.zone),
        "deadline": iso(charge.deadline, home.zone),
        "wanted_kwh": _kwh(charge.energy_wh),
        "delivered_kwh": _kwh(charge.energy_wh if outcome.met else outcome.battery_wh),
        "met": outcome.met,
        "ready_at": outcome.ready_at and iso(round(outcome.ready_at), home.zone),
        "grid_kwh": _kwh(outcome.grid_wh),
        "limit_exceeded": exceeds_limit(home, outcome, ledger.timeline),
        "flat_out_met": baseline.met,
        "flat_out_grid_kwh": _kwh(baseline.grid_wh),
        "plan": plan,
    }


def cost_json(prices: Prices, outcome: Outcome, baseline: Outcome) -> Json:
    cost = cost_under(prices, outcome)
    flat_out_cost = cost_under(prices, baseline)
    saving = None if cost is None or flat_out_cost is None else round(flat_out_cost - cost, 6)
    return {"cost": cost, "flat_out_cost": flat_out_cost, "saving": saving}


def total_costs(results: list[Json]) -> Json:
    """Returns the total costs, only of charges that both filled: a car that is left short is no saving."""
    both = [one for one in results if one["met"] and one["flat_out_met"] and one["saving"] is not None]
    return {key: round(sum(one[key] for one in both), 4) for key in ("cost", "flat_out_cost", "saving")} | {
        "unpriced": sum(one["saving"] is None for one in results)
    }


def summarise(results: list[Json]) -> Json:
    # Energy is compared only where both filled the battery.
    both = [result for result in results if result["met"] and result["flat_out_met"]]
    grid_kwh, flat_out_kwh = (
        sum(result[key] for result in both) for key in ("grid_kwh", "flat_out_grid_kwh")
    )
    return {
        "replayed": len(results),
        "met": sum(result["met"] for result in results),
        "flat_out_met": sum(result["flat_out_met"] for result in results),
        "missed_but_flat_out_met": sum(result["flat_out_met"] and not result["met"] for result in results),
        "limits_exceeded": sum(result["limit_exceeded"] for result in results),
        "grid_kwh": round(grid_kwh, 3),
        "flat_out_grid_kwh": round(flat_out_kwh, 3),
        "saving_pct": round(100 * (1 - grid_kwh / flat_out_kwh), 2) + 0.0 if flat_out_kwh else 0.0,
    }


def _kwh(energy_wh: float) -> float:
    return round(energy_wh / 1000, 6)
