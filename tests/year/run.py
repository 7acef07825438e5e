"""One home, from its seed to the checker's report."""

import gc
import sys
import tempfile
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from hashlib import blake2s
from pathlib import Path
from random import Random

import psutil
import structlog

from tests.year.checker import Checker
from tests.year.faults import Faults
from tests.year.host import Host
from tests.year.house import House
from tests.year.network import Broker
from tests.year.operator import LIMITS, Operator
from tests.year.people import People
from tests.year.plan import plan_for
from tests.year.world import DAY, World

STRIDE_S = 120.0
_IN_MEMORY = Path("/dev/shm")


@dataclass
class Report:
    seed: int
    # (rule, text).
    violations: list = field(default_factory=list)
    counts: Counter = field(default_factory=Counter)
    longest_s: dict = field(default_factory=dict)
    # (Python's allocated blocks, resident bytes) at each midnight.
    memory: list = field(default_factory=list)
    # Of all that the daemon logged, with the time of each line.
    digest: str = ""

    @property
    def broken_rules(self):
        return {rule for rule, _ in self.violations}

    def violate(self, rule, at, detail):
        when = datetime.fromtimestamp(at, plan_for(self.seed).zone)
        self.violations.append((rule, f"seed {self.seed}, {when:%m-%d %H:%M:%S}: {rule}: {detail}"))


def run_home(seed, days, *, stride_s=STRIDE_S, fault_rate=1.0, restarts=True, weigh=False, trace=None):
    """From 16:00 on the seed's first day. With a stride of 0, no poll is left out."""
    plan, report = plan_for(seed), Report(seed)
    world, brokers = World(plan.start, stride_s), {"operator.invalid": Broker(), "local.invalid": Broker()}
    digest = blake2s(digest_size=8)

    def rng(purpose):
        return Random(f"{seed}/{purpose}")

    def note(text):
        line = f"{datetime.fromtimestamp(world.now, plan.zone):%m-%d %H:%M:%S.%f} {text}"
        digest.update(line.encode())
        if trace:
            trace(line)

    def read(topic, payload):
        checker.read(topic, payload)
        if topic == LIMITS:
            faults.note_reading()

    def plan_day(day):
        midnight = datetime.combine(day, time(), plan.zone).timestamp()
        people.plan_day(day)
        operator.plan_day(day)
        faults.plan_day(midnight, fault_rate, restarts)
        if weigh:
            gc.collect()
            report.memory.append((sys.getallocatedblocks(), psutil.Process().memory_info().rss))
        world.at(midnight + DAY, plan_day, day + timedelta(1))

    with (
        tempfile.TemporaryDirectory(dir=_IN_MEMORY if _IN_MEMORY.is_dir() else None) as folder,
        _logged(note),
    ):
        host = Host(world, plan, Path(folder), brokers)
        local, remote = brokers["local.invalid"], brokers["operator.invalid"]
        host.house = house = House(world, plan, local, rng("plugs"), lambda: host.is_running)
        operator = Operator(world, plan, remote, rng("operator"), report.counts)
        checker = Checker(world, plan, house, host, operator, local, report)
        people = People(world, plan, house, host, checker, rng("people"))
        faults = Faults(world, plan, house, host, operator, brokers, rng("faults"), report.counts)
        world.watch, world.note, remote.on_read = checker.watch, note, read
        plan_day(datetime.fromtimestamp(plan.start, plan.zone).date())
        host.run_until(plan.start + days * DAY)
        checker.watch()
        checker.energy.judge(host.state_dir, report.counts["fault: kill"])
    for crash in host.crashes:
        report.violate("crash", world.now, crash)
    report.digest = digest.hexdigest()
    return report


@contextmanager
def _logged(note):
    def keep(logger, level, entry):
        if "state_dir" in entry or "note" in entry:
            entry = {"event": entry["event"]}  # these name the temporary folder
        note(" ".join([entry.pop("event"), *(f"{key}={value}" for key, value in entry.items())]))
        raise structlog.DropEvent

    before = structlog.get_config()
    structlog.configure(processors=[keep])
    try:
        yield
    finally:
        structlog.configure(**before)
