"""All the devices of a house: what they last said, and carrying out a step's commands."""

import asyncio
from collections.abc import Callable, Container, Coroutine
from contextlib import suppress
from functools import partial
from typing import Any, Literal

from gateway.base.clock import Clock
from gateway.base.drops import Drops
from gateway.commissioning.findings import Finding, charger_finding, finding, meter_finding, switch_finding
from gateway.commissioning.trial import Trial, trial_under
from gateway.config.settings import Config
from gateway.core.model.moments import shift_moments
from gateway.core.model.readings import ChargerReading, GridReading, Offline, SwitchReading, Temperature
from gateway.core.step import Step
from gateway.devices.endpoint import ChargerDevice, MeterDevice, MeterTopic, Plug
from gateway.devices.gpio.button import watch_button
from gateway.devices.gpio.relay import RelayDriver
from gateway.devices.meter import MeterDriver, watch_meter_topic
from gateway.devices.modbus.bus import Bus
from gateway.devices.modbus.charger import ChargerDriver
from gateway.devices.mqtt.plug import PlugDriver
from gateway.devices.mqtt.thermometer import watch_temperature
from gateway.sources.contact import watch_contact

# Two writes to a model that wants 5 s between them.
_LEAVE_WITHIN_S = 12.0
_NOT_READ_YET = Offline("not read yet")

Job = Coroutine[Any, Any, None]


def _places(config: Config) -> dict[str, object]:
    """Where each load's device is."""
    chargers = {name: (device.port.endpoint, device.unit) for name, device in config.chargers.items()}
    return {**chargers, **{name: wiring.switch for name, wiring in config.wiring.items()}}


class Equipment:
    def __init__(
        self, config: Config, clock: Clock, on_news: Callable[[], None], before: "Equipment | None"
    ) -> None:
        self._config, self._clock, self._on_news, home = config, clock, on_news, config.home
        self.drops = Drops()
        self.chargers: dict[str, ChargerReading | Offline] = dict.fromkeys(config.chargers, _NOT_READ_YET)
        self.temperatures: dict[str, Temperature] = {}
        self.grid: GridReading | Offline | None = _NOT_READ_YET if config.meter else None
        # Why the contact's limit holds, if it does.
        self.contact_cause: str | None = None
        self._buses: dict[str, Bus] = {}
        self._trial: Trial | None = None
        self._chargers = {
            one.name: ChargerDriver(
                one, device, self._bus_of(device), clock, partial(self._note, self.chargers, one.name)
            )
            for one, device in zip(home.chargers, config.chargers.values(), strict=True)
        }
        kept = before.shared_with(config) if before else set()
        for name, driver in self._chargers.items():
            if before and name in kept:
                driver.follow_on(before._chargers[name])
        if before and before._config.meter == config.meter:
            self.grid = before.grid
        self._meter = None
        if isinstance(config.meter, MeterDevice) and home.mains:
            bus = self._bus_of(config.meter)
            self._meter = MeterDriver(config.meter, bus, home.mains.voltage_v, clock, self._note_grid)
        appliances = {one.name: one.power_w for one in home.appliances}
        rated_w = appliances | {one.name: one.power_w for one in home.heaters}
        self._plugs = {
            name: PlugDriver(
                name, wiring.switch, rated_w[name], name in appliances, clock, self.drops, on_news
            )
            for name, wiring in config.wiring.items()
            if isinstance(wiring.switch, Plug)
        }
        # To close and open a relay would switch its load on for a moment.
        self.relays: dict[str, RelayDriver] = {
            name: before.relays[name]
            if before and name in kept
            else RelayDriver(name, wiring.switch, clock.now())
            for name, wiring in config.wiring.items()
            if not isinstance(wiring.switch, Plug)
        }
        self._switches: dict[str, PlugDriver | RelayDriver] = {**self._plugs, **self.relays}

    def shared_with(self, config: Config) -> set[str]:
        """The loads whose devices that config has too."""
        return {name for name, place in _places(self._config).items() if _places(config).get(name) == place}

    @property
    def switches(self) -> dict[str, SwitchReading | Offline]:
        return {name: switch.reading for name, switch in self._switches.items()}

    @property
    def all_tried(self) -> bool:
        is_read = _NOT_READ_YET not in (self.grid, *self.chargers.values())
        return is_read and all(plug.tried for plug in self._plugs.values())

    def jobs(self, on_button: Callable[[str, Literal["ask", "run_now"]], None]) -> list[Job]:
        config = self._config
        # The contact first, so that it has been read before anything is decided.
        jobs = [watch_contact(config.contact, self._note_contact)] if config.contact else []
        jobs += [
            *(charger.run() for charger in self._chargers.values()),
            *(plug.run() for plug in self._plugs.values()),
        ]
        if self._meter:
            jobs.append(self._meter.run())
        elif isinstance(config.meter, MeterTopic) and config.home.mains:
            jobs.append(
                watch_meter_topic(
                    config.meter, config.home.mains.voltage_v, self._clock, self.drops, self._note_grid
                )
            )
        for name, wiring in config.wiring.items():
            if wiring.button is not None:
                jobs.append(watch_button(name, wiring.button, partial(on_button, name)))
            if wiring.sensor:
                note = partial(self._note, self.temperatures, name)
                jobs.append(watch_temperature(name, wiring.sensor, self._clock, self.drops, note))
        return jobs

    def carry_out(self, last: Step) -> None:
        trial = self._trial if self._trial and last.now < self._trial.until else None
        for name, command in last.chargers.items():
            most_a = trial.current_a if trial and trial.name == name else command.current_a
            self._chargers[name].command(min(command.current_a, most_a), command.insist, command.phases)
        for name, order in last.switches.items():
            self._switches[name].command(
                order.off or bool(trial and trial.name == name and order.state in ("on", "idle"))
            )

    def clock_jumped(self, by_s: float) -> None:
        """Each reading stays as old as it is."""
        self.chargers.update(shift_moments(self.chargers, by_s))
        self.temperatures.update(shift_moments(self.temperatures, by_s))
        self.grid, self._trial = shift_moments((self.grid, self._trial), by_s)
        for switch in self._switches.values():
            switch.clock_jumped(by_s)

    def begin_trial(self, last: Step, name: str, current: str | None, duration: str) -> None:
        self._trial = trial_under(self._config, last, name, current, duration)
        asyncio.get_running_loop().call_later(
            (self._trial.until - last.now) / self._clock.speed + 0.01, self._on_news
        )

    def findings(self) -> list[Finding]:
        config = self._config
        found = [
            charger_finding(
                name, config.chargers[name], driver.values, driver.station.words, self.chargers[name]
            )
            for name, driver in self._chargers.items()
        ]
        if self.grid:
            values, words = (self._meter.values, self._meter.station.words) if self._meter else ({}, {})
            found.append(meter_finding(config.meter, values, words, self.grid))
        if contact := config.contact:
            cause = self.contact_cause
            problem = cause if cause and "cannot be read" in cause else None
            found.append(
                finding("contact", f"input on GPIO {contact.pin}", {"limiting": bool(cause)}, problem)
            )
        return found + [
            switch_finding(name, config.wiring[name].switch, one) for name, one in self.switches.items()
        ]

    async def leave_safe(self, but: Container[str]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_LEAVE_WITHIN_S):
                chargers = (
                    charger.leave_safe() for name, charger in self._chargers.items() if name not in but
                )
                await asyncio.gather(
                    *chargers, *(plug.release() for name, plug in self._plugs.items() if name not in but)
                )
        for name, relay in self.relays.items():
            if name not in but:
                relay.release()
        for bus in self._buses.values():
            bus.close()

    def _bus_of(self, device: ChargerDevice | MeterDevice) -> Bus:
        return self._buses.setdefault(device.port.endpoint, Bus(device.port))

    def _note(self, latest: dict[str, Any], name: str, reading: object) -> None:
        latest[name] = reading
        self._on_news()

    def _note_grid(self, reading: GridReading | Offline) -> None:
        # One lost reply is no silence: the last reading holds until it is stale.
        stale_s = self._config.home.mains.stale_s if self._config.home.mains else 0.0
        is_fresh = isinstance(self.grid, GridReading) and self._clock.now() < self.grid.at + stale_s
        if isinstance(reading, GridReading) or not is_fresh:
            self.grid = reading
            self._on_news()

    def _note_contact(self, cause: str | None) -> None:
        if cause != self.contact_cause:
            self.contact_cause = cause
            self._on_news()
