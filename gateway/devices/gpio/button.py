"""A push button between a GPIO pin and ground: a press asks for a start, a long press says "run now"."""

import asyncio
from dataclasses import dataclass

from gateway.base.errors import FailureError
from gateway.gpio import open_button
from gateway.ports.devices import ButtonPress, Device, DeviceContext, DeviceSpec, Publish, Resource

_LONG_PRESS_S = 3.0


@dataclass(frozen=True)
class Button(DeviceSpec, Device):
    """It remembers nothing, so it is its own driver."""

    pin: int

    @property
    def address(self) -> str:
        return f"button:{self.pin}"

    @property
    def resources(self) -> tuple[Resource, ...]:
        return (Resource("gpio", str(self.pin), "button"),)

    def build(self, context: DeviceContext, handed_over: object = None) -> Device:
        return self

    async def run(self, publish: Publish) -> None:
        try:
            button = open_button(self.pin, _LONG_PRESS_S)
        # Each pin library has errors of its own.
        except Exception as error:
            raise FailureError(f"GPIO {self.pin} cannot be read ({error})") from None
        loop = asyncio.get_running_loop()
        with button:
            # A contact that bounces only asks twice, which is harmless.
            button.when_pressed = lambda: loop.call_soon_threadsafe(publish, ButtonPress(is_long=False))
            button.when_held = lambda: loop.call_soon_threadsafe(publish, ButtonPress(is_long=True))
            await asyncio.Event().wait()
