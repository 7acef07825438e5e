"""The power under each limit, as evidence that it was obeyed."""

from dataclasses import astuple, dataclass

from gateway.base.token_bucket import TokenBucket
from gateway.core.limits.ledger import MAX_ANNOUNCED
from gateway.core.limits.timeline import Limit
from gateway.journal.store import Journal

_SAVE_EVERY_S = 30.0
# Steps come every few seconds. After a longer silence the clock has jumped, and nothing was seen.
_LONGEST_STEP_S = 3600.0
_TOLERANCE_W = 50.0


@dataclass
class _Sums:
    seconds: float = 0.0
    energy_wh: float = 0.0
    peak_w: float = float("-inf")
    above_s: float = 0.0


class Evidence:
    """Sums up the power drawn under the limit in force, and adds the sums to the journal now and then."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._sums = _Sums()
        self._limit: Limit | None = None
        self._power_w: float | None = None
        self._at = 0.0
        self._rows = TokenBucket(MAX_ANNOUNCED, per_s=2 / _SAVE_EVERY_S)

    def note(self, limit: Limit | None, power_w: float | None, now: float) -> None:
        """Notes the limit and the power as they are now. Each holds until the next call."""
        self._add_time_until(now)
        if _identity(limit) != _identity(self._limit) or self._sums.seconds >= _SAVE_EVERY_S:
            self.save()
        self._limit = limit
        self._at = now
        self._power_w = power_w

    def save(self) -> None:
        """Adds the sums to the journal and begins new ones. In a flood of limits, some sums are dropped."""
        if self._limit and self._sums.seconds and self._rows.take(self._at):
            self._journal.add_measured(self._limit, *astuple(self._sums))
        self._sums = _Sums()

    def _add_time_until(self, now: float) -> None:
        """Adds the time since the last note to the sums. Time in which the power is not known is left out."""
        if self._limit is None or self._power_w is None:
            return
        seconds = min(now, self._limit.end) - self._at
        if not 0 < seconds < _LONGEST_STEP_S:
            return
        sums = self._sums
        sums.seconds += seconds
        sums.energy_wh += self._power_w * seconds / 3600
        sums.peak_w = max(sums.peak_w, self._power_w)
        if self._power_w > self._limit.limit_w + _TOLERANCE_W:
            sums.above_s += seconds


def _identity(limit: Limit | None) -> object:
    return limit and (limit.issued, limit.limit_w, limit.start)
