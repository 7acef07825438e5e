"""The Pi: its clock, and the daemon's lives on it."""

import asyncio
import shutil
import tempfile
import time
import traceback
from contextlib import ExitStack, asynccontextmanager, contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from random import Random
from unittest.mock import patch

import aiomqtt
from gpiozero import Device
from gpiozero.pins.mock import MockFactory

from gateway.base import clock
from gateway.base.errors import FieldError
from gateway.config.load import load_config
from gateway.devices.modbus import bus as modbus
from gateway.frontends import control_socket
from gateway.runtime import control_loop, daemon, timekeeper
from testkit.year.config import Edits, config_text
from testkit.year.network import Client, ModbusClient
from testkit.year.world import DAY, HOUR, Loop

_BOOT_S = 25.0
_LOOK_S = 1e-6
_NTP_POLL_S = 2048.0


class Host:
    def __init__(self, world, plan, folder, brokers):
        self._world, self._plan, self._folder, self._brokers = world, plan, folder, brokers
        self.state_dir, self.house = folder / "state", None
        # Those of the file, and those that the daemon last ran with.
        self.edits = self.adopted_edits = Edits()
        self._reloading, self.drivers_restarted_at = None, 0.0
        self._booted_at, self._boots, self.clock_error_s = world.now - _BOOT_S, 0, 0.0
        self._synced_at = world.now if plan.has_timesyncd else None
        # Until then the daemon has cause to doubt its clock.
        self.misled_until = 0.0
        self.gateway, self._loop, self._stop = None, None, None
        self._starts_at = world.now
        self.on_end, self.crashes = lambda clean: None, []

    @property
    def is_running(self):
        return self._loop is not None and not self._loop.ended

    @property
    def is_stopping(self):
        return not self.is_running or self._stop.is_set()

    @property
    def is_settled(self):
        """The daemon is up, and runs by the config as it stands."""
        return bool(self.gateway) and not self.is_stopping and self._reloading is None

    def serves(self, load):
        return self.is_running and load not in self.edits.left_out

    def status(self):
        return self.gateway.status()

    def edit(self, change):
        """Changes the config, and reloads a daemon that runs. `change` turns the edits into new ones."""
        if self.is_running and not self.is_settled:
            self._world.abruptly_at(self._world.now + 3, self.edit, change)
            return
        before, self.edits = self.edits, change(self.edits)
        if before.is_retuned != self.edits.is_retuned:
            self.drivers_restarted_at = self._world.now
        self._world.note(f"* the config is {self.edits.summary}")
        self._world.stir()
        if self.is_running:
            self._reloading = self._loop.create_task(self._reload())

    def may_doubt_its_clock(self):
        """A limit from the future does not tell whose clock is wrong, unless the host's is confirmed."""
        now = self._world.now
        if self._synced_at is None and now < self._booted_at + DAY:
            self.misled_until = max(self.misled_until, now + DAY + HOUR)

    def run_until(self, end):
        world = self._world
        world.abruptly_at(end, self.stop, float("inf"))
        with self._in_memory():
            while world.now < end:
                if world.now >= self._starts_at:
                    self._live()
                else:
                    world.move_towards(min(end, self._starts_at, world.now + 60))

    def stop(self, down_s):
        if self.is_running:
            self._stop.set()
            self._world.hurry.add("stopping")
        self._starts_at = max(self._starts_at, self._world.now + down_s)

    def kill(self, down_s):
        """What is on disk now is all that the next life finds, and no clean-up reaches a device."""
        if self.is_running:
            shutil.copytree(self.state_dir, self._folder / "left")
            self._ended(clean=False)
            self._task.cancel()
        self._starts_at = max(self._starts_at, self._world.now + down_s)

    def reboot(self, down_s, clock_error_s):
        self.kill(down_s + _BOOT_S)
        self._booted_at, self._boots = self._starts_at - _BOOT_S, self._boots + 1
        self.clock_error_s, self._synced_at = clock_error_s, None

    def set_clock(self, error_s):
        self._last_synchronised()
        self.clock_error_s = error_s

    def synchronise(self):
        self.clock_error_s = 0.0
        self._synced_at = self._world.now if self._plan.has_timesyncd else None

    def command(self, *arguments, then):
        async def tell():
            try:
                await self.gateway.command(*arguments)
            except FieldError as refusal:
                # By a clock that is days off, tomorrow's deadline is in the past or too far ahead.
                self._world.note(f"* the command is refused: {refusal}")
                return
            if self.is_running:
                then()

        self._commands = self._loop.create_task(tell())

    def _config(self):
        return replace(_loaded(config_text(self._plan, self.edits)), state_dir=self.state_dir)

    async def _reload(self):
        try:
            await self.gateway.reconfigure(self._config())
            self.adopted_edits = self.edits
        except Exception:
            if self.is_running:
                self.crashes.append(traceback.format_exc())
        self._reloading = None
        self._world.stir()

    def _last_synchronised(self):
        """While the clock is right, the service confirms it at its longest interval."""
        if self._synced_at is not None and not self.clock_error_s:
            self._synced_at += (self._world.now - self._synced_at) // _NTP_POLL_S * _NTP_POLL_S
        return self._synced_at

    def _uptime_s(self):
        """As on a real host, no two looks at the clock give the same time."""
        self._looked_s = max(self._loop.time(), self._looked_s + _LOOK_S)
        return self._looked_s

    def _ended(self, clean):
        self._loop.ended, self.gateway = True, None
        self.on_end(clean)
        for broker in self._brokers.values():
            broker.drop_clients()
        self.house.heater.set_driven(False)
        for charger in self.house.chargers:
            charger.let_watchdog_run()
        self._world.hurry.discard("stopping")
        self._world.stir()

    def _live(self):
        self._loop = loop = Loop(self._world, self._booted_at)
        self._looked_s = 0.0
        self._stop = asyncio.Event()
        self.house.heater.set_driven(True)
        self._world.stir()
        self._task = loop.create_task(self._serve())
        try:
            loop.run_until_complete(self._task)
        except (Exception, asyncio.CancelledError):
            if not loop.ended:
                self.crashes.append(traceback.format_exc())
                self._starts_at = max(self._starts_at, self._world.now + 600)
        if not loop.ended:
            self._ended(clean=True)
        while left := asyncio.all_tasks(loop):
            [task.cancel() for task in left]
            loop.run_until_complete(asyncio.wait(left))
        loop.close()
        if (self._folder / "left").exists():
            shutil.rmtree(self.state_dir)
            (self._folder / "left").rename(self.state_dir)

    async def _serve(self):
        async with daemon.run_gateway(self._config(), clock.Clock()) as self.gateway:
            self.adopted_edits = self.edits
            self._world.stir()
            try:
                await self._stop.wait()
            finally:
                # As in the service, a reload does not go on beside a stop.
                if self._reloading:
                    self._reloading.cancel()
                self._reloading = None

    @contextmanager
    def _in_memory(self):
        world, house, rng = self._world, self.house, Random(self._plan.seed)
        devices = {f"{one.name}.invalid": one for one in house.chargers} | {"meter.invalid": house.meter}
        replacements = (
            (time, "time", lambda: world.now + self.clock_error_s),
            (time, "monotonic", self._uptime_s),
            (timekeeper, "boot_id", lambda: f"boot-{self._boots}"),
            (timekeeper, "synchronised_at", self._last_synchronised),
            (control_loop.secrets, "token_hex", lambda size: rng.randbytes(size).hex()),
            (aiomqtt, "Client", lambda host, port=0, **keys: Client(self._brokers.get(host), **keys)),
            (modbus, "_client_for", lambda port: ModbusClient(devices[port.host])),
            # The loop would stretch each short silence before a read of the meter to a whole stride.
            (modbus.Bus, "_keep_silence", _no_silence),
            (control_socket, "serve", _no_socket),
            (control_loop, "wait", _wait_a_moment_longer),
            (Device, "pin_factory", MockFactory(pin_class=house.heater.pin_class)),
        )
        with ExitStack() as stack:
            stack.enter_context(patch("random.uniform", rng.uniform))
            for replacement in replacements:
                stack.enter_context(patch.object(*replacement))
            stack.callback(Device.pin_factory.reset)
            yield


async def _no_silence(bus, silence_s):
    pass


@lru_cache
def _loaded(text):
    """Reading a config and its profiles takes longer than a short scene does."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "home.yaml")).write_text(text)
        return load_config(path)


@asynccontextmanager
async def _no_socket(*_):
    yield


async def _wait_a_moment_longer(news, seconds):
    """Readings of one instant make one decision, so after a stride none of them is taken for stale."""
    await clock.wait(news, seconds)
    await asyncio.sleep(0.001)
    news.clear()
