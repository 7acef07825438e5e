"""Starting the gateway, changing its config while it runs, and stopping it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from functools import partial

from gateway.base.clock import Clock, monotonic
from gateway.base.logs import log
from gateway.base.supervisor import Faults
from gateway.base.tasks import running, stop
from gateway.config.settings import Config
from gateway.core.limits.ledger import Ledger
from gateway.core.state import release_all
from gateway.frontends import control_socket
from gateway.journal.database import sole_use
from gateway.journal.resume import read_ledger
from gateway.journal.store import Journal, Resumed
from gateway.mqtt.internals import check_library
from gateway.runtime import socket_requests
from gateway.runtime.clock_watch import open_by_the_clock
from gateway.runtime.control_loop import ControlLoop
from gateway.runtime.front_ends import front_ends
from gateway.runtime.household import RunningHousehold
from gateway.runtime.recorder import Recorder

# A new config's first decision waits this long at most for first readings and the retained limit.
_CATCH_UP_S = 2.0


class Gateway(RunningHousehold):
    """The household, with the means to start it, reconfigure it and stop it."""

    def __init__(self, config: Config, clock: Clock, journal: Journal, resumed: Resumed) -> None:
        recorder = Recorder(config.home, journal, resumed, clock, config.keep_history_s)
        super().__init__(ControlLoop(config, clock, resumed.state, recorder), recorder, clock, Faults())
        self._front_ends: list[asyncio.Task[None]] = []

    @asynccontextmanager
    async def in_control(self) -> AsyncIterator[None]:
        """Controls the house for as long as the block lasts, and leaves the devices safe however it ends.

        Every part is supervised but the control loop. If that fails, the daemon ends.
        """
        loop, config = self._loop, self._loop.config
        recording = (self._faults.supervise(part, job) for part, job in self._recorder.jobs().items())
        answer = partial(socket_requests.answer, self, loop, self._recorder.limits)
        try:
            async with running(*recording):
                await self._prepare(config)
                loop.adopt(config)
                planning = self._faults.supervise("planner", loop.planning.run)
                async with running(loop.run(), planning), control_socket.serve(config.state_dir, answer):
                    self._start_front_ends(config)
                    log.info("started", home=config.home_id, state_dir=str(config.state_dir))
                    yield
        finally:
            self._recorder.note_end_of_control(self._clock.now())
            await asyncio.gather(stop(*self._front_ends), loop.sources.stop(), loop.devices.leave_safe())
            loop.book.settle()
            await self._recorder.commit(release_all(loop.state, self._clock.now()))
            log.info("stopped")

    async def reconfigure(self, config: Config) -> None:
        """Takes up a changed config. The control loop goes on throughout, by the old one until the last."""
        loop, old_contract = self._loop, self._loop.config.home.contract
        await self._prepare(config)
        on_record = await self._limits_in_longer_window(config)
        await stop(*self._front_ends)
        if config.home.contract != old_contract:
            loop.book.change_contract(config.home.contract, on_record, self._clock.earliest())
        loop.adopt(config)
        self._start_front_ends(config)

    async def _prepare(self, config: Config) -> None:
        """Starts what is new in that config, and gives it a moment to be heard."""
        for note in (*config.notes, *config.faults):
            log.warning("config", note=note)
        devices, sources = self._loop.devices, self._loop.sources
        await sources.adopt(config)
        devices.prepare(config)
        give_up = monotonic() + _CATCH_UP_S
        while not (devices.all_tried and sources.all_caught_up) and monotonic() < give_up:
            await asyncio.sleep(0.02)

    async def _limits_in_longer_window(self, config: Config) -> Ledger:
        """Reads back the limits that the old contract had no need to remember."""
        old, new = self._loop.config.home.contract, config.home.contract
        if new is None or (old and old.window_s >= new.window_s):
            return Ledger()
        return await asyncio.to_thread(read_ledger, config.state_dir, self._clock.earliest() - new.window_s)

    def _start_front_ends(self, config: Config) -> None:
        jobs = front_ends(config, self)
        self._front_ends = [
            asyncio.create_task(self._faults.supervise(part, job)) for part, job in jobs.items()
        ]


@asynccontextmanager
async def run_gateway(config: Config, clock: Clock) -> AsyncIterator[Gateway]:
    """Yields the gateway, which controls the house for as long as the block lasts."""
    if config.operator or config.local_broker:
        check_library()
    with sole_use(config.state_dir, "energy-gateway"):
        clock, journal, resumed = open_by_the_clock(config, clock)
        with closing(journal):
            gateway = Gateway(config, clock, journal, resumed)
            async with gateway.in_control():
                yield gateway
