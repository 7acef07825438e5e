"""All the devices of a house: what they last said, and carrying out a step's commands."""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial
from typing import Any, Literal

from gateway.clock import Clock
from gateway.config.load import Config
from gateway.core.home import Step
from gateway.core.readings import Offline, Reading, SwitchReading, Temperature
from gateway.devices.button import watch_button
from gateway.devices.charger import ChargerDriver
from gateway.devices.endpoint import Plug
from gateway.devices.modbus import Bus
from gateway.devices.plug import PlugDriver
from gateway.devices.relay import RelayDriver
from gateway.devices.thermometer import watch_temperature
from gateway.links.drops import Drops

_LEAVE_WITHIN_S = 5.0
_NOT_READ_YET = Offline("not read yet")


class Equipment:
    def __init__(self, config: Config, clock: Clock, on_news: Callable[[], None]) -> None:
        self._config, self._clock, self._on_news = config, clock, on_news
        self.drops = Drops()
        self.chargers: dict[str, Reading | Offline] = dict.fromkeys(config.chargers, _NOT_READ_YET)
        self.temperatures: dict[str, Temperature] = {}
        devices = config.chargers.values()
        self._buses = {
            str(device.port): Bus(
                device.port, max(d.profile.request_gap for d in devices if d.port == device.port)
            )
            for device in devices
        }
        self._chargers = {
            charger.name: ChargerDriver(
                charger,
                device,
                self._buses[str(device.port)],
                clock,
                partial(self._note, self.chargers, charger.name),
            )
            for charger, device in zip(config.home.chargers, devices, strict=True)
        }
        appliances = {appliance.name for appliance in config.home.appliances}
        rated_w = {one.name: one.power_w for one in config.home.heaters}
        rated_w |= {one.name: one.power_w for one in config.home.appliances}
        self._switches = {
            name: PlugDriver(
                name, wiring.switch, rated_w[name], name in appliances, clock, self.drops, on_news
            )
            if isinstance(wiring.switch, Plug)
            else RelayDriver(name, wiring.switch, clock.now())
            for name, wiring in config.wiring.items()
        }
        self._plugs = [switch for switch in self._switches.values() if isinstance(switch, PlugDriver)]

    @property
    def switches(self) -> dict[str, SwitchReading | Offline]:
        return {name: switch.reading for name, switch in self._switches.items()}

    @property
    def all_tried(self) -> bool:
        return _NOT_READ_YET not in self.chargers.values() and all(plug.tried for plug in self._plugs)

    def jobs(
        self, on_button: Callable[[str, Literal["ask", "run_now"]], None]
    ) -> list[Coroutine[Any, Any, None]]:
        jobs = [
            *(charger.run() for charger in self._chargers.values()),
            *(plug.run() for plug in self._plugs),
        ]
        for name, wiring in self._config.wiring.items():
            if wiring.button is not None:
                jobs.append(watch_button(name, wiring.button, partial(on_button, name)))
            if wiring.sensor:
                note = partial(self._note, self.temperatures, name)
                jobs.append(watch_temperature(name, wiring.sensor, self._clock, self.drops, note))
        return jobs

    def carry_out(self, last: Step) -> None:
        for name, command in last.chargers.items():
            self._chargers[name].command(command.current_a, command.insist)
        for name, order in last.switches.items():
            self._switches[name].command(order.off)

    async def leave_safe(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_LEAVE_WITHIN_S):
                chargers = (charger.leave_safe() for charger in self._chargers.values())
                await asyncio.gather(*chargers, *(plug.release() for plug in self._plugs))
        for switch in self._switches.values():
            if isinstance(switch, RelayDriver):
                switch.release()
        for bus in self._buses.values():
            bus.close()

    def _note(self, latest: dict[str, Any], name: str, reading: object) -> None:
        latest[name] = reading
        self._on_news()
