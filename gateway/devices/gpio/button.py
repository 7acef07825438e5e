"""A push button between a GPIO pin and ground: a press asks for a start, a long press says "run now"."""

import asyncio
from collections.abc import Callable
from typing import Literal

from gateway.base.logs import Outage
from gateway.gpio import open_button

_LONG_PRESS_S = 3.0


async def watch_button(name: str, pin: int, order: Callable[[Literal["ask", "run_now"]], None]) -> None:
    try:
        button = open_button(pin, _LONG_PRESS_S)
    # Each pin library has errors of its own, and none of them may stop the other loads.
    except Exception as error:
        Outage("button", load=name).begin(f"GPIO {pin} cannot be read ({error})")
        return
    loop = asyncio.get_running_loop()
    with button:
        # A contact that bounces only asks twice, which is harmless.
        button.when_pressed = lambda: loop.call_soon_threadsafe(order, "ask")
        button.when_held = lambda: loop.call_soon_threadsafe(order, "run_now")
        await asyncio.Event().wait()
