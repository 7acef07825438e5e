"""A token bucket: what is rare passes at once, and a flood only at a set pace."""

from math import inf


class TokenBucket:
    """The caller gives the time, so that it works on any clock, also one that jumps."""

    def __init__(self, burst: float, per_s: float) -> None:
        self._burst, self._per_s = burst, per_s
        self._left, self._at = burst, -inf

    def left(self, now: float) -> float:
        self._left = min(self._burst, self._left + max(0.0, now - self._at) * self._per_s)
        self._at = now
        return self._left

    def take(self, now: float) -> bool:
        """Whether one more may pass."""
        if granted := self.left(now) >= 1:
            self._left -= 1
        return granted

    def spend(self, now: float, amount: float = 1.0) -> float:
        """Takes it in any case, and returns how long to wait until that is paid for."""
        self._left = self.left(now) - amount
        return max(0.0, -self._left / self._per_s)
