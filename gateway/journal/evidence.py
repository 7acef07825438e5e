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
    def __init__(self, journal: Journal) -> None:
        self._journal, self._sums = journal, _Sums()
        self._limit: Limit | None = None
        self._power_w: float | None = None
        self._at = 0.0
        self._rows = TokenBucket(MAX_ANNOUNCED, per_s=2 / _SAVE_EVERY_S)

    def note(self, limit: Limit | None, power_w: float | None, now: float) -> None:
        """Each power holds until the next. Time in which it is not known is left out."""
        before, sums = self._limit, self._sums
        if (
            before
            and self._power_w is not None
            and 0 < (seconds := min(now, before.end) - self._at) < _LONGEST_STEP_S
        ):
            sums.seconds += seconds
            sums.energy_wh += self._power_w * seconds / 3600
            sums.peak_w = max(sums.peak_w, self._power_w)
            sums.above_s += seconds * (self._power_w > before.limit_w + _TOLERANCE_W)
        if _identity(limit) != _identity(before) or sums.seconds >= _SAVE_EVERY_S:
            self.save()
        self._limit, self._at, self._power_w = limit, now, power_w

    def save(self) -> None:
        if self._limit and self._sums.seconds and self._rows.take(self._at):
            self._journal.add_measured(self._limit, *astuple(self._sums))
        self._sums = _Sums()


def _identity(limit: Limit | None) -> object:
    return limit and (limit.issued, limit.limit_w, limit.start)
