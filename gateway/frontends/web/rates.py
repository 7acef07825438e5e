"""Limits on how often something is done: a rate limit, and a cache for values that are costly to make."""

from collections.abc import Callable
from math import inf
from typing import Generic, TypeVar

from gateway.base.clock import monotonic
from gateway.base.token_bucket import TokenBucket

Value = TypeVar("Value")

# On a slow machine, a value is cached this many times as long as it took to make.
_CACHE_RATIO = 20
_LONGEST_CACHE_S = 5.0


class RateLimit:
    """Allows `burst` at once, and then one every `every_s` on the loop's clock."""

    def __init__(self, burst: int, every_s: float) -> None:
        self._bucket = TokenBucket(burst, 1 / every_s)
        self._every_s = every_s

    def wait_s(self) -> float:
        """Returns how long it takes until one more is allowed."""
        return max(0.0, 1 - self._bucket.left(monotonic())) * self._every_s

    def spend(self, amount: int = 1) -> float:
        """Uses up the allowance even if none is left, and returns how long it takes to earn that back."""
        return self._bucket.spend(monotonic(), amount)


def cache_expiry(began: float, keep_s: float) -> float:
    """Returns when to drop a value whose making started at `began` and has just ended."""
    now = monotonic()
    return now + max(keep_s, min(_LONGEST_CACHE_S, _CACHE_RATIO * (now - began)))


class Cached(Generic[Value]):
    """A value that is made only when somebody asks, and then given to all who ask for at least `keep_s`."""

    def __init__(self, make: Callable[[], Value], keep_s: float) -> None:
        self._make = make
        self._keep_s = keep_s
        self._expiry = -inf

    def get(self) -> Value:
        if (began := monotonic()) >= self._expiry:
            self._value = self._make()
            self._expiry = cache_expiry(began, self._keep_s)
        return self._value

    def forget(self) -> None:
        self._expiry = -inf
