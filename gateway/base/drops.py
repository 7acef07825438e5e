"""Bad messages: counted, and logged at a pace that a flood cannot raise."""

import time
from math import inf

from gateway.base.logs import log

_LOGGED_AN_HOUR = 100


class Drops:
    def __init__(self) -> None:
        self.count = 0
        self._hour_began = -inf
        self._logged: set[tuple[str, str]] = set()

    def note(self, topic: str, why: str) -> None:
        """Counts a dropped message, and logs it. The same fault on the same topic is logged once an hour."""
        self.count += 1
        if time.monotonic() > self._hour_began + 3600:
            self._hour_began = time.monotonic()
            self._logged = set()
        fault = (topic[:200], why)
        if fault not in self._logged and len(self._logged) < _LOGGED_AN_HOUR:
            self._logged.add(fault)
            log.warning("message dropped", topic=fault[0], why=why, dropped=self.count)
