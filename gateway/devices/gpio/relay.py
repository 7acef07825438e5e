"""A relay on a GPIO pin. Energising it sheds the load, so that a dead gateway leaves the load on."""

import time
from dataclasses import dataclass
from math import inf
from typing import Any

from gateway.core.model.moments import shift_moments
from gateway.core.model.readings import Offline, SwitchCommand, SwitchReading
from gateway.gpio import open_output
from gateway.ports.devices import (
    Device,
    DeviceCommand,
    DeviceContext,
    DeviceSpec,
    Finding,
    Publish,
    Reading,
    Resource,
)

_RETRY_S = 30.0


@dataclass(frozen=True)
class Relay(DeviceSpec):
    pin: int
    active_high: bool
    # SG Ready's second contact, which stays open: the first alone blocks the heat pump.
    second_pin: int | None = None

    @property
    def address(self) -> str:
        return f"relay:{self.pin}"

    @property
    def resources(self) -> tuple[Resource, ...]:
        if self.second_pin is None:
            return (Resource("gpio", str(self.pin), "relay"),)
        return tuple(Resource("gpio", str(pin), "sg_ready") for pin in (self.pin, self.second_pin))

    def build(self, context: DeviceContext, handed_over: object = None) -> "RelayDriver":
        return RelayDriver(self, context, handed_over)

    async def probe(self, context: DeviceContext, listen_s: float) -> Finding:
        driver = self.build(context)
        driver.switch(shed=False)
        found = driver.diagnose(driver.reading)
        await driver.leave_safe()
        return found


@dataclass
class _OpenPins:
    """They pass from one driver to the next, since closing and opening a pin would switch its load on."""

    relay: Relay
    first: Any = None
    second: Any = None

    def close(self) -> None:
        for output in (self.first, self.second):
            if output is not None:
                output.close()
        self.first = self.second = None


class RelayDriver(Device):
    def __init__(self, relay: Relay, context: DeviceContext, handed_over: object) -> None:
        self._relay = relay
        self._pins = _OpenPins(relay)
        if isinstance(handed_over, _OpenPins) and handed_over.relay == relay:
            self._pins = handed_over
        elif isinstance(handed_over, _OpenPins):
            handed_over.close()
        self._working = SwitchReading(watched_since=context.clock.now())
        self._tried_at = -inf
        self._outage = context.outage("relay")
        self._publish: Publish = lambda reading: None

    @property
    def reading(self) -> SwitchReading | Offline:
        return Offline(self._outage.cause) if self._outage.cause else self._working

    async def run(self, publish: Publish) -> None:
        """A relay has nothing to poll: its reading changes only when a command fails."""
        self._publish = publish
        publish(self.reading)

    def command(self, command: DeviceCommand) -> None:
        assert isinstance(command, SwitchCommand)
        before = self.reading
        self.switch(command.off)
        if self.reading != before:
            self._publish(self.reading)

    def switch(self, shed: bool) -> None:
        pins, relay = self._pins, self._relay
        if pins.first is None and time.monotonic() < self._tried_at + _RETRY_S:
            return
        try:
            if pins.first is None:
                self._tried_at = time.monotonic()
                if relay.second_pin is not None and pins.second is None:
                    pins.second = open_output(relay.second_pin, relay.active_high, False)
                pins.first = open_output(relay.pin, relay.active_high, shed)
            elif pins.first.is_active != shed:
                pins.first.value = shed
            self._outage.end()
        # Each pin library has errors of its own.
        except Exception as error:
            self._outage.begin(f"GPIO {relay.pin} cannot be driven ({error}): is the extra 'pi' installed?")

    async def leave_safe(self) -> None:
        if self._pins.first is not None:
            self.switch(shed=False)
        self._pins.close()

    def diagnose(self, reading: Reading) -> Finding:
        problem = reading.cause if isinstance(reading, Offline) else None
        return Finding(f"relay on GPIO {self._relay.pin}", problem=problem)

    def clock_jumped(self, by_s: float) -> None:
        self._working = shift_moments(self._working, by_s)

    def hand_over(self) -> _OpenPins:
        return self._pins
