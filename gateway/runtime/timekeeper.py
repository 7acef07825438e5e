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

# This is the start of 2025. The program is younger, so any earlier time is wrong.
_EARLIEST = 1_735_689_600.0
# A smaller difference is no jump, and one under a minute is no reason to change a plan.
_JUMP_S = 2.0
_HARMLESS_S = 60.0
# A limit that arrives within this time of its issue vouches for the clock.
_AGREES_S = 10.0
_DOUBT_S = 86400.0
_MAX_ALTERNATIVES = 8
# The service starts this soon after a boot. With more uptime, the record may have come from another host.
_BOOT_S = 600.0
# No host runs for so long: its monotonic clock tells the time of day, as under libfaketime.
_LONGEST_UPTIME_S = 20 * 365 * 86400.0


def boot_id() -> str:
    """Returns the kernel's identifier for this boot, or "" if it cannot be read."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


def synchronised_at() -> float | None:
    """Returns when systemd-timesyncd last synchronised the clock, or None if it has not.

    It touches a file at each success. The unit's ProtectClock forbids asking the kernel.
    """
    try:
        return Path("/run/systemd/timesync/synchronized").stat().st_mtime
    except OSError:
        return None


class Timekeeper(Clock):
    """A clock that knows when it may be wrong, and which other times it may then be."""

    def __init__(self) -> None:
        super().__init__()
        # These are the offsets of the time in use, and of the system's clock when it was last reviewed.
        self._offset = _system_offset()
        self._system_offset = self._offset
        self._boot = boot_id()
        self._has_service = False
        self._synchronised_at: float | None = None
        # The host has been restarted, and nothing has vouched for its clock since.
        self._is_untested = False
        # This is the doubt that stands now, if there is one.
        self.standing: Doubt | None = None
        # This is when the clock was last trusted, as far as that is known.
        self.trusted_at = -inf

    def now(self) -> float:
        return self._offset + time.monotonic()

    def steady(self) -> float:
        return time.monotonic()

    def earliest(self) -> float:
        return min((self._offset, *self._alternatives)) + time.monotonic()

    @property
    def doubt(self) -> str | None:
        """Returns why the clock may be wrong, or None if it cannot be wrong by enough to change a plan."""
        doubt = self.standing
        if doubt is None:
            return None
        may_be_far_off = any(abs(other_s) > _HARMLESS_S for other_s in doubt.others_s)
        return doubt.cause if doubt.open_ended or may_be_far_off else None

    @property
    def may_be_behind(self) -> bool:
        """Returns whether the clock is in doubt, or is still unconfirmed in the first day after a boot."""
        return self.standing is not None or (self._is_untested and time.monotonic() < _DOUBT_S)

    def stamp(self) -> Stamp:
        """Returns what is known about the clock now, to be saved with the state and given to `resume`."""
        uptime_s = time.monotonic()
        system_s = self._system_offset - self._offset
        return Stamp(
            self._offset + uptime_s, self._boot, uptime_s, self._has_service, self.standing, system_s
        )

    def resume(self, stamp: Stamp | None) -> bool:
        """Carries on from the stamp that was last saved. Call `review` next.

        Returns whether the host has been off for a time that cannot be told.
        """
        self.trusted_at = stamp.at if stamp and not stamp.doubt else -inf
        self._has_service = bool(stamp and stamp.has_service)
        is_same_boot = stamp and stamp.boot and stamp.boot == self._boot
        is_uptime_credible = stamp and stamp.uptime_s <= time.monotonic() < _LONGEST_UPTIME_S
        if not (stamp and is_same_boot and is_uptime_credible):
            return self._resume_after_boot(stamp)
        # The uptime tells how long the daemon was away, so `review` will see any jump in that time.
        self._offset = stamp.at - stamp.uptime_s
        self.standing = stamp.doubt
        self._system_offset = self._offset + stamp.system_s
        # If it was waiting for the first synchronisation, one that came meanwhile is news.
        self._synchronised_at = None if self._is_open_ended else synchronised_at()
        self._has_service |= self._synchronised_at is not None
        return False

    def review(self) -> Jump | None:
        """Follows the system's clock if that has been set, and begins or ends a doubt.

        Returns the jump that the time in use has made, or None if it has made none.
        """
        system_offset = _system_offset()
        old_offset = self._offset
        was_open_ended = self._is_open_ended
        if self.standing is None:
            self.trusted_at = self.now()
        is_believed = self._is_newly_synchronised() or self._has_waited_enough(system_offset)
        has_been_set = abs(system_offset - self._system_offset) > _JUMP_S
        if not (is_believed or has_been_set):
            return None

        # Both of these are judged from the old time, so they come before the change.
        alternatives = [*self._alternatives, *_keep_if_plausible(old_offset)]
        is_put_right = self._is_put_right(system_offset)
        if abs(system_offset - old_offset) > _JUMP_S:
            self._offset = system_offset
        self._system_offset = self._offset

        if is_believed or is_put_right:
            self._end_doubt()
            self._has_service = self._synchronised_at is not None
        else:
            cause = f"it has jumped by {_format_jump(system_offset - old_offset)}"
            self._begin_doubt(cause, alternatives, was_open_ended)
        if self._offset == old_offset:
            return None
        # The uptime counts from 0, so the offset is when the host came back.
        booted_at = old_offset if was_open_ended else None
        return Jump(self._offset - old_offset, booted_at)

    def hear(self, issued: float) -> None:
        """Checks the clock against the time at which a new limit was issued, and begins or ends a doubt.

        That is the operator's time now or, if the message was delayed, a while ago. So it can show that this
        clock is behind, but never that it is ahead.
        """
        ahead_s = issued - self.now()
        doubt = self.standing
        alternatives = [*self._alternatives, *_keep_if_plausible(self._offset + ahead_s)]
        if abs(ahead_s) < _AGREES_S and not self._is_open_ended:
            self._end_doubt()
        elif ahead_s > _AGREES_S and doubt:
            self._begin_doubt(doubt.cause, alternatives, doubt.open_ended, doubt.until_uptime_s)
        elif ahead_s > _HARMLESS_S and self.may_be_behind:
            self._begin_doubt("it is behind the operator's", alternatives, open_ended=True)
        elif doubt and issued < _EARLIEST and abs(issued - time.time()) < _DOUBT_S:
            # The operator lives in the same year long past, as on a test bench, so that time counts too.
            alternatives = [*self._alternatives, self._system_offset]
            self._begin_doubt(doubt.cause, alternatives, doubt.open_ended, doubt.until_uptime_s)

    @property
    def _alternatives(self) -> list[float]:
        """Returns the offsets of the other times that it may be."""
        return [self._offset + by_s for by_s in self.standing.others_s] if self.standing else []

    @property
    def _is_open_ended(self) -> bool:
        return self.standing is not None and self.standing.open_ended

    def _resume_after_boot(self, stamp: Stamp | None) -> bool:
        """Does the work of `resume` when the uptime cannot tell how long the daemon was away."""
        uptime_s = time.monotonic()
        earliest_offset = _earliest_offset_after_boot(stamp, uptime_s)
        is_behind = earliest_offset > self._system_offset + _JUMP_S
        earlier_doubt = stamp.doubt if stamp else None
        alternatives = [earliest_offset + by_s for by_s in earlier_doubt.others_s] if earlier_doubt else []
        if is_behind:
            self._offset = earliest_offset
            alternatives += _keep_if_plausible(self._system_offset)
        if synchronised_at() is not None:
            # If it is behind, the record was wrong, and `review` goes back from there.
            return is_behind
        self._is_untested = stamp is not None
        if is_behind:
            cause = "it is behind the last record" if stamp else "it shows a year long past"
        elif self._has_service or earlier_doubt:
            cause = "it has not been synchronised since the host was started"
        else:
            return False
        self._begin_doubt(cause, alternatives, open_ended=True)
        return True

    def _is_newly_synchronised(self) -> bool:
        """Returns whether systemd-timesyncd has synchronised the clock since the last call."""
        before = self._synchronised_at
        self._synchronised_at = synchronised_at()
        return self._synchronised_at not in (None, before)

    def _has_waited_enough(self, system_offset: float) -> bool:
        """Returns whether the doubt has lasted so long that a plausible system clock is believed anyway."""
        uptime_s = time.monotonic()
        if self.standing is None:
            return False
        return uptime_s > self.standing.until_uptime_s and system_offset + uptime_s > _EARLIEST

    def _is_put_right(self, system_offset: float) -> bool:
        """Returns whether the system's clock has been corrected, on a host with no time service to say so.

        That is so if a clock that was behind after a boot is set forward, or if a jump is undone.
        """
        if self._has_service or system_offset + time.monotonic() < _EARLIEST:
            return False
        if self._is_open_ended:
            return system_offset > self._offset + _JUMP_S
        return _is_among(system_offset, self._alternatives[:1])

    def _end_doubt(self) -> None:
        self.standing = None
        self._is_untested = False

    def _begin_doubt(
        self, cause: str, offsets: list[float], open_ended: bool, until_uptime_s: float | None = None
    ) -> None:
        """Begins or replaces the doubt. `offsets` are the other times that it may be, oldest first."""
        kept: list[float] = []
        for offset in offsets:
            if not _is_among(offset, kept):
                kept.append(offset)
        # The first is the time that was last trusted, so it always stays. Of the rest, the newest stay.
        if len(kept) > _MAX_ALTERNATIVES:
            kept = [kept[0], *kept[-(_MAX_ALTERNATIVES - 1) :]]
        others_s = tuple(offset - self._offset for offset in kept)
        self.standing = Doubt(cause, until_uptime_s or time.monotonic() + _DOUBT_S, others_s, open_ended)


def _system_offset() -> float:
    return time.time() - time.monotonic()


def _earliest_offset_after_boot(stamp: Stamp | None, uptime_s: float) -> float:
    """Returns the lowest offset that fits the last record: no time may have passed while the host was off."""
    if stamp is None:
        return _EARLIEST - uptime_s
    if uptime_s < _BOOT_S:
        # The record was made before this boot, so at least the uptime has passed since.
        return stamp.at
    return stamp.at - uptime_s


def _keep_if_plausible(offset: float) -> list[float]:
    """Returns a list of that offset alone, or an empty list if it stands for a time before 2025."""
    return [offset] if offset + time.monotonic() > _EARLIEST else []


def _is_among(offset: float, offsets: list[float]) -> bool:
    return any(abs(offset - other) <= _JUMP_S for other in offsets)


def _format_jump(seconds: float) -> str:
    for unit, size_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if abs(seconds) >= 2 * size_s:
            return f"{seconds / size_s:+.0f} {unit}"
    return f"{seconds:+.0f} s"
