"""The core on shared sites: what a decision and a plan cost, and how well the expected times come true."""

import argparse
import random
import statistics
import time
from dataclasses import replace

from gateway.core.planner import forecast_task, planning_task
from gateway.core.step import step
from testkit.bench import EVENING
from testkit.site_checker import any_site, feasible_case, most_that_fits, scaled
from testkit.site_rig import SiteRig, without_limits


def block_of(count):
    """Cars under `cheapest`, all plugged in, on a feed of 5 A for each."""
    site = any_site(random.Random(1), min(count, 12), is_mixed=False, all_at_once=True)
    rng = random.Random(count)
    visits = tuple(
        replace(
            site.visits[0],
            name=f"car{number}",
            policy="cheapest",
            deadline=rng.randrange(36_000, 50_000, 300),
            energy_wh=rng.uniform(5e3, 3e4),
        )
        for number in range(count)
    )
    return replace(site, visits=visits, feed_a=5 * count, max_w=690 * 5 * count, min_w=0, reduction_s=7200)


def cpu_ms(work, repeats):
    times_ms = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times_ms.append(1000 * (time.process_time() - began))
    return statistics.median(times_ms)


def slices_ms(task):
    times_ms, began = [], time.process_time()
    for _ in task:
        times_ms.append(1000 * (time.process_time() - began))
        began = time.process_time()
    return f"{sum(times_ms):.0f} ms in {len(times_ms)} slices of at most {max(times_ms):.1f} ms"


def time_decisions():
    decision_ms = {}
    for count in (2, 5, 20, 50):
        site = block_of(count)
        rig = SiteRig(site, without_limits(site))
        last = rig.settle()
        decision_ms[count] = cpu_ms(lambda rig=rig: step(rig.home, rig.state, rig.inputs, EVENING + 1), 200)
        plan = slices_ms(planning_task(replace(last, state=replace(last.state, plan=None))))
        print(f"{count} cars: a decision {decision_ms[count]:.2f} ms; a plan {plan}")
        print(f"  a forecast {slices_ms(forecast_task(last))}")
    print(f"a decision for 50 costs {decision_ms[50] / decision_ms[5]:.1f} times one for 5")


def check_forecasts(sites):
    """Each car's first expected time, against when it is ready. No limit comes."""
    errors_min = []
    for seed in range(sites):
        rng = random.Random(seed)
        site = any_site(rng, 2 + seed % 11, all_at_once=True)
        site = scaled(site, rng.uniform(0.3, 0.9) * most_that_fits(site, without_limits(site)))
        rig = SiteRig(site, without_limits(site), with_forecast=True, longest_stride_s=rng.uniform(20, 60))
        for name, ready_at in rig.run().ready_at.items():
            errors_min.append(abs(rig.expected[name][0] - ready_at) / 60)
    within = sum(error <= 10 for error in errors_min)
    print(f"expected times of {len(errors_min)} cars on {sites} sites: {within} within 10 min")
    print(f"  off by {statistics.median(errors_min):.1f} min in the median, {max(errors_min):.1f} at most")


def check_deadlines(sites):
    for is_mixed, load in ((False, 0.9), (False, 0.95), (True, 0.7), (True, 0.8), (True, 0.9)):
        judges = [SiteRig(*feasible_case(seed, 1 + seed % 12, is_mixed, load)).run() for seed in range(sites)]
        late = sum(len(judge.late) for judge in judges)
        cars = sum(len(judge.site.visits) for judge in judges)
        faults = sum(len(judge.faults) for judge in judges)
        kind = "mixed phases" if is_mixed else "three phases"
        print(f"{kind}, {load:.0%} of the most that fits: {late} of {cars} cars late, {faults} rules broken")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=48)
    parser.add_argument("--only", choices=["decisions", "forecasts", "deadlines"])
    options = parser.parse_args()
    if options.only in (None, "decisions"):
        time_decisions()
    if options.only in (None, "forecasts"):
        check_forecasts(options.sites)
    if options.only in (None, "deadlines"):
        check_deadlines(options.sites)
