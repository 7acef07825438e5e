"""One home, from its seed to the checker's report."""

import gc
import shutil
import sys
import tempfile
import traceback
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta, tzinfo
from hashlib import blake2s
from pathlib import Path
from random import Random

import psutil
import structlog

from testkit.year.checker import Checker
from testkit.year.faults import Faults
from testkit.year.host import Host
from testkit.year.house import House
from testkit.year.network import Broker
from testkit.year.operator import LIMITS, Operator
from testkit.year.people import People
from testkit.year.plan import plan_for
from testkit.year.world import DAY, World

STRIDE_S = 120.0
_IN_MEMORY = Path("/dev/shm")


@dataclass
class Report:
    seed: int
    zone: tzinfo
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
        when = datetime.fromtimestamp(at, self.zone)
        self.violations.append((rule, f"seed {self.seed}, {when:%m-%d %H:%M:%S}: {rule}: {detail}"))


class Home:
    """All the parts, wired together. Nothing happens in it but what is put on the world's agenda."""

    def __init__(self, plan, folder, stride_s, trace):
        self.plan, self.report, self._trace = plan, Report(plan.seed, plan.zone), trace
        self._digest, counts = blake2s(digest_size=8), self.report.counts
        self.world = world = World(plan.start, stride_s)
        self.local, self.remote = Broker(), Broker()
        brokers = {"operator.invalid": self.remote, "local.invalid": self.local}
        self.host = host = Host(world, plan, folder, brokers)
        self.house = host.house = house = House(world, plan, self.local, self._rng("plugs"), host.serves)
        self.operator = Operator(world, plan, self.remote, self._rng("operator"), counts)
        self.checker = Checker(world, plan, house, host, self.operator, self.local, self.report)
        self.people = People(world, plan, house, host, self.checker, self._rng("people"))
        self.faults = Faults(self, brokers, self._rng("faults"))
        world.watch, world.note, self.remote.on_read = self.checker.watch, self._note, self._read

    def at(self, seconds, action, *arguments):
        """Counted from the start."""
        self.world.abruptly_at(self.plan.start + seconds, action, *arguments)

    def run(self, seconds):
        with _logged(self._note, self._note_failure):
            self.host.run_until(self.plan.start + seconds)
        self.checker.watch()
        self.checker.judge_journal()
        for crash in self.host.crashes:
            self.report.violate("crash", self.world.now, crash)
        self.report.digest = self._digest.hexdigest()
        return self.report

    def lose_journal(self):
        """While the daemon is down."""
        self.checker.journal_lost()
        shutil.rmtree(self.host.state_dir)
        self._note("* the journal is lost")

    def _note_failure(self):
        """The supervisor keeps the daemon alive, but no mishap here is an excuse for an exception."""
        if self.host.is_running:
            self.host.crashes.append(traceback.format_exc())

    def _rng(self, purpose):
        return Random(f"{self.plan.seed}/{purpose}")

    def _note(self, text):
        line = f"{datetime.fromtimestamp(self.world.now, self.plan.zone):%m-%d %H:%M:%S.%f} {text}"
        self._digest.update(line.encode())
        if self._trace:
            self._trace(line)

    def _read(self, topic, payload):
        self.checker.read(topic, payload)
        if topic == LIMITS:
            self.faults.note_reading()


@contextmanager
def home_for(plan, stride_s=STRIDE_S, trace=None):
    with tempfile.TemporaryDirectory(dir=_IN_MEMORY if _IN_MEMORY.is_dir() else None) as folder:
        yield Home(plan, Path(folder), stride_s, trace)


def run_home(seed, days, *, stride_s=STRIDE_S, fault_rate=1.0, restarts=True, weigh=False, trace=None):
    """From 16:00 on the seed's first day. With a stride of 0, no poll is left out."""
    plan = plan_for(seed)

    def plan_day(day):
        midnight = datetime.combine(day, time(), plan.zone).timestamp()
        home.people.plan_day(day)
        home.operator.plan_day(day)
        home.faults.plan_day(midnight, fault_rate, restarts)
        if weigh:
            gc.collect()
            home.report.memory.append((sys.getallocatedblocks(), psutil.Process().memory_info().rss))
        home.world.at(midnight + DAY, plan_day, day + timedelta(1))

    with home_for(plan, stride_s, trace) as home:
        plan_day(datetime.fromtimestamp(plan.start, plan.zone).date())
        return home.run(days * DAY)


@contextmanager
def _logged(note, note_failure):
    def keep(logger, level, entry):
        if entry.pop("exc_info", False):
            note_failure()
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
