"""A relay on a GPIO pin. Energising it sheds the load, so that a dead gateway leaves the load on."""

import time
from math import inf
from typing import Any

from gateway.base.logs import Outage
from gateway.core.model.moments import shift_moments
from gateway.core.model.readings import Offline, SwitchReading
from gateway.devices.endpoint import RelayPin
from gateway.gpio import open_output

_RETRY_S = 30.0


class RelayDriver:
    def __init__(self, name: str, pin: RelayPin, now: float) -> None:
        self._pin, self._working = pin, SwitchReading(watched_since=now)
        self._output: Any = None
        self._second: Any = None
        self._tried_at = -inf
        self.outage = Outage("relay", load=name)

    @property
    def reading(self) -> SwitchReading | Offline:
        return Offline(self.outage.cause) if self.outage.cause else self._working

    def clock_jumped(self, by_s: float) -> None:
        self._working = shift_moments(self._working, by_s)

    def command(self, shed: bool) -> None:
        if self._output is None and time.monotonic() < self._tried_at + _RETRY_S:
            return
        try:
            if self._output is None:
                self._tried_at = time.monotonic()
                if self._pin.second is not None and self._second is None:
                    self._second = open_output(self._pin.second, self._pin.active_high, False)
                self._output = open_output(self._pin.number, self._pin.active_high, shed)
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
        if self._second is not None:
            self._second.close()
        self._output = self._second = None
