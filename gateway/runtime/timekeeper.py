"""The daemon's clock on a host with no clock battery. docs/clock.md has the rules.

It runs on the monotonic clock, and follows the system's only in `review`, so that the daemon can move all
that it remembers by the same step. Each opinion about the time is kept as an offset: that time less the
host's uptime, which stays the same while a clock runs undisturbed.
"""

import time
from math import inf
from pathlib import Path

from gateway.base.clock import Clock
from gateway.core.clock_jump import Jump
from gateway.core.model.stamp import Doubt, Stamp

# 2025 began then, and this program is younger.
_EARLIEST = 1_735_689_600.0
# A smaller difference is no jump, and one under a minute is no reason to change a plan.
_JUMP_S = 2.0
_HARMLESS_S = 60.0
# A limit that arrives within this time of its issue vouches for the clock.
_AGREES_S = 10.0
_DOUBT_S = 86400.0
_MOST_OTHERS = 8
# The service starts this soon after a boot. With more uptime, the record may have come from another host.
_BOOT_S = 600.0
# No host runs for so long: its monotonic clock tells the time of day, as under libfaketime.
_LONGEST_UPTIME_S = 20 * 365 * 86400.0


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
        # The time in use, and the system's when it was last looked at.
        self._offset = self._system_offset = _system_offset()
        self._boot, self._has_service = boot_id(), False
        self._synchronised_at: float | None = None
        # The host has been restarted, and nothing has vouched for its clock since.
        self._is_untested = False
        self.standing: Doubt | None = None
        # When it was last trusted, as far as that is known.
        self.trusted_at = -inf

    def now(self) -> float:
        return self._offset + time.monotonic()

    def steady(self) -> float:
        return time.monotonic()

    def earliest(self) -> float:
        return min((self._offset, *self._others)) + time.monotonic()

    @property
    def doubt(self) -> str | None:
        doubt = self.standing
        matters = doubt and (doubt.open_ended or any(abs(other) > _HARMLESS_S for other in doubt.others_s))
        return doubt.cause if doubt and matters else None

    @property
    def may_be_behind(self) -> bool:
        return self.standing is not None or (self._is_untested and time.monotonic() < _DOUBT_S)

    def stamp(self) -> Stamp:
        uptime_s, system_s = time.monotonic(), self._system_offset - self._offset
        return Stamp(
            self._offset + uptime_s, self._boot, uptime_s, self._has_service, self.standing, system_s
        )

    def resume(self, stamp: Stamp | None) -> bool:
        """Whether the host has been off for a time that cannot be told. `review` comes next."""
        self.trusted_at = stamp.at if stamp and not stamp.doubt else -inf
        self._has_service = bool(stamp and stamp.has_service)
        has_run_on = stamp and stamp.uptime_s <= time.monotonic() < _LONGEST_UPTIME_S
        if not (stamp and stamp.boot and stamp.boot == self._boot and has_run_on):
            return self._resume_after_boot(stamp)
        # The uptime tells how long the daemon was away, so `review` will see any jump in that time.
        self._offset, self.standing = stamp.at - stamp.uptime_s, stamp.doubt
        self._system_offset = self._offset + stamp.system_s
        # If it was waiting for the first synchronisation, one that came meanwhile is news.
        self._synchronised_at = None if self._is_open_ended else synchronised_at()
        self._has_service |= self._synchronised_at is not None
        return False

    def review(self) -> Jump | None:
        """Follows the system's clock if that has been set, and begins or ends a doubt."""
        system, before, was_open = _system_offset(), self._offset, self._is_open_ended
        if self.standing is None:
            self.trusted_at = self.now()
        is_believed = self._is_newly_synchronised() or self._has_waited_enough(system)
        if not is_believed and abs(system - self._system_offset) <= _JUMP_S:
            return None
        others, is_put_right = [*self._others, *_if_possible(before)], self._is_put_right(system)
        self._offset = self._system_offset = system if abs(system - before) > _JUMP_S else before
        if is_believed or is_put_right:
            self.standing, self._is_untested = None, False
            self._has_service = self._synchronised_at is not None
        else:
            self._begin_doubt(f"it has jumped by {_spoken(system - before)}", others, was_open)
        # The uptime counts from 0, so the offset is when the host came back.
        return None if self._offset == before else Jump(self._offset - before, before if was_open else None)

    def hear(self, issued: float) -> None:
        """A new limit tells the operator's time, or that of a while ago."""
        ahead_s, doubt = issued - self.now(), self.standing
        others = [*self._others, *_if_possible(self._offset + ahead_s)]
        if abs(ahead_s) < _AGREES_S and not self._is_open_ended:
            self.standing, self._is_untested = None, False
        elif ahead_s > _AGREES_S and doubt:
            self._begin_doubt(doubt.cause, others, doubt.open_ended, doubt.until_uptime_s)
        elif ahead_s > _HARMLESS_S and self.may_be_behind:
            self._begin_doubt("it is behind the operator's", others, open_ended=True)
        elif doubt and issued < _EARLIEST and abs(issued - time.time()) < _DOUBT_S:
            # The operator lives in the same year long past, as on a test bench, so that time counts too.
            others = [*self._others, self._system_offset]
            self._begin_doubt(doubt.cause, others, doubt.open_ended, doubt.until_uptime_s)

    @property
    def _others(self) -> list[float]:
        return [self._offset + by_s for by_s in self.standing.others_s] if self.standing else []

    @property
    def _is_open_ended(self) -> bool:
        return self.standing is not None and self.standing.open_ended

    def _resume_after_boot(self, stamp: Stamp | None) -> bool:
        # No time at all may have passed while it was off.
        uptime_s = time.monotonic()
        least = stamp.at - (0.0 if uptime_s < _BOOT_S else uptime_s) if stamp else _EARLIEST - uptime_s
        is_behind, earlier = least > self._system_offset + _JUMP_S, stamp.doubt if stamp else None
        others = [least + by_s for by_s in earlier.others_s] if earlier else []
        if is_behind:
            self._offset, others = least, [*others, *_if_possible(self._system_offset)]
        if synchronised_at() is not None:
            # If it is behind, the record was wrong, and `review` goes back from there.
            return is_behind
        self._is_untested = stamp is not None
        if is_behind:
            cause = "it is behind the last record" if stamp else "it shows a year long past"
        elif self._has_service or earlier:
            cause = "it has not been synchronised since the host was started"
        else:
            return False
        self._begin_doubt(cause, others, open_ended=True)
        return True

    def _is_newly_synchronised(self) -> bool:
        before, self._synchronised_at = self._synchronised_at, synchronised_at()
        return self._synchronised_at not in (None, before)

    def _has_waited_enough(self, system: float) -> bool:
        doubt, uptime_s = self.standing, time.monotonic()
        return doubt is not None and uptime_s > doubt.until_uptime_s and system + uptime_s > _EARLIEST

    def _is_put_right(self, system: float) -> bool:
        """With no service to say so: a clock that was behind is set forward, or a jump is undone."""
        if self._has_service or system + time.monotonic() < _EARLIEST:
            return False
        return system > self._offset + _JUMP_S if self._is_open_ended else _is_among(system, self._others[:1])

    def _begin_doubt(
        self, cause: str, offsets: list[float], open_ended: bool, until_uptime_s: float | None = None
    ) -> None:
        kept: list[float] = []
        for offset in offsets:
            if not _is_among(offset, kept):
                kept.append(offset)
        # The first is the time that was last trusted.
        others_s = tuple(offset - self._offset for offset in kept[:1] + kept[1:][1 - _MOST_OTHERS :])
        self.standing = Doubt(cause, until_uptime_s or time.monotonic() + _DOUBT_S, others_s, open_ended)


def _system_offset() -> float:
    return time.time() - time.monotonic()


def _if_possible(offset: float) -> list[float]:
    return [offset] if offset + time.monotonic() > _EARLIEST else []


def _is_among(offset: float, offsets: list[float]) -> bool:
    return any(abs(offset - other) <= _JUMP_S for other in offsets)


def _spoken(seconds: float) -> str:
    for unit, size_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if abs(seconds) >= 2 * size_s:
            return f"{seconds / size_s:+.0f} {unit}"
    return f"{seconds:+.0f} s"
