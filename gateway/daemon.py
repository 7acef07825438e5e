"""The wiring: devices and links feed the core, and carry out what it decides."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import fields, replace
from functools import partial

from gateway import control
from gateway.clock import Clock, wait
from gateway.config.fields import suggest
from gateway.config.load import Config
from gateway.control import Json
from gateway.core.charge import with_target
from gateway.core.home import Step, step
from gateway.core.ledger import has_room_for, record
from gateway.core.limits import Limit
from gateway.core.readings import Offline, Reading
from gateway.devices.charger import ChargerDriver
from gateway.devices.modbus import Bus
from gateway.devices.relay import RelayDriver
from gateway.errors import BadInputError, FailureError
from gateway.journal.database import sole_use
from gateway.journal.store import Journal, Resumed, open_journal
from gateway.links.operator import OperatorLink
from gateway.logs import log
from gateway.protocol.messages import DroppedError
from gateway.recorder import Recorder
from gateway.status import house_status
from gateway.targets import TargetRequest, requested_target
from gateway.tasks import running

# The first decision waits this long at most for first readings and the retained limit.
_START_GRACE_S = 2.0
_LONGEST_SLEEP_S = 5.0
_LEAVE_WITHIN_S = 5.0
_NOT_READ_YET = Offline("not read yet")


class Gateway:
    def __init__(self, config: Config, clock: Clock, journal: Journal, resumed: Resumed) -> None:
        self._config, self._home, self._clock, self._journal = config, config.home, clock, journal
        self._ledger, self._state = resumed.ledger, resumed.state
        self._recorder = Recorder(config.home, journal, resumed, clock)
        self._news = asyncio.Event()
        self._readings: dict[str, Reading | Offline] = dict.fromkeys(config.chargers, _NOT_READ_YET)
        devices = config.chargers.values()
        self._buses = {
            str(device.port): Bus(
                device.port, max(d.profile.request_gap for d in devices if d.port == device.port)
            )
            for device in devices
        }
        self._chargers = {
            charger.name: ChargerDriver(
                charger, device, self._buses[str(device.port)], clock, partial(self._on_reading, charger.name)
            )
            for charger, device in zip(self._home.chargers, devices, strict=True)
        }
        self._relays = {name: RelayDriver(name, pin) for name, pin in config.pins.items()}
        self._link = (
            OperatorLink(config.operator, config.home_id, clock, self._on_limit) if config.operator else None
        )

    @asynccontextmanager
    async def in_control(self) -> AsyncIterator[None]:
        """A fault in any task ends them all, and the devices are left safe whatever the cause."""
        try:
            jobs = [self._recorder.run(), self._recorder.review_outlooks()]
            jobs += [charger.run() for charger in self._chargers.values()]
            async with running(*jobs, *([self._link.run()] if self._link else [])):
                await self._catch_up()
                self._decide()
                async with running(self._control_loop()), control.serve(self._config.state_dir, self._handle):
                    log.info("started", home=self._config.home_id, state_dir=str(self._config.state_dir))
                    yield
        finally:
            await self._leave_safe()

    def status(self) -> Json:
        last, link = self._decide(), self._link
        faults = {name: relay.outage.cause for name, relay in self._relays.items()}
        return house_status(
            self._home, last, self._readings, faults, self._ledger, self._recorder.breach_count
        ) | {
            "operator": link
            and {"connected": link.connected, "problem": link.outage.cause, "dropped": link.drops.count},
            "journal_problem": self._journal.outage.cause,
        }

    async def set_target(self, name: str, request: TargetRequest) -> Json:
        """Returns only once the target is on disk."""
        chargers = {charger.name: charger for charger in self._home.chargers}
        if name not in chargers:
            raise BadInputError(
                f"no charger is named {name!r}: {suggest(name, chargers) if chargers else 'there is none'}"
            )
        state = self._state.chargers[name]
        try:
            target = requested_target(request, chargers[name], state, self._clock.now(), self._home.zone)
        except ValueError as error:
            raise BadInputError(str(error)) from None
        self._state = replace(
            self._state, chargers={**self._state.chargers, name: with_target(state, target)}
        )
        result: Json = self.status()["loads"][name]
        self._news.set()
        if not await self._recorder.commit():
            raise FailureError(
                f"the target holds, but would not survive a restart: {self._journal.outage.cause}"
            )
        return result

    async def _handle(self, request: Json) -> Json:
        if request.get("command") == "status":
            return self.status()
        words = {field.name: request.get(field.name) for field in fields(TargetRequest)}
        if request.get("command") != "charge" or not all(
            isinstance(word, str | None) for word in words.values()
        ):
            raise BadInputError("expected the command 'status' or 'charge', with its values as text")
        return await self.set_target(str(request.get("name")), TargetRequest(**words))

    def _on_reading(self, name: str, reading: Reading | Offline) -> None:
        self._readings[name] = reading
        self._news.set()

    def _on_limit(self, limit: Limit) -> None:
        now, before = self._clock.now(), self._ledger
        if not has_room_for(before, limit, now):
            raise DroppedError("too many limits are announced already")
        self._ledger = record(before, self._home.contract, limit, now)
        self._news.set()
        self._recorder.note_limit(limit, before, self._ledger, now)

    async def _catch_up(self) -> None:
        def is_behind() -> bool:
            link = self._link
            return _NOT_READ_YET in self._readings.values() or bool(
                link and not (link.caught_up or link.outage.cause)
            )

        give_up = time.monotonic() + _START_GRACE_S
        while is_behind() and time.monotonic() < give_up:
            await wait(self._news, 0.02)

    async def _control_loop(self) -> None:
        while True:
            left_s = self._decide().look_again - self._clock.now()
            await wait(self._news, min(left_s / self._clock.speed, _LONGEST_SLEEP_S))

    def _decide(self) -> Step:
        last = step(self._home, self._state, self._readings, self._ledger, self._clock.now())
        self._state = last.state
        for name, relay in last.relays.items():
            self._relays[name].command(shed=relay.state == "shed")
        for name, command in last.chargers.items():
            self._chargers[name].command(command.current_a, command.insist)
        if self._link:
            power_w = sum(
                reading.power_w for reading in self._readings.values() if isinstance(reading, Reading)
            )
            power_w += sum(
                relay.power_w for relay in self._home.relays if last.relays[relay.name].state == "on"
            )
            self._link.report(power_w, any(command.waiting for command in last.chargers.values()))
        self._recorder.note_step(last, self._readings)
        return last

    async def _leave_safe(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_LEAVE_WITHIN_S):
                await asyncio.gather(*(charger.leave_safe() for charger in self._chargers.values()))
        for relay in self._relays.values():
            relay.release()
        for bus in self._buses.values():
            bus.close()
        await self._recorder.commit()
        log.info("stopped")


@asynccontextmanager
async def run_gateway(config: Config, clock: Clock) -> AsyncIterator[Gateway]:
    """The gateway, controlling the house for as long as the block lasts."""
    for note in config.notes:
        log.warning("config", note=note)
    contract = config.home.contract
    with sole_use(config.state_dir, "energy-gateway"):
        journal, resumed = open_journal(config.state_dir, contract.window_s if contract else 0.0, clock.now())
        with closing(journal):
            gateway = Gateway(config, clock, journal, resumed)
            async with gateway.in_control():
                yield gateway
