"""A token bucket: what is rare passes at once, and a flood only at a set pace."""

from math import inf


class TokenBucket:
    """Holds up to `burst` tokens, and gains `per_s` of them each second.

    The caller gives the time, so that it works on any clock, even one that jumps.
    """

    def __init__(self, burst: float, per_s: float) -> None:
        self._burst = burst
        self._per_s = per_s
        self._left = burst
        self._at = -inf

    def left(self, now: float) -> float:
        """Refills the bucket up to now, and returns how many tokens it holds."""
        self._left = min(self._burst, self._left + max(0.0, now - self._at) * self._per_s)
        self._at = now
        return self._left

    def take(self, now: float) -> bool:
        """Takes one token if there is one, and returns whether there was."""
        if granted := self.left(now) >= 1:
            self._left -= 1
        return granted

    def spend(self, now: float, amount: float = 1.0) -> float:
        """Takes that many tokens even if it leaves a debt, and returns the seconds until the debt is paid."""
        self._left = self.left(now) - amount
        return max(0.0, -self._left / self._per_s)
