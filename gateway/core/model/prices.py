"""What energy costs, as far as that is known."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache


@dataclass(frozen=True, slots=True, eq=False)
class Prices:
    """Stretches that are sorted and never overlap; there may be gaps. A new object calls for a new plan."""

    starts: tuple[float, ...] = ()
    ends: tuple[float, ...] = ()
    # With the surcharge.
    per_kwh: tuple[float, ...] = ()
    # What a kWh earns when it is exported, and so what the sun costs.
    feed_in: float = 0.0

    def at(self, moment: float) -> float | None:
        """Returns the price at that moment, or None if it is not known."""
        index = bisect_right(self.ends, moment)
        return self.per_kwh[index] if index < len(self.ends) and self.starts[index] <= moment else None

    def between(self, start: float, end: float) -> Iterator[tuple[float, float, float | None]]:
        """Yields (start, end, price) for all of that time, with None as the price in the gaps."""
        for index in range(bisect_right(self.ends, start), bisect_left(self.starts, end)):
            if start < self.starts[index]:
                yield start, self.starts[index], None
            priced_from = max(start, self.starts[index])
            priced_until = min(end, self.ends[index])
            if priced_from < priced_until:
                yield priced_from, priced_until, self.per_kwh[index]
            start = priced_until
        if start < end:
            yield start, end, None

    def known_until(self, start: float, latest: float) -> float:
        """Returns when the first gap after `start` begins, or `latest` if none does before."""
        if self.at(start) is None:
            return min(start, latest)
        gaps = _starts_of_gaps(self)
        return min(latest, gaps[bisect_right(gaps, start)])

    def mean(self, start: float, end: float) -> float | None:
        """Returns the mean price, or None unless all of that time has a price."""
        if end <= start:
            return self.at(start)
        total = 0.0
        for begins, ends, price in self.between(start, end):
            if price is None:
                return None
            total += price * (ends - begins)
        return total / (end - start)


@lru_cache(maxsize=2)
def _starts_of_gaps(prices: Prices) -> list[float]:
    """Returns each end of a stretch at which no other begins. The last end is one."""
    return sorted(set(prices.ends) - set(prices.starts))


NO_PRICES = Prices()
