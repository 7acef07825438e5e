"""What the daemon writes to disk in a day: the simulated house of testkit/year, made very busy."""

import json
import re
import subprocess
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, time
from pathlib import Path
from unittest.mock import AsyncMock, patch

from gateway.frontends.home_assistant import announcer
from gateway.journal.disk import Disk
from testkit.year import host, run
from testkit.year.config import config_text
from testkit.year.network import Client
from testkit.year.operator import Operator
from testkit.year.plan import plan_for
from testkit.year.world import DAY, HOUR, Loop

_STEP_S = 360


@dataclass(frozen=True)
class Wear:
    commits: int
    # Whole pages of files, as the kernel charges them to the process.
    file_bytes: int
    # With the file system's own journal and tables. None without a disk of its own.
    device_bytes: int | None
    log_bytes: int


class _RestlessOperator(Operator):
    """A new limit every six minutes, day and night, and PDR all evening."""

    def plan_day(self, day):
        plan, world = self._plan, self._world
        midnight = datetime.combine(day, time(), plan.zone).timestamp()
        for start in range(round(midnight), round(midnight + DAY), _STEP_S):
            limit_w = plan.min_w if self._rng.random() < 0.1 else plan.max_w - self._rng.randint(1, 500)
            if start - _STEP_S / 10 > world.now:
                world.at(start - _STEP_S / 10, self.limit, start, start + _STEP_S, limit_w)
        for hour in range(17, 23):
            world.at(midnight + hour * HOUR, self._signal, "cu")


class _Client(Client):
    async def publish(self, *arguments, timeout=None, **keys):
        await super().publish(*arguments, **keys)


def _busy_plan(seed):
    """Two cars on sunshine, two washers, a heater, a meter and prices."""
    plan = plan_for(seed)
    car = replace(plan.chargers[0], model="alfen-eve", policy="solar", program=None, hangs_up=False)
    plug = replace(plan.plugs[0], program="admission")
    return replace(
        plan,
        has_heater_plug=False,
        fuse_a=35.0,
        sun_w=8000.0,
        chargers=(car, replace(car, name="drive", program="pdr")),
        plugs=(plug, replace(plug, name="second", program="ddls")),
    )


def _with_home_assistant(plan, edits):
    config = json.loads(config_text(plan, edits))
    config["local_mqtt"]["home_assistant"] = True
    return json.dumps(config)


@contextmanager
def own_disk(folder):
    """Yields a folder on a new ext4, and a file with that device's counters. That needs root."""
    image, mounted = folder / "card.img", folder / "card"
    mounted.mkdir()
    steps = (
        ["mkfs.ext4", "-q", "-b4096", "-Elazy_itable_init=0,lazy_journal_init=0", image, "256M"],
        ["mount", "-o", "loop,noatime", image, mounted],
    )
    try:
        for step in steps:
            subprocess.run(step, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        yield mounted, None
        return
    try:
        device = mounted.stat().st_dev
        yield mounted, Path(f"/sys/dev/block/{device >> 8}:{device & 0xFF}/stat")
    finally:
        subprocess.run(["umount", mounted], check=True)


def wear(folder, days, *, restless, counters=None, seed=0, stride_s=run.STRIDE_S):
    """All of those days together, from the first start to the last checkpoint."""
    counts, write, in_executor = Counter(), Disk.write, Loop.run_in_executor

    def counted(*arguments):
        counts["commits"] += 1
        return write(*arguments)

    def settled(loop, executor, function, *arguments):
        """In real time the kernel would have written everything out before the next write comes."""

        def job():
            try:
                return function(*arguments)
            finally:
                subprocess.run(["sync", "--file-system", folder], check=True)

        return in_executor(loop, executor, job if counters else lambda: function(*arguments))

    def note(line):
        # The world's own notes are not the daemon's.
        counts["log"] += 0 if " * " in line else len(line) + 40

    def written():
        # The whole daemon runs in this thread, and the process's count would take in its children.
        own = int(re.search(r"\bwrite_bytes: (\d+)", Path("/proc/thread-self/io").read_text())[1])
        return own, 512 * int(counters.read_text().split()[6]) if counters else 0

    replacements = [
        (run, "_IN_MEMORY", folder),
        (run, "plan_for", _busy_plan),
        (run, "Operator", _RestlessOperator if restless else Operator),
        (host, "config_text", _with_home_assistant),
        (host, "Client", _Client),
        (announcer, "survey", AsyncMock(return_value={})),
        (announcer, "wait", host._wait_a_moment_longer),
        (Disk, "write", counted),
        (Loop, "run_in_executor", settled),
    ]
    with ExitStack() as stack:
        for replacement in replacements:
            stack.enter_context(patch.object(*replacement))
        before = written()
        report = run.run_home(seed, days, stride_s=stride_s, fault_rate=0, restarts=False, trace=note)
        own, device = (after - first for first, after in zip(before, written(), strict=True))
    assert "crash" not in report.broken_rules, report.violations
    return Wear(counts["commits"], own, device if counters else None, counts["log"])
