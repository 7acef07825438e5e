"""All the devices of a house: their latest readings, their commands, and their changes at a reload."""

import asyncio
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from gateway.base.clock import Clock
from gateway.base.drops import Drops
from gateway.config.settings import Config
from gateway.core.model.readings import (
    ChargerCommand,
    ChargerReading,
    GridReading,
    Offline,
    SwitchCommand,
    SwitchReading,
    Temperature,
)
from gateway.ports.devices import (
    METER,
    ButtonPress,
    DeviceCommand,
    DeviceContext,
    DeviceKey,
    DeviceSpec,
    Finding,
    Reading,
    Resource,
    Role,
)
from gateway.runtime.crowd import decide_within_s, least_poll_s
from gateway.runtime.device_slot import NOT_READ_YET, DeviceSlot

OfRole = TypeVar("OfRole", ChargerReading, SwitchReading)


class Devices:
    """A device is known by its address, so it keeps its driver when its load is renamed.

    Its slot goes through up to three stages. `prepare` starts it, so that it is read but not yet commanded.
    `adopt` puts it in use under its load's name. When a later config lacks it, it retires: its driver stops
    and leaves it safe in the background, and only then are its pins and its connection free for another.
    """

    def __init__(
        self, clock: Clock, on_news: Callable[[], None], on_press: Callable[[str, ButtonPress], None]
    ) -> None:
        self._clock = clock
        self._on_news = on_news
        self._on_press = on_press
        self.drops = Drops()
        self._connections: dict[Hashable, Any] = {}
        # By role and address: all that have a driver. Those of a config that is being prepared are not yet
        # `_in_use`.
        self._slots: dict[tuple[Role, str], DeviceSlot] = {}
        self._in_use: dict[DeviceKey, DeviceSlot] = {}
        # Drivers that are being stopped, each with what it still occupies.
        self._stopping: dict[asyncio.Task[None], tuple[Resource, ...]] = {}
        self._retiring: set[DeviceSlot] = set()
        self._meter_stale_s = 0.0
        self._charger_count = 0
        self._gathering: asyncio.TimerHandle | None = None

    @property
    def all_tried(self) -> bool:
        """Whether each device that a decision depends on has been read, or has failed to answer."""
        awaited = (slot for slot in self._slots.values() if slot.key.role in ("charger", "meter", "switch"))
        return all(slot.reading is not NOT_READ_YET for slot in awaited)

    @property
    def chargers(self) -> dict[str, ChargerReading | Offline]:
        return self._readings("charger", ChargerReading)

    @property
    def switches(self) -> dict[str, SwitchReading | Offline]:
        return self._readings("switch", SwitchReading)

    @property
    def temperatures(self) -> dict[str, Temperature]:
        return {
            key.name: slot.reading
            for key, slot in self._in_use.items()
            if isinstance(slot.reading, Temperature)
        }

    @property
    def grid(self) -> GridReading | Offline | None:
        reading = self._in_use[METER].reading if METER in self._in_use else None
        return reading if isinstance(reading, GridReading | Offline) else None

    @property
    def faults(self) -> dict[str, str]:
        return {slot.part: slot.fault for slot in self._in_use.values() if slot.fault}

    def prepare(self, config: Config) -> None:
        """Starts that config's new devices, so that they have been read by the time it is adopted."""
        occupied = [used for slot in self._slots.values() for used in slot.spec.resources]
        for key, spec in config.devices.items():
            if (key.role, spec.address) not in self._slots and not _collide(spec.resources, occupied):
                self._add(key, spec)

    def adopt(self, config: Config) -> None:
        """Changes over to that config at once. What has to stop does so in the background."""
        self._meter_stale_s = config.home.mains.stale_s if config.home.mains else 0.0
        wanted = {(key.role, spec.address): (key, spec) for key, spec in config.devices.items()}
        changed = []
        for place, slot in list(self._slots.items()):
            if place not in wanted:
                self._retire(self._slots.pop(place))
                continue
            key, spec = wanted[place]
            slot.rename(key)
            if spec != slot.spec:
                changed.append((slot, spec, self._track(slot.stop(), slot.spec)))
        for slot, spec, stopping in changed:
            slot.spec = spec
            slot.start(after=[stopping, *self._in_the_way_of(spec)])
        for place, (key, spec) in wanted.items():
            if place not in self._slots:
                self._add(key, spec)
        self._in_use = {key: self._slots[key.role, spec.address] for key, spec in config.devices.items()}
        self._charger_count = len(config.home.chargers)
        for slot in self._in_use.values():
            slot.context.least_poll_s = least_poll_s(self._charger_count)

    def carry_out(self, commands: Mapping[str, DeviceCommand]) -> None:
        # A charger that has left the config may still be drawing, and the core no longer counts it.
        may_rise = not any(slot.key.role == "charger" for slot in self._retiring)
        for name, command in commands.items():
            slot = self._in_use[
                DeviceKey("charger" if isinstance(command, ChargerCommand) else "switch", name)
            ]
            slot.command(command if may_rise else _no_higher(command, slot.last_command))

    def clock_jumped(self, by_s: float) -> None:
        """Keeps each reading as old as it is."""
        for slot in self._slots.values():
            slot.clock_jumped(by_s)

    def findings(self) -> list[tuple[str, Finding]]:
        return [(key.name, finding) for key, slot in self._in_use.items() if (finding := slot.diagnose())]

    async def leave_safe(self) -> None:
        """Stops every driver, and leaves each device as it should be with no gateway."""
        while self._slots:
            self._retire(self._slots.popitem()[1])
        if self._stopping:
            await asyncio.wait(self._stopping)

    def _readings(self, role: Role, kind: type[OfRole]) -> dict[str, OfRole | Offline]:
        return {
            key.name: slot.reading if isinstance(slot.reading, kind | Offline) else NOT_READ_YET
            for key, slot in self._in_use.items()
            if key.role == role
        }

    def _add(self, key: DeviceKey, spec: DeviceSpec) -> None:
        context = DeviceContext(self._clock, self.drops, connections=self._connections)
        self._slots[key.role, spec.address] = slot = DeviceSlot(
            key, spec, context, self._hear, self._close_unused_connections
        )
        slot.start(after=self._in_the_way_of(spec))

    def _retire(self, slot: DeviceSlot) -> None:
        async def retire() -> None:
            try:
                await slot.retire()
            finally:
                self._retiring.discard(slot)
                self._close_unused_connections()
                self._on_news()

        self._retiring.add(slot)
        self._track(asyncio.create_task(retire()), slot.spec)

    def _track(self, stopping: asyncio.Task[None], spec: DeviceSpec) -> asyncio.Task[None]:
        self._stopping[stopping] = spec.resources
        stopping.add_done_callback(self._stopping.pop)
        return stopping

    def _in_the_way_of(self, spec: DeviceSpec) -> list[asyncio.Task[None]]:
        return [task for task, occupied in self._stopping.items() if _collide(spec.resources, occupied)]

    def _close_unused_connections(self) -> None:
        in_use = {
            key for slot in (*self._slots.values(), *self._retiring) for key in slot.context.keys_in_use
        }
        for key in self._connections.keys() - in_use:
            self._connections.pop(key).close()

    def _hear(self, slot: DeviceSlot, news: Reading | ButtonPress) -> None:
        if isinstance(news, ButtonPress):
            self._on_press(slot.key.name, news)
            return
        # One lost reply is no silence: the meter's last reading holds until it is stale.
        before = slot.reading
        is_fresh = isinstance(before, GridReading) and self._clock.now() < before.at + self._meter_stale_s
        if is_fresh and isinstance(news, Offline):
            return
        slot.reading = news
        within_s = decide_within_s(self._charger_count, before, news) if slot.key.role == "charger" else 0.0
        if within_s == 0:
            self._on_news()
        elif within_s is not None and self._gathering is None:
            loop = asyncio.get_running_loop()
            self._gathering = loop.call_later(within_s / self._clock.speed, self._end_gathering)

    def _end_gathering(self) -> None:
        self._gathering = None
        self._on_news()


def _collide(wanted: tuple[Resource, ...], occupied: Collection[Resource]) -> bool:
    return any(used.is_exclusive and used in occupied for used in wanted)


def _no_higher(command: DeviceCommand, before: DeviceCommand | None) -> DeviceCommand:
    if isinstance(command, ChargerCommand):
        most_a = before.current_a if isinstance(before, ChargerCommand) else 0.0
        return replace(command, current_a=min(command.current_a, most_a))
    was_off = isinstance(before, SwitchCommand) and before.off
    return replace(command, off=command.off or was_off)
