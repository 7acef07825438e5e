"""structlog set-up, and reporting a fault once when it begins and once when it ends."""

import logging
import sys
from typing import TextIO

# structlog would load rich, for a renderer that we do not use: 5 MB of the daemon's 60.
sys.modules.setdefault("rich", None)  # type: ignore[arg-type]
import structlog  # noqa: E402

if sys.modules["rich"] is None:
    del sys.modules["rich"]

log = structlog.get_logger()


def configure(*, json: bool = False, stream: TextIO | None = None) -> None:
    stream = stream or sys.stderr
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer()
            if json
            else structlog.processors.LogfmtRenderer(key_order=["timestamp", "level", "event"]),
        ],
        logger_factory=structlog.WriteLoggerFactory(stream),
    )
    # These repeat every failed attempt, which we report once ourselves.
    for library in ("pymodbus", "mqtt", "amqtt", "transitions"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)


class Outage:
    def __init__(self, what: str, **context: str) -> None:
        self._what, self._context = what, context
        self.cause: str | None = None

    def begin(self, cause: str) -> None:
        if self.cause is None:
            log.warning(f"{self._what} failed", cause=cause, **self._context)
        self.cause = cause

    def end(self) -> None:
        if self.cause is not None:
            log.info(f"{self._what} recovered", **self._context)
        self.cause = None
