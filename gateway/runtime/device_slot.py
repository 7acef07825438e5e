"""One device's place in the daemon: its supervised driver, its latest reading and its latest command."""

import asyncio
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from gateway.base.errors import FailureError
from gateway.base.logs import log
from gateway.base.supervisor import describe_fault, fail_if_cancelled_from_within, supervise
from gateway.base.tasks import running, stop
from gateway.core.model.moments import shift_moments
from gateway.core.model.readings import Offline
from gateway.ports.devices import (
    ButtonPress,
    Device,
    DeviceCommand,
    DeviceContext,
    DeviceKey,
    DeviceSpec,
    Finding,
    Reading,
)

NOT_READ_YET = Offline("not read yet")
# Two writes to a model that wants 5 s between them.
_LEAVE_WITHIN_S = 12.0

Listener = Callable[["DeviceSlot", Reading | ButtonPress], None]


class DeviceSlot:
    """If the driver raises, the device is offline until a new driver has taken its place."""

    def __init__(
        self,
        key: DeviceKey,
        spec: DeviceSpec,
        context: DeviceContext,
        listener: Listener,
        on_built: Callable[[], None],
    ) -> None:
        self.spec = spec
        self.context = context
        self.reading: Reading = NOT_READ_YET
        self.last_command: DeviceCommand | None = None
        self.fault: str | None = None
        self._listener = listener
        self._on_built = on_built
        self._driver: Device | None = None
        # Not once it retires. Nor does a charger, from a failure until it has a new driver.
        self._takes_commands = False
        self._task: asyncio.Task[None] | None = None
        # An error from a call that the control loop has made, on its way to the driver's own task.
        self._errors: asyncio.Queue[Exception] = asyncio.Queue(maxsize=1)
        self.rename(key)

    @property
    def part(self) -> str:
        return self.key.name if self.key.role == "meter" else f"{self.key.role} {self.key.name}"

    def rename(self, key: DeviceKey) -> None:
        self.key = key
        if key.role != "meter":
            self.context.labels["load"] = key.name

    def start(self, after: Collection[asyncio.Task[None]] = ()) -> None:
        """Starts the driver, once those tasks have ended."""

        async def run() -> None:
            if after:
                await asyncio.wait(after)
            self.fault = None
            await supervise(self.part, self._drive, self._note_fault)

        self._task = asyncio.create_task(run())

    def stop(self) -> asyncio.Task[None]:
        """Begins to stop the driver, and leaves the device as it is."""
        return asyncio.create_task(stop(*filter(None, [self._task])))

    async def retire(self) -> None:
        """Stops the driver, and leaves the device safe."""
        self._takes_commands = False
        await self.stop()
        await self._leave_safe()

    def command(self, command: DeviceCommand) -> None:
        self.last_command = command
        if self._driver and self._takes_commands:
            with self._guard():
                self._driver.command(command)

    def clock_jumped(self, by_s: float) -> None:
        self.reading = shift_moments(self.reading, by_s)
        if self._driver:
            with self._guard():
                self._driver.clock_jumped(by_s)

    def diagnose(self) -> Finding | None:
        with self._guard():
            if self._driver:
                return self._driver.diagnose(self.reading)
        return Finding(self.spec.address, problem=self.fault or NOT_READ_YET.cause)

    async def _drive(self) -> None:
        self._errors = asyncio.Queue(maxsize=1)
        try:
            driver = self._build_driver()
            if self.last_command:
                driver.command(self.last_command)
            run = partial(driver.run, partial(self._listener, self))
            async with running(fail_if_cancelled_from_within(run)):
                raise await self._errors.get()
        except Exception as error:
            cause = (
                str(error)
                if isinstance(error, FailureError)
                else f"its driver failed: {describe_fault(error)}"
            )
            self._listener(self, Offline(cause))
            # Each new driver may feed the charger's watchdog before it fails, so that would never stop it.
            if self.key.role == "charger":
                self._takes_commands = False
                await self._leave_safe()
            raise

    def _build_driver(self) -> Device:
        """If this raises, the old driver stays, since only that can still leave the device safe."""
        handed_over = self._driver.hand_over() if self._driver else None
        used_before, self.context.keys_in_use = self.context.keys_in_use, set()
        try:
            self._driver = self.spec.build(self.context, handed_over)
        except Exception:
            self.context.keys_in_use = used_before
            raise
        self._takes_commands = True
        self._on_built()
        return self._driver

    async def _leave_safe(self) -> None:
        try:
            async with asyncio.timeout(_LEAVE_WITHIN_S):
                if self._driver:
                    await self._driver.leave_safe()
        except Exception as error:
            log.warning("a device could not be left safe", part=self.part, cause=describe_fault(error))

    def _note_fault(self, problem: str | None) -> None:
        self.fault = problem

    @contextmanager
    def _guard(self) -> Iterator[None]:
        """Keeps a driver's error from the caller, and restarts the driver."""
        try:
            yield
        except Exception as error:
            with suppress(asyncio.QueueFull):
                self._errors.put_nowait(error)
