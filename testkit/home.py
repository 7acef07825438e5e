"""A config file, and the daemon as a process of its own."""

import asyncio
import json
import os
import subprocess
from contextlib import asynccontextmanager

from gateway.base.errors import FailureError
from gateway.frontends import control_socket
from testkit.tools import command

CONTRACT = "contract: {max_power: 11.04 kW, max_reduction: 3h, window: 24h}"


def charger(port=None, profile="alfen-eve", **keys):
    address = {"host": "127.0.0.1", "port": port} if port else {}
    return {"kind": "charger", "profile": profile, "min_pause": "0s", **address, **keys}


def write_config(folder, broker_url=None, extra=CONTRACT, **loads):
    path = folder / "home.yaml"
    operator = (
        f"operator: {{url: '{broker_url}', cell: c}}\nlocal_mqtt: {{url: '{broker_url}'}}"
        if broker_url
        else ""
    )
    home = "home: {id: home-1, timezone: Europe/Berlin, state_dir: state}"
    path.write_text("\n".join([home, operator, extra, f"loads: {json.dumps(loads)}"]))
    return path


class Daemon:
    def __init__(self, config, process):
        self.config, self.process = config, process

    @property
    def log(self):
        return (self.config.parent / "daemon.log").read_text()

    async def status(self, condition=lambda status: True):
        status = None
        for _ in range(1500):
            assert self.process.poll() is None, self.log
            try:
                status = await asyncio.to_thread(
                    control_socket.ask, self.config.parent / "state", {"command": "status"}
                )
                if condition(status):
                    return status
            except FailureError:
                pass
            await asyncio.sleep(0.02)
        raise AssertionError(f"the status never came about: {status}")


@asynccontextmanager
async def daemon(config):
    """Ends with SIGKILL, unless the test has ended it."""
    with (config.parent / "daemon.log").open("a") as log:
        environment = os.environ | {"GPIOZERO_PIN_FACTORY": "mock"}
        process = subprocess.Popen(
            command("energy-gateway", "run", "--config", config), stderr=log, env=environment
        )
    try:
        running = Daemon(config, process)
        await running.status()
        yield running
    finally:
        process.kill()
        process.wait()
