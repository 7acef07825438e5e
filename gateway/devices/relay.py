"""A relay on a GPIO pin. Energising it sheds the load, so that a dead gateway leaves the load on."""

import time
import warnings
from math import inf
from typing import Any

from gateway.devices.endpoint import RelayPin
from gateway.logs import Outage

_RETRY_S = 30.0


class RelayDriver:
    def __init__(self, name: str, pin: RelayPin) -> None:
        self._pin = pin
        self._output: Any = None
        self._tried_at = -inf
        self.outage = Outage("relay", load=name)

    def command(self, shed: bool) -> None:
        if self._output is None and time.monotonic() < self._tried_at + _RETRY_S:
            return
        try:
            if self._output is None:
                self._tried_at = time.monotonic()
                self._output = _open(self._pin, shed)
            elif self._output.is_active != shed:
                self._output.value = shed
            self.outage.end()
        # Each pin library has errors of its own, and none of them may stop the other loads.
        except Exception as error:
            self.outage.begin(
                f"GPIO {self._pin.number} cannot be driven ({error}): is the extra 'pi' installed?"
            )

    def release(self) -> None:
        if self._output is not None:
            self.command(shed=False)
            self._output.close()
            self._output = None


def _open(pin: RelayPin, shed: bool) -> Any:
    from gpiozero import OutputDevice  # here, so that a house without relays does not load it

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of each pin library that it tries in vain
        return OutputDevice(pin.number, active_high=pin.active_high, initial_value=shed)
