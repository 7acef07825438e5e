"""The operator's limits, and which one holds when."""

import heapq
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import attrgetter


@dataclass(frozen=True, slots=True)
class Limit:
    issued: float
    start: float
    end: float
    limit_w: float


# Limits cut to the stretches in which each wins: sorted, and never overlapping.
Timeline = tuple[Limit, ...]

_START = attrgetter("start")
_END = attrgetter("end")


def overlapping(timeline: Timeline, start: float, end: float) -> slice:
    """Returns the slice of the timeline that overlaps that span of time."""
    return slice(bisect_right(timeline, start, key=_END), bisect_left(timeline, end, key=_START))


def with_limit(timeline: Timeline, new: Limit) -> Timeline:
    """Returns the timeline with a new limit laid over it.

    The later issued wins, and of two issued at once the lower, so the order of arrival does not matter.
    """
    if new.start >= new.end:
        return timeline
    touched = overlapping(timeline, new.start, new.end)
    pieces: list[Limit] = []
    free_from = new.start
    for old in timeline[touched]:
        if (old.issued, -old.limit_w) >= (new.issued, -new.limit_w):
            pieces += [replace(new, start=free_from, end=old.start), old]
            free_from = old.end
        else:
            pieces += [replace(old, end=new.start), replace(old, start=new.end)]
    pieces.append(replace(new, start=free_from))
    kept = sorted((piece for piece in pieces if piece.start < piece.end), key=_START)
    return (*timeline[: touched.start], *kept, *timeline[touched.stop :])


def from_its_issue(timeline: Timeline, new: Limit, now: float) -> Limit:
    """Returns the limit, starting no earlier than its issue if it would raise a past one. It may be empty.

    A limit cannot give back what was withheld before it was issued.
    """
    issued = min(new.issued, now, new.end)
    undoes = new.start < issued and any(
        old.limit_w < new.limit_w for old in timeline[overlapping(timeline, new.start, issued)]
    )
    return replace(new, start=issued) if undoes else new


def lowest_of(some: Iterable[Limit]) -> Timeline:
    """Returns the timeline in which the lowest of those limits always holds, whenever it was issued."""
    limits = sorted(some, key=_START)
    begun = 0
    stretches: list[Limit] = []
    # A heap of (power, index) of the limits that have begun. Those that have ended are dropped from its top.
    active: list[tuple[float, int]] = []
    for start, end in pairwise(sorted({edge for limit in limits for edge in (limit.start, limit.end)})):
        while begun < len(limits) and limits[begun].start <= start:
            heapq.heappush(active, (limits[begun].limit_w, begun))
            begun += 1
        while active and limits[active[0][1]].end <= start:
            heapq.heappop(active)
        if active:
            stretches.append(replace(limits[active[0][1]], start=start, end=end))
    return tuple(stretches)


def in_force(timeline: Timeline, at: float) -> Limit | None:
    """Returns the limit that holds at that time, or None."""
    upcoming = _first_unexpired(timeline, at)
    return upcoming if upcoming and upcoming.start <= at else None


def next_change(timeline: Timeline, after: float) -> float:
    """Returns when a limit next begins or ends, or infinity."""
    upcoming = _first_unexpired(timeline, after)
    if upcoming is None:
        return float("inf")
    return upcoming.start if upcoming.start > after else upcoming.end


def _first_unexpired(timeline: Timeline, at: float) -> Limit | None:
    index = bisect_right(timeline, at, key=_END)
    return timeline[index] if index < len(timeline) else None
