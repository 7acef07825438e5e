"""`cheapest` on one garage's real charges, beside a joint linear programme and ACN-Sim's least laxity."""

import argparse
import json
import subprocess
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from math import ceil, floor
from pathlib import Path

from benchmarks.studies import peer_python
from testkit.garage import YARDSTICKS, add_up, as_stays, play_week, share_of_saving, weeks_of_garage
from testkit.priced_charges import MARKETS, real_prices

LLF = "least laxity first"
_STEP_H = 1 / 12


def least_laxity_first(python, garage, stays):
    """ACN-Sim's steps are of 5 minutes. A stay is rounded outwards to those, in its favour."""
    first = floor(min(stay.arrives for stay in stays) / _STEP_H)
    cars = [
        (floor(one.arrives / _STEP_H) - first, ceil(one.leaves / _STEP_H) - first, one.energy_kwh)
        for one in stays
    ]
    peer = [python, "-W", "ignore", Path(__file__).with_name("acn_llf_peer.py")]
    taken = json.loads(subprocess.check_output(peer, input=json.dumps([cars, garage.feed_kw]).encode()))
    results = {}
    for stay, steps in zip(stays, taken, strict=True):
        cost = sum(kwh * garage.price_at((first + step) * _STEP_H) for step, kwh in steps)
        # It stops where less than a step at 6 A is missing.
        results[stay.number] = (cost, sum(kwh for _, kwh in steps) >= stay.energy_kwh - 4.14 * _STEP_H)
    return results


def one_week(week, feed_a, reduction_h, python):
    """The weeks take turns on the three markets."""
    prices = real_prices(list(MARKETS)[week % len(MARKETS)])
    charges = weeks_of_garage(prices)[week]
    results = play_week(prices, charges, feed_a, reduction_h)
    return add_up(
        results | {LLF: least_laxity_first(python, *as_stays(prices, charges, feed_a, reduction_h))}
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weeks", type=int, default=12, help="the last ones, which are the busiest")
    parser.add_argument("--peer", type=Path, help="a Python that has ACN-Sim; by default one is set up")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    python, count = options.peer or peer_python(), options.weeks
    with ProcessPoolExecutor(options.jobs) as pool:
        for feed_a, reduction_h in ((16, 2), (32, 2), (32, 0)):
            total = Counter()
            for week in pool.map(
                one_week, range(count), [feed_a] * count, [reduction_h] * count, [python] * count
            ):
                total.update(week)
            print(f"{feed_a} A, {reduction_h} h of reduction: {total['charges']} charges")
            for name in ("at once", LLF, "ours", *YARDSTICKS):
                saved = 1 - total[name] / total["at once"]
                met = total[f"{name} meets, ours misses"]
                missed = f"misses {total[f'{name}, missed']}, meets {met} that we miss"
                reached = (
                    f"; we reach {share_of_saving(total, name):.1%} of that" if name in YARDSTICKS else ""
                )
                print(f"  {name}: {missed}, saves {saved:.1%}{reached}", flush=True)


if __name__ == "__main__":
    main()
