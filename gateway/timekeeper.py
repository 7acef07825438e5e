"""The daemon's clock on a host with no clock battery. docs/clock.md has the rules.

It runs on the monotonic clock, and follows the system's only in `review`, so that the daemon can move all
that it remembers by the same step.
"""

import time
from math import inf
from pathlib import Path

from gateway.clock import Clock
from gateway.core.shifting import Jump
from gateway.core.stamp import Doubt, Stamp

# 2025 began then, and this program is younger.
_EARLIEST = 1_735_689_600.0
# A smaller difference is no jump, and one under a minute is no reason to change a plan.
_JUMP_S = 2.0
_AGREES_S = 10.0
_HARMLESS_S = 60.0
_DOUBT_S = 86400.0
_MOST_OTHERS = 8


def boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


def synchronised_at() -> float | None:
    """systemd-timesyncd touches this at each success. The unit's ProtectClock forbids asking the kernel."""
    try:
        return Path("/run/systemd/timesync/synchronized").stat().st_mtime
    except OSError:
        return None


class Timekeeper(Clock):
    def __init__(self) -> None:
        super().__init__()
        self._offset = self._system_offset = time.time() - time.monotonic()
        self._boot, self._synchronised_at = boot_id(), synchronised_at()
        self._has_service = self._synchronised_at is not None
        self.standing: Doubt | None = None
        # Nothing has vouched for the clock since the host was started.
        self._is_untested = False
        # When it was last trusted, as far as that is known.
        self.trusted_at = -inf
        self._owed: Jump | None = None

    def now(self) -> float:
        return self._offset + time.monotonic()

    def steady(self) -> float:
        return time.monotonic()

    @property
    def doubt(self) -> str | None:
        doubt = self.standing
        matters = doubt and (doubt.open_ended or any(abs(other) > _HARMLESS_S for other in doubt.others_s))
        return doubt.cause if doubt and matters else None

    def earliest(self) -> float:
        return self.now() + min((0.0, *self.standing.others_s)) if self.standing else self.now()

    def stamp(self) -> Stamp:
        uptime_s = time.monotonic()
        return Stamp(self._offset + uptime_s, self._boot, uptime_s, self._has_service, self.standing)

    def resume(self, stamp: Stamp | None) -> bool:
        """Whether the host has been off for a time that cannot be told. `review` comes next."""
        uptime_s = time.monotonic()
        self.trusted_at = stamp.at if stamp and not stamp.doubt else -inf
        if stamp and stamp.boot == self._boot and stamp.uptime_s <= uptime_s:
            self._has_service |= stamp.has_service
            self._offset, self.standing = stamp.at - stamp.uptime_s, stamp.doubt
            # Unless its own time was in use, where the system's clock stood is among the others.
            expected = [self._offset + other for other in (stamp.doubt.others_s if stamp.doubt else ())]
            is_apart = stamp.doubt and stamp.doubt.open_ended and self._system_offset < self._offset
            if not (
                is_apart and (self._system_offset < _EARLIEST or _is_among(self._system_offset, expected))
            ):
                self._system_offset = self._offset
            return False
        # No time at all may have passed while it was off.
        least = stamp.at if stamp else _EARLIEST - uptime_s
        behind_s, is_vouched = least - self._system_offset, self._synchronised_at is not None
        if is_vouched:
            self._owed = Jump(-behind_s) if behind_s > _JUMP_S else None
            return self._owed is not None
        self._has_service, self._is_untested = bool(stamp and stamp.has_service), stamp is not None
        earlier = stamp.doubt if stamp else None
        others = [least + other for other in (earlier.others_s if earlier else ())]
        if behind_s > _JUMP_S:
            self._offset, others = least, [*others, self._system_offset]
            cause = "it is behind the last record" if stamp else "it shows a year long past"
        elif self._has_service or earlier:
            cause = "it has not been synchronised since the host was started"
        else:
            return False
        self._begin_doubt(cause, others, open_ended=True)
        return True

    def review(self) -> Jump | None:
        """Follows the system's clock if that has been set."""
        if self._owed:
            owed, self._owed = self._owed, None
            return owed
        uptime_s, synchronised = time.monotonic(), synchronised_at()
        system, doubt, before = time.time() - time.monotonic(), self.standing, self._offset
        self.trusted_at = self.trusted_at if doubt else before + uptime_s
        is_vouched = synchronised is not None and synchronised != self._synchronised_at
        self._synchronised_at, self._has_service = synchronised, self._has_service or is_vouched
        has_jumped = abs(system - self._system_offset) > _JUMP_S
        is_stale = doubt is not None and uptime_s > doubt.until_uptime_s and system + uptime_s > _EARLIEST
        if not (has_jumped or ((is_vouched or is_stale) and doubt)):
            self._is_untested &= not is_vouched
            return None
        others = [before + other for other in (doubt.others_s if doubt else ())]
        is_open = bool(doubt and doubt.open_ended)
        # Being set forward is what such a clock was waiting for; being set back undoes a wrong step.
        is_mended = system > before + _JUMP_S if is_open else bool(others and _is_among(system, others[:1]))
        self._offset = self._system_offset = system if abs(system - before) > _JUMP_S else before
        if is_vouched or is_stale or (is_mended and not self._has_service):
            self.standing, self._is_untested = None, False
        else:
            self._begin_doubt(f"it has jumped by {_spoken(system - before)}", [*others, before], is_open)
        # The uptime counts from 0, so the offset is when the host came back.
        return None if self._offset == before else Jump(self._offset - before, before if is_open else None)

    def hear(self, issued: float) -> None:
        """A new limit tells the operator's time, or that of a while ago."""
        ahead_s, doubt = issued - self.now(), self.standing
        if abs(ahead_s) < _AGREES_S and not (doubt and doubt.open_ended):
            self.standing, self._is_untested = None, False
        elif ahead_s > _AGREES_S and (doubt or self._is_untested):
            others = [self._offset + other for other in (*(doubt.others_s if doubt else ()), ahead_s)]
            cause = doubt.cause if doubt else "it is behind the operator's"
            self._begin_doubt(cause, others, open_ended=doubt is None or doubt.open_ended)

    @property
    def may_be_behind(self) -> bool:
        return self.standing is not None or self._is_untested

    def _begin_doubt(self, cause: str, offsets: list[float], open_ended: bool) -> None:
        kept: list[float] = []
        for offset in offsets:
            if offset + time.monotonic() > _EARLIEST and not _is_among(offset, kept):
                kept.append(offset)
        # The first is the time that was last trusted.
        others_s = tuple(offset - self._offset for offset in kept[:1] + kept[1:][1 - _MOST_OTHERS :])
        self.standing = Doubt(cause, time.monotonic() + _DOUBT_S, others_s, open_ended)


def _is_among(offset: float, offsets: list[float]) -> bool:
    return any(abs(offset - other) <= _JUMP_S for other in offsets)


def _spoken(seconds: float) -> str:
    units = (("days", 86400), ("h", 3600), ("min", 60), ("s", 1))
    unit, size_s = next((unit, size_s) for unit, size_s in units if abs(seconds) >= 2 * size_s or size_s == 1)
    return f"{seconds / size_s:+.0f} {unit}"
