"""What one `dso-sim serve` spends on a status and on a limit, with 10,000 homes that all wait."""

import asyncio
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from dso_sim.live.program import publish_all
from gateway.core.limits.timeline import Limit
from gateway.protocol import topics
from gateway.protocol.messages import encode_limit, encode_status
from testkit.mosquitto import Mosquitto
from testkit.tools import command

HOMES = [f"home-{number:07}" for number in range(10_000)]
STEP_S = 60


async def cpu_once_idle_s(process):
    before = None
    while (now := sum(process.cpu_times()[:2])) != before:
        before = now
        await asyncio.sleep(0.5)
    return now


async def main(folder, broker):
    contract = "{max_power: 11 kW, max_reduction: 3h}"
    file = folder / "o.yaml"
    file.write_text(
        f"broker: {{url: '{broker.url}'}}\nstate_dir: .\ncontract: {contract}\nqbap: "
        f"{{quota: 0, step: {STEP_S}s}}"
    )
    with subprocess.Popen(command("dso-sim", "serve", file), stderr=subprocess.PIPE, text=True) as serve:
        try:
            process, steps = psutil.Process(serve.pid), (line for line in serve.stderr if "qbap step" in line)
            next(steps)
            idle_s = await cpu_once_idle_s(process)
            async with broker.client() as client:
                await publish_all(
                    client,
                    ((topics.status(home), encode_status(time.time(), 9600, True)) for home in HOMES),
                    False,
                )
            heard_s = await cpu_once_idle_s(process)
            assert f"throttled={len(HOMES)}" in next(steps)
            sent_s = await cpu_once_idle_s(process)
            print(f"CPU for a status {1000 * (heard_s - idle_s) / len(HOMES):.2f} ms")
            print(f"CPU for a limit, with its echo {1000 * (sent_s - heard_s) / len(HOMES):.2f} ms")
            print(f"resident memory {process.memory_info().rss / 1e6:.0f} MB")
        finally:
            serve.kill()
    now = time.time()
    status, limit = encode_status(now, 9600, True), encode_limit(Limit(now, now, now + 360, 5000))
    print(
        f"bytes with the topic: status {len(topics.status(HOMES[0]) + status)}, limit "
        f"{len(topics.limit(HOMES[0]) + limit)}"
    )


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(Path(name), "allow_anonymous true\nmax_queued_messages 100000") as mosquitto,
    ):
        asyncio.run(main(Path(name), mosquitto))
