"""The operator's contact, between a GPIO pin and ground. If it cannot be read, the limit holds."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from gateway.base.clock import monotonic
from gateway.base.logs import Outage
from gateway.gpio import open_input

_POLL_S = 0.1
_RETRY_S = 10.0
# A limit begins at once, and ends when the contact has stopped bouncing.
_STEADY_S = 1.0


@dataclass(frozen=True)
class Contact:
    pin: int
    limit_w: float
    limits_when_closed: bool = True


async def watch_contact(contact: Contact, publish: Callable[[str | None], None]) -> None:
    """Publishes why the limit holds, or None."""
    outage = Outage("operator's contact")
    asked = f"the operator's contact is {'closed' if contact.limits_when_closed else 'open'}"
    while True:
        try:
            with open_input(contact.pin) as pin:
                active_at = -inf
                while True:
                    if bool(pin.is_active) == contact.limits_when_closed:
                        active_at = monotonic()
                    outage.end()
                    publish(asked if monotonic() < active_at + _STEADY_S else None)
                    await asyncio.sleep(_POLL_S)
        # Each pin library has errors of its own.
        except Exception as error:
            outage.begin(f"GPIO {contact.pin} cannot be read ({error})")
            publish(f"the operator's contact cannot be read: GPIO {contact.pin} ({error})")
            await asyncio.sleep(_RETRY_S)
