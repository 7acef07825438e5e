"""structlog set-up, and reporting a fault once when it begins and once when it ends."""

import io
import logging
import os
import select
import sys
import time
from collections.abc import Callable, Mapping
from typing import TextIO, cast

from gateway.base.token_bucket import TokenBucket

# structlog would load these if they are installed, for features that we do not use: 6 MB of the daemon's 60.
_HIDDEN = [name for name in ("rich", "greenlet") if name not in sys.modules]
sys.modules.update(dict.fromkeys(_HIDDEN))  # type: ignore[arg-type]
import structlog  # noqa: E402
from structlog.typing import EventDict  # noqa: E402

for _name in _HIDDEN:
    del sys.modules[_name]

log = structlog.get_logger()


class _LossyStream:
    """Drops a line that cannot be written at once: a full disk or a stuck reader must stop nothing."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.lost = 0

    def write(self, line: str) -> None:
        try:
            self._write(line)
            self.lost = 0
        except (OSError, ValueError):
            self.lost += 1

    def flush(self) -> None:
        """Does nothing, as no line is ever held back."""

    def note_losses(self, _logger: object, _level: str, event: EventDict) -> EventDict:
        """Adds to the event how many lines were dropped just before it. This is a structlog processor."""
        return {**event, "lines_lost": self.lost} if self.lost else event

    def _write(self, line: str) -> None:
        try:
            descriptor = self._stream.fileno()
        except io.UnsupportedOperation:
            self._stream.write(line)
            return
        poll = select.poll()
        poll.register(descriptor, select.POLLOUT)
        if not poll.poll(0):
            raise BlockingIOError
        os.write(descriptor, line.encode(errors="backslashreplace"))


def configure(*, json: bool = False, stream: TextIO | None = None) -> None:
    """Sends the log to the stream, or to stderr, as logfmt or as JSON."""
    lossy = _LossyStream(stream or sys.stderr)
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            lossy.note_losses,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer()
            if json
            else structlog.processors.LogfmtRenderer(key_order=["timestamp", "level", "event"]),
        ],
        logger_factory=structlog.WriteLoggerFactory(cast(TextIO, lossy)),
    )
    # These repeat every failed attempt, which we report once ourselves.
    for library in ("pymodbus", "mqtt", "amqtt", "transitions"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)


class Outage:
    """A fault that is logged once when it begins and once when it ends. `cause` is None while all is well."""

    def __init__(
        self,
        what: str,
        on_begin: Callable[[], None] | None = None,
        labels: Mapping[str, str] | None = None,
        **fixed_labels: str,
    ) -> None:
        """`on_begin` is called with each new cause. `labels` is read anew for each line of the log."""
        self._what = what
        self._on_begin = on_begin
        self._labels = fixed_labels if labels is None else labels
        self.cause: str | None = None
        # A fault that keeps coming and going is logged only once a minute.
        self._log_allowance = TokenBucket(burst=30, per_s=1 / 60)
        self._is_logged = False

    def begin(self, cause: str) -> None:
        if not self._is_logged and self._log_allowance.take(time.monotonic()):
            self._is_logged = True
            log.warning(f"{self._what} failed", cause=cause, **self._labels)
        is_new = cause != self.cause
        self.cause = cause
        if is_new and self._on_begin:
            self._on_begin()

    def end(self) -> None:
        if self._is_logged:
            log.info(f"{self._what} recovered", **self._labels)
        self.cause = None
        self._is_logged = False
