"""A year of home-days under faults, judged by the checker of docs/year.md. It fails if a rule is broken."""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from testkit.year.config import config_text
from testkit.year.plan import plan_for
from testkit.year.run import STRIDE_S, run_home

# By then the caches have filled, and each kind of fault has had its first turn.
_WARM_DAYS = 20


def timed(seed, days, keys):
    began = time.process_time()
    report, cpu_s = run_home(seed, days, **keys), time.process_time() - began
    found = [text for _, text in report.violations]
    print(f"seed {seed}: {days:g} days in {cpu_s:.0f} CPU seconds", *found, sep="\n  ", file=sys.stderr)
    return report, days, cpu_s


def print_summary(results):
    counts, longest_s = Counter(), {}
    for report, *_ in results:
        counts += report.counts
        for rule, seconds in report.longest_s.items():
            longest_s[rule] = max(seconds, longest_s.get(rule, 0.0))
    days, cpu_s = (sum(result[index] for result in results) for index in (1, 2))
    print(f"{days:g} home-days of {len(results)} homes in {cpu_s:.0f} CPU seconds")
    for name, count in sorted(counts.items()):
        print(f"  {name}: {count}")
    for rule, seconds in sorted(longest_s.items()):
        print(f"  longest, {rule}: {seconds:.1f} s")


def print_memory(report):
    for day in sorted({*range(_WARM_DAYS, len(report.memory), 50), len(report.memory) - 1}):
        blocks, resident = report.memory[day]
        print(f"  day {day} with no restart: {blocks} allocated blocks, {resident / 1e6:.1f} MB resident")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=53)
    parser.add_argument("--first", type=int, default=0, help="the first home's seed")
    parser.add_argument("--days", type=float, default=7, help="for each home")
    parser.add_argument("--long", type=int, default=365, help="days of one more home, with no restart")
    parser.add_argument("--long-seed", type=int, default=1, help="that home's seed")
    parser.add_argument("--real", type=int, default=2, help="homes with a night in which no poll is left out")
    parser.add_argument("--faults", type=float, default=1.0, help="times the usual rate")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--replay", type=int, metavar="SEED", help="one home, with its config and its log")
    parser.add_argument("--no-restarts", action="store_true", help="replay the long home")
    parser.add_argument(
        "--stride", type=float, default=STRIDE_S, help="0 replays a home that left out no poll"
    )
    options = parser.parse_args()
    keys, seeds = {"fault_rate": options.faults}, iter(range(options.first, 2**31))
    if options.replay is not None:
        print(config_text(plan_for(options.replay)))
        keys |= {"trace": print, "restarts": not options.no_restarts, "stride_s": options.stride}
        results = [timed(options.replay, options.days, keys)]
    else:
        homes = [(next(seeds), options.days, keys) for _ in range(options.homes)]
        homes += [(next(seeds), 0.7, keys | {"stride_s": 0}) for _ in range(options.real)]
        if options.long:
            homes.insert(0, (options.long_seed, options.long, keys | {"restarts": False, "weigh": True}))
        with ProcessPoolExecutor(options.jobs) as pool:
            results = list(pool.map(timed, *zip(*homes, strict=True)))
    print_summary(results)
    if results[0][0].memory:
        print_memory(results[0][0])
    violations = [text for report, *_ in results for _, text in report.violations]
    print(*violations, f"{len(violations)} violations", sep="\n")
    sys.exit(bool(violations))


if __name__ == "__main__":
    main()
