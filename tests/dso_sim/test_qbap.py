"""QBAP: the decision, and live against Mosquitto."""

import asyncio
import json
import random
import subprocess
import time
from datetime import datetime

import numpy as np
import pytest

from dso_sim.live.config import load_settings
from dso_sim.live.sent_limits import budget_steps
from dso_sim.programs import qbap
from gateway.base.errors import BadInputError
from gateway.core.limits.contract import Contract
from gateway.core.limits.timeline import Limit
from testkit.mosquitto import stamp
from testkit.oracle import is_lawful
from testkit.tools import ROOT, command, run, until


def throttled(waiting, budgets, quota):
    return np.flatnonzero(
        qbap.choose_throttled(np.array(waiting, dtype=bool), np.array(budgets), quota)
    ).tolist()


def test_the_homes_with_the_least_budget_left_are_served():
    assert throttled([1, 1, 0, 1, 1], [5, 1, 9, 3, 4], quota=2) == [0, 4]
    assert throttled([1, 1, 1], [0, 0, 2], quota=1) == [2]
    assert throttled([1, 1], [3, 3], quota=2) == []


@pytest.mark.parametrize("seed", range(10))
def test_an_operator_who_cuts_whenever_it_may_keeps_the_contract(seed):
    rng = random.Random(seed)
    contract = Contract(10_000, rng.choice([0, 4000]), rng.uniform(60, 400), 60 * rng.randint(7, 20))
    timeline, signal = (), []
    for start in range(0, 6000, 60):
        cut = Limit(start, start, start + 60, contract.min_power_w)
        cutting = rng.random() < 0.7 and budget_steps(contract, timeline, cut) > 0
        timeline += (cut,) * cutting
        signal.append(contract.min_power_w if cutting else 10_000)
    assert is_lawful(contract, signal, 60)
    assert len(timeline) >= 4 * (contract.max_reduction_s // 60)


class Street:
    """Homes that report to the broker, and the limits that each has been sent."""

    def __init__(self, client, **waiting):
        self.client, self.waiting = client, waiting
        self.limits = {home: set() for home in waiting}

    async def live(self):
        await self.client.subscribe("dso/v1/homes/+/limit", qos=1)
        await asyncio.gather(self._listen(), self._report())

    def cut_s(self, home):
        return round(sum((end - start).total_seconds() for start, end in self.limits[home]), 2)

    async def _listen(self):
        async for message in self.client.messages:
            limit = json.loads(message.payload)
            times = tuple(datetime.fromisoformat(limit[key]) for key in ("start", "end"))
            self.limits[message.topic.value.split("/")[3]].add(times)

    async def _report(self):
        while True:
            await self.client.publish("dso/v1/homes/noisy/status", b"{")
            for home, waiting in self.waiting.items():
                status = {"at": stamp(time.time()), "power_w": 0, "waiting": waiting}
                await self.client.publish(f"dso/v1/homes/{home}/status", json.dumps(status))
            await asyncio.sleep(0.05)


async def test_serve_keeps_every_contract_across_kill_9(tmp_path, mosquitto):
    file, log = tmp_path / "operator.yaml", tmp_path / "serve.log"
    file.write_text(
        f"broker: {{url: '{mosquitto.url}'}}\nstate_dir: state\nqbap: {{quota: 0, step: 0.25s}}\n"
        "contract: {max_power: 10 kW, max_reduction: 1.5s, window: 1h}\n"
        "homes: {strict: {max_power: 10 kW, max_reduction: 0.5s, window: 1h}}"
    )

    async def serve_until(condition):
        with (
            log.open("w") as stream,
            subprocess.Popen(command("dso-sim", "serve", file), stderr=stream) as process,
        ):
            try:
                await until(condition)
            finally:
                process.kill()

    async with mosquitto.client() as client:
        street = Street(client, plain=True, strict=True, idle=False, by_hand=True)
        living = asyncio.create_task(street.live())
        await mosquitto.limit(0, lasts_s=1, now=time.time() - 60, home="by_hand")
        await serve_until(lambda: street.cut_s("plain") >= 0.75)
        await serve_until(lambda: log.read_text().count("waiting=3 throttled=0") >= 4)
        living.cancel()
    # A step that was booked but not sent when the kill came is lost to the operator, never to the home.
    assert 1.25 <= street.cut_s("plain") <= 1.5
    assert [street.cut_s(home) for home in ("strict", "idle", "by_hand")] == [0.5, 0, 1.5]


def test_the_example_file():
    settings = load_settings(ROOT / "config/operator.yaml").qbap
    assert settings.contract_of("home-0002") == Contract(22_000, 4200, 7200, 86400)
    assert settings.contract_of("anyone") == Contract(11_040, 0, 10800, 86400)


def test_a_wrong_file_names_its_lines(tmp_path):
    (tmp_path / "o.yaml").write_text(
        "broker: {url: 'mqtt://h'}\nqbap: {quota: -1}\ncontract: {max_power: 11}"
    )
    with pytest.raises(BadInputError, match=r"(?s):2: qbap\.quota.*:3: contract\.max_power"):
        load_settings(tmp_path / "o.yaml")


def test_send_tells_bad_input_from_a_failure(mosquitto):
    mosquitto.stop()
    send = ("dso-sim", "send", "--broker", mosquitto.url, "--for", "1h", "--limit")
    assert run(*send, "4", "--home", "a").returncode == 2
    assert run(*send, "4 kW", "--home", "#").returncode == 2
    result = run(*send, "4 kW", "--home", "a")
    assert (result.returncode, result.stderr[:16]) == (1, "nothing was sent")
