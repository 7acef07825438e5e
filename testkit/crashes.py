"""`kill -9` at random moments, and what the daemon and the operator still know afterwards."""

import asyncio
import json
import shutil
import sqlite3
import subprocess
import time
from collections import Counter, defaultdict
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count

from dso_sim.house.chargers import AlfenEve, serve_tcp, sim_device
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.base.errors import FailureError
from gateway.base.tasks import running
from gateway.frontends import control_socket
from gateway.journal.rescue import readable_states
from gateway.journal.stored.rows import decode_state
from testkit.home import charger, daemon, write_config
from testkit.mosquitto import limit_payload, stamp
from testkit.tools import command, until

# On a crowded machine a start is slow. Limits sent all the while would be a flood, which is not listed whole.
_PATIENCE_S, _LIMITS_A_LIFE = 120, 100
_TO_FORMAT_1 = """
    DROP TABLE usage; DROP TABLE days; DROP INDEX breaches_by_time; PRAGMA user_version = 1;
    ALTER TABLE charges DROP COLUMN cost; ALTER TABLE charges DROP COLUMN at_once_cost"""
# So that a migration takes long enough to be hit.
_FILLER = """
    WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 50000)
    INSERT INTO decisions SELECT unixepoch() - 60 * i, 'garage', 'charging', '' FROM n"""


@dataclass
class Outcome:
    # How many kills came at each kind of moment, and how much was promised.
    counts: Counter = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)


@asynccontextmanager
async def killed_afterwards(log, *arguments):
    with log.open("a") as stream, subprocess.Popen(command(*arguments), stderr=stream) as process:
        try:
            yield process
            assert process.poll() is None, log.read_text()
        finally:
            process.kill()


class _Household:
    """An owner who keeps raising the target, and an operator whose every limit is different."""

    def __init__(self, state_dir, rng):
        self.state_dir, self.rng = state_dir, rng
        self.energies_kwh, self.acknowledged_kwh, self.sent_w = count(100), [], []
        self.may_send = 0

    async def set_targets(self):
        while True:
            await asyncio.sleep(self.rng.uniform(0, 0.05))
            energy_kwh = next(self.energies_kwh) / 100
            request = {"command": "charge", "name": "garage", "energy": f"{energy_kwh} kWh", "by": "07:00"}
            with suppress(FailureError):
                await asyncio.to_thread(control_socket.ask, self.state_dir, request)
                self.acknowledged_kwh.append(energy_kwh)

    async def send_limits(self, client):
        """Not retained, so that one which the daemon has acknowledged will never come again."""
        for number in count():
            await until(lambda: len(self.sent_w) < self.may_send, _PATIENCE_S)
            limit_w = 5000 + number / 8
            await client.publish("dso/v1/homes/home-1/limit", limit_payload(limit_w, 86400), qos=1)
            self.sent_w.append(limit_w)
            await asyncio.sleep(self.rng.uniform(0, 0.04))

    def left_behind(self):
        """Read from a copy, so that the daemon finds the files just as the kill left them."""
        copy = self.state_dir.with_name("copy")
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(self.state_dir, copy, ignore=shutil.ignore_patterns("*.sock"))
        with closing(sqlite3.connect(copy / "journal.sqlite3")) as journal:
            assert journal.execute("PRAGMA integrity_check").fetchone() == ("ok",)
            garage = decode_state(readable_states(journal)).chargers["garage"]
            target = garage.session.target if garage.session else garage.next_target
            limits_w = {row[0] for row in journal.execute("SELECT limit_w FROM limits")}
            return target.energy_wh / 1000, limits_w, journal.execute("PRAGMA user_version").fetchone()[0]


async def kill_the_gateway(folder, mosquitto, moments, rng):
    """Each of the moments is "start-up", "migration" or "running"."""
    home, outcome, recorded_w = _Household(folder / "state", rng), Outcome(), set()
    path = home.state_dir / "journal.sqlite3"
    async with serve_tcp(sim_device(AlfenEve(Wallbox(Clock(), Car())))) as port, mosquitto.client() as client:
        config = write_config(folder, mosquitto.url, garage=charger(port))
        async with running(home.set_targets()):
            began = time.monotonic()
            async with daemon(config) as gateway:
                start_up_s = time.monotonic() - began
                await gateway.status(lambda status: status["operator"]["connected"] and home.acknowledged_kwh)
            with closing(sqlite3.connect(path)) as journal, journal:
                journal.execute(_FILLER)
            async with running(home.send_limits(client)):
                for moment in moments:
                    home.may_send = len(home.sent_w) + _LIMITS_A_LIFE // 10
                    if moment == "migration":
                        with closing(sqlite3.connect(path)) as journal:
                            if journal.execute("PRAGMA user_version").fetchone() != (1,):
                                journal.executescript(_TO_FORMAT_1)
                    async with killed_afterwards(
                        folder / "daemon.log", "energy-gateway", "run", "--config", config
                    ):
                        await _until_the_moment(moment, home, start_up_s)
                    promised_kwh = home.acknowledged_kwh[-1]
                    target_kwh, limits_w, version = home.left_behind()
                    outcome.counts["mid-migration" if (moment, version) == ("migration", 1) else moment] += 1
                    if target_kwh < promised_kwh - 1e-6:
                        outcome.faults.append(f"{moment}: the target of {promised_kwh} kWh is lost")
                    outcome.faults += [f"the recorded limit of {w} W is lost" for w in recorded_w - limits_w]
                    recorded_w = limits_w
        await client.publish("dso/v1/homes/home-1/limit", limit_payload(4321, 86400), qos=1)
        async with daemon(config) as gateway:
            status = await gateway.status(lambda status: status["limit_w"] == 4321)
            gateway.process.terminate()
            await asyncio.to_thread(gateway.process.wait)
    if status["loads"]["garage"]["wanted_kwh"] < home.acknowledged_kwh[-1] - 1e-6:
        outcome.faults.append("it did not resume with the last target")
    outcome.faults += [f"the limit of {w} W is lost" for w in set(home.sent_w) - home.left_behind()[1]]
    outcome.counts.update(targets=len(home.acknowledged_kwh), limits=len(home.sent_w))
    return outcome


async def _until_the_moment(moment, home, start_up_s):
    if moment == "start-up":
        await asyncio.sleep(home.rng.uniform(0, start_up_s))
    elif moment == "migration":
        give_up = time.monotonic() + _PATIENCE_S
        while not (home.state_dir / "journal.sqlite3-wal").exists():
            assert time.monotonic() < give_up
            await asyncio.sleep(0.001)
        await asyncio.sleep(home.rng.uniform(0, 0.02))
    else:
        before = len(home.acknowledged_kwh)
        await until(lambda: len(home.acknowledged_kwh) > before + 1, _PATIENCE_S)
        home.may_send += _LIMITS_A_LIFE
        await asyncio.sleep(home.rng.uniform(0, 0.4))


_STEP_S, _MOST_S, _WINDOW_S, _PLACES = 0.2, 0.6, 10.0, 2
_HOMES = [f"home-{number}" for number in range(10)]


class _Street:
    """Homes that always wait, and that send each request and each `done` once only."""

    def __init__(self, client, rng):
        self.client, self.rng = client, rng
        self.cuts, self.asked, self.admitted, self.running = defaultdict(set), [], [], set()
        self.most_running = 0

    async def report(self):
        while True:
            status = json.dumps({"at": stamp(time.time()), "power_w": 0, "waiting": True})
            for home in _HOMES:
                await self.client.publish(f"dso/v1/homes/{home}/status", status)
            await asyncio.sleep(0.25)

    async def ask(self):
        while True:
            await asyncio.sleep(self.rng.uniform(0, 0.04))
            if len(self.asked) < len(self.admitted) + 25:
                await self.request()

    async def request(self):
        self.asked.append(key := (self.rng.choice(_HOMES), str(len(self.asked))))
        await self._tell("request", key)

    async def finish(self):
        while True:
            await asyncio.sleep(self.rng.uniform(0, 0.03))
            if self.running:
                await self._tell("done", self.running.pop())

    async def listen(self):
        async for message in self.client.messages:
            home, said = message.topic.value.split("/")[3], json.loads(message.payload)
            if "limit_w" in said:
                self.cuts[home].add(
                    tuple(datetime.fromisoformat(said[k]).timestamp() for k in ("start", "end"))
                )
            elif said["admit"] and (key := (home, said["id"])) not in self.admitted:
                self.admitted.append(key)
                self.running.add(key)
                self.most_running = max(self.most_running, len(self.running))

    async def _tell(self, kind, key):
        message = {"id": key[1], "at": stamp(time.time()), "power_w": 1500, "duration_s": 36000}
        await self.client.publish(f"dso/v1/homes/{key[0]}/admission/{kind}", json.dumps(message), qos=1)

    def breaches(self):
        for home, cuts in self.cuts.items():
            for _, last in cuts:
                cut_s = sum(max(0, min(end, last) - max(start, last - _WINDOW_S)) for start, end in cuts)
                if cut_s > _MOST_S + 0.01:
                    yield f"{home} was cut for {cut_s:.2f} s in one window"


async def kill_the_operator(folder, mosquitto, moments, rng):
    """Each of the moments is "start-up" or "running"."""
    file, log, outcome = folder / "operator.yaml", folder / "serve.log", Outcome()
    file.write_text(
        f"broker: {{url: '{mosquitto.url}'}}\nstate_dir: operator\nqbap: {{quota: 0, step: {_STEP_S}s}}\n"
        f"contract: {{max_power: 10 kW, max_reduction: {_MOST_S}s, window: {_WINDOW_S}s}}\n"
        f"admission: {{power_bound: {1.5 * _PLACES} kW}}"
    )

    async def another_step():
        steps = log.read_text().count("qbap step")
        await until(lambda: log.read_text().count("qbap step") > steps, _PATIENCE_S)

    async with mosquitto.client() as client:
        street = _Street(client, rng)
        await client.subscribe([("dso/v1/homes/+/limit", 1), ("dso/v1/homes/+/admission/decision", 1)])
        async with running(street.listen(), street.report(), street.finish()):
            began = time.monotonic()
            async with killed_afterwards(log, "dso-sim", "serve", file):
                await until(lambda: street.cuts, _PATIENCE_S)
            start_up_s = time.monotonic() - began
            async with running(street.ask()):
                for moment in moments:
                    async with killed_afterwards(log, "dso-sim", "serve", file):
                        if moment == "running":
                            await another_step()
                        await asyncio.sleep(rng.uniform(0, 0.6 if moment == "running" else start_up_s))
                    outcome.counts[moment] += 1
            await street.request()
            async with killed_afterwards(log, "dso-sim", "serve", file):
                with suppress(AssertionError):
                    await until(lambda: len(street.admitted) == len(street.asked), _PATIENCE_S)
    outcome.faults += [
        f"the request {key} was never admitted" for key in set(street.asked) - set(street.admitted)
    ]
    outcome.faults += [f"{street.most_running} ran at once"] * (street.most_running > _PLACES)
    outcome.faults += street.breaches()
    outcome.counts.update(requests=len(street.asked), limits=sum(map(len, street.cuts.values())))
    return outcome
