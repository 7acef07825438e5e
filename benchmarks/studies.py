"""The feeder's simulation beside ACN-Sim and the paper's Algorithm 1, and at a million homes."""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from dso_sim.studies import feeder
from dso_sim.studies.scenario import load_scenario
from testkit.algorithm1 import literal_qbap
from testkit.tools import ROOT, command

PEER = ROOT / "build/acn"


def timed(job, repeats=5):
    """The median time, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - began)
    return float(np.median(times)), result


def population(**keys):
    study, rng = load_scenario("qbap", keys).study, np.random.default_rng(0)
    return study.terms, study.cars(rng), list(study.base_loads_kw(rng))


def peer_python():
    """Sets up ACN-Sim in an environment of its own."""
    python = PEER / "bin/python"
    subprocess.run([sys.executable, "-m", "venv", PEER], check=True)
    subprocess.run([python, "-m", "pip", "install", "-q", "acnportal==0.3.3", "setuptools<81"], check=True)
    return python


def against_acn_sim(python):
    python = python or peer_python()
    terms, cars, base = population(homes="1000", step="5min")
    rows = [
        (arrival, terms.steps, need / 12)
        for arrival, need in zip(cars.arrival.tolist(), cars.need.tolist(), strict=True)
    ]
    peer = [python, "-W", "ignore", Path(__file__).with_name("acn_peer.py")]
    their_s, theirs = json.loads(
        subprocess.check_output(peer, input=json.dumps([rows, terms.charger_kw, 5]).encode())
    )
    our_s, (_, streets) = timed(lambda: feeder.simulate(terms, cars, base, {"free": None}))
    gap_kw = np.abs(streets["free"].cars_kw - theirs[: terms.steps]).max()
    print(
        f"1,000 uncontrolled chargers: ACN-Sim {their_s:.2f} s, ours {1000 * our_s:.1f} ms; ratio "
        f"{their_s / our_s:.0f}"
    )
    print(f"the curves differ by at most {gap_kw:.3f} kW, of a peak of {max(theirs):.0f} kW")


def against_algorithm_1():
    terms, cars, base = population()
    their_s, theirs = timed(lambda: literal_qbap(terms, cars, base, 6100), repeats=1)
    our_s, (_, streets) = timed(
        lambda: feeder.simulate(terms, cars, base, {"qbap": feeder.Qbap(terms, 10_000, 6100)})
    )
    gap_kw = np.abs(streets["qbap"].cars_kw - theirs).max()
    print(
        f"QBAP for 10,000 homes: literal {their_s:.1f} s, ours {1000 * our_s:.0f} ms; ratio "
        f"{their_s / our_s:.0f}"
    )
    print(f"the curves differ by at most {gap_kw:.3f} kW, of a peak of {max(theirs):.0f} kW")


def at_scale():
    for compare in ("none", "[adaptive, mcap, bound]"):
        rows = []
        for homes in (100_000, 1_000_000):
            keys = {"homes": str(homes), "compare": compare}
            scenario = load_scenario("qbap", keys)
            run_s, _ = timed(lambda scenario=scenario: scenario.run(0))
            flags = [part for pair in keys.items() for part in ("--set", "=".join(pair))]
            process = subprocess.Popen(
                command("dso-sim", "study", "qbap", "--runs", 1, *flags), stdout=subprocess.DEVNULL
            )
            _, status, usage = os.wait4(process.pid, 0)
            assert status == 0
            rows.append(run_s)
            print(
                f"{homes:,} homes, compare {compare}: {run_s:.2f} s; the command takes "
                f"{usage.ru_maxrss * 1024 / 1e6:.0f} MB"
            )
        print(f"ratio of the times {rows[1] / rows[0]:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peer", type=Path, help="a Python that has ACN-Sim; by default one is set up in build/acn"
    )
    against_acn_sim(parser.parse_args().peer)
    against_algorithm_1()
    at_scale()
