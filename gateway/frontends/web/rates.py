"""Bounds on how often something happens."""

from collections.abc import Callable
from math import inf
from typing import Generic, TypeVar

from gateway.base.clock import monotonic
from gateway.base.token_bucket import TokenBucket

Value = TypeVar("Value")

# However slow the machine, a shared value is kept this many times as long as it took to make.
_REST_RATIO = 20
_LONGEST_KEPT_S = 5.0


class Rate:
    """`burst` at once, and then one every `every_s` on the loop's clock."""

    def __init__(self, burst: int, every_s: float) -> None:
        self._allowance, self._every_s = TokenBucket(burst, 1 / every_s), every_s

    def wait_s(self) -> float:
        return max(0.0, 1 - self._allowance.left(monotonic())) * self._every_s

    def spend(self, amount: int = 1) -> float:
        """How long it takes until that is paid for."""
        return self._allowance.spend(monotonic(), amount)


def kept_until(began: float, keep_s: float) -> float:
    """For a value that has just been made."""
    return monotonic() + max(keep_s, min(_LONGEST_KEPT_S, _REST_RATIO * (monotonic() - began)))


class Shared(Generic[Value]):
    """Made only when somebody asks, and then given to all who ask for a while."""

    def __init__(self, make: Callable[[], Value], keep_s: float) -> None:
        self._make, self._keep_s, self._until = make, keep_s, -inf

    def get(self) -> Value:
        if (began := monotonic()) >= self._until:
            self._value = self._make()
            self._until = kept_until(began, self._keep_s)
        return self._value

    def forget(self) -> None:
        self._until = -inf
