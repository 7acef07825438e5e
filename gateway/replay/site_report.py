"""Replays charges on shared chargers, and reports what a feed is enough for."""

import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import groupby
from math import inf
from operator import itemgetter
from typing import TextIO

from gateway.base.errors import BadInputError
from gateway.core.limits.ledger import Ledger
from gateway.core.limits.timeline import in_force
from gateway.core.model.prices import Prices
from gateway.core.settings import Charger, Feed, Home
from gateway.replay.files import RecordedCharge
from gateway.replay.operators import random_limits
from gateway.replay.report import (
    TRACE_HEADER,
    Json,
    charge_json,
    cost_json,
    summarise,
    total_costs,
    write_trace,
)
from gateway.replay.run import Outcome, flat_out, ledger_of, replay_charge
from gateway.replay.site import Played, replay_site

Progress = Callable[[Iterable[Played]], Iterable[Played]]


def with_chargers(home: Home, count: int) -> Home:
    """Returns the home with that many chargers like its first. Those on fewer phases take turns on them."""
    first = home.chargers[0]

    def copy(number: int) -> Charger:
        lines = tuple((line + number - 1) % 3 + 1 for line in first.lines)
        return replace(first, name=f"{first.name}-{number + 1}", lines=lines)

    return replace(home, chargers=tuple(map(copy, range(count))))


def with_feed(home: Home, max_a: float) -> Home:
    return replace(home, feed=replace(home.feed or Feed(voltage_v=home.chargers[0].voltage_v), max_a=max_a))


def random_ledger(home: Home, charges: Sequence[RecordedCharge], seed: int) -> Ledger:
    """Returns one run of lawful limits for the whole time, since all cars meet the same operator."""
    if home.contract is None:
        raise BadInputError("--operator needs a 'contract' in the config, to know what is lawful")
    start = min(charge.plug_in for charge in charges) - home.contract.window_s
    end = max(charge.deadline for charge in charges)
    return ledger_of(home, random_limits(home.contract, start, end, random.Random(seed)))


def report_site(
    home: Home,
    charges: Sequence[RecordedCharge],
    ledger: Ledger,
    prices: Prices,
    trace: TextIO | None,
    progress: Progress,
) -> Json:
    """Returns the report of `replay`. Each charge stands beside all cars charging flat out on that site."""
    in_haste = replace(home, chargers=tuple(replace(charger, policy="fastest") for charger in home.chargers))
    # Both runs yield the charges in the same order: that of leaving.
    runs = zip(
        progress(replay_site(home, charges, ledger, prices)),
        replay_site(in_haste, charges, ledger),
        strict=True,
    )
    served = []
    turned_away = []
    for ours, hasty in runs:
        if ours.charger and ours.outcome and hasty.outcome:
            served.append((ours.charge, ours.charger, ours.outcome, hasty.outcome))
        else:
            turned_away.append(ours.charge.number)
    served.sort(key=lambda entry: entry[0].number)

    peak_w, times_above_limit = _add_up(home, [outcome for _, _, outcome, _ in served], ledger)
    if trace:
        trace.write(TRACE_HEADER)
    results = []
    for charge, charger, outcome, baseline in served:
        if trace:
            write_trace(trace, home, charge, outcome)
        result = charge_json(home, charge, ledger, outcome, baseline)
        result["limit_exceeded"] = any(charge.plug_in <= at < charge.deadline for at in times_above_limit)
        result |= {
            "charger": charger.name,
            "alone_met": outcome.met or _is_met_alone(home, charger, charge, ledger),
        }
        results.append(result | (cost_json(prices, outcome, baseline) if prices.starts else {}))
    summary = summarise(results) | (total_costs(results) if prices.starts else {})
    late = [result for result in results if result["alone_met"] and not result["met"]]
    summary |= {
        "feed_a": home.feed.max_a if home.feed and home.feed.max_a < inf else None,
        "chargers": len(home.chargers),
        "turned_away": len(turned_away),
        "late_for_sharing": len(late),
        "short_for_sharing_kwh": round(sum(one["wanted_kwh"] - one["delivered_kwh"] for one in late), 3),
        "peak_kw": round(peak_w / 1000, 3),
    }
    return {"summary": summary, "charges": results, "turned_away": sorted(turned_away)}


def _is_met_alone(home: Home, charger: Charger, charge: RecordedCharge, ledger: Ledger) -> bool:
    """Returns whether the car would have been on time flat out, with no other car and no feed."""
    return replay_charge(flat_out(replace(home, chargers=(charger,), feed=None)), charge, ledger).met


def _add_up(home: Home, outcomes: Iterable[Outcome], ledger: Ledger) -> tuple[float, list[float]]:
    """Returns the highest power of all cars together, and the times at which that was above a limit."""
    changes = []
    for outcome in outcomes:
        before_w = 0.0
        for at, power_w in outcome.trace:
            changes.append((at, power_w - before_w))
            before_w = power_w
    changes += [(limit.start, 0.0) for limit in ledger.timeline]
    base_w = home.contract.base_load_w if home.contract else 0.0
    total_w = 0.0
    peak_w = 0.0
    times_above = []
    for at, at_once in groupby(sorted(changes), key=itemgetter(0)):
        total_w += sum(change_w for _, change_w in at_once)
        peak_w = max(peak_w, total_w)
        limit = in_force(ledger.timeline, at)
        if limit and total_w > max(0.0, limit.limit_w - base_w) + 1e-3:
            times_above.append(at)
    return peak_w, times_above
