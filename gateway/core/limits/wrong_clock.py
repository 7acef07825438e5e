"""Limits from an operator whose clock is ahead. Such a limit shows itself by being issued in the future."""

from dataclasses import replace

from gateway.core.limits.timeline import Limit, Timeline, overlapping

# Two clocks that are both set by the network differ by less than this.
TOLERANCE_S = 2.0
# Messages carry times to the microsecond, and some senders round them to this.
_RANK_STEP_S = 0.001


def is_from_the_future(limit: Limit, now: float) -> bool:
    return limit.issued > now + TOLERANCE_S


def start_by_either_clock(timeline: Timeline, limit: Limit, now: float) -> Limit:
    """Returns a limit from the future with its start by the operator's clock, and its end by ours.

    With that clock 3 minutes ahead, "0 kW from now for an hour" arrives as 12:03 to 13:03 at noon, and holds
    from 12:00 to 13:03. A lift that is announced for later keeps its start, since it may be meant by the
    true time.
    """
    if not is_from_the_future(limit, now) or limit.start <= now:
        return limit
    start = max(now, limit.start - (limit.issued - now))
    is_announced = abs(limit.start - limit.issued) > TOLERANCE_S
    lifts = any(old.limit_w < limit.limit_w for old in timeline[overlapping(timeline, start, limit.start)])
    return limit if is_announced and lifts else replace(limit, start=start)


def outrank(timeline: Timeline, limit: Limit) -> Limit:
    """Returns the limit, issued just after all those that it overlaps if it would lose to one of them."""
    touched = timeline[overlapping(timeline, limit.start, limit.end)]
    latest = max((old.issued for old in touched), default=limit.issued - 1)
    return limit if latest < limit.issued else replace(limit, issued=round(latest + _RANK_STEP_S, 6))


def outrank_lifts_from_the_future(timeline: Timeline, limit: Limit, now: float) -> Limit:
    """Returns the limit, ranked above any higher one that is dated later only because its clock is ahead.

    The later issued limit wins. But one that has already arrived cannot really be issued after now.
    """
    lifts = tuple(
        old
        for old in timeline[overlapping(timeline, max(now, limit.start), limit.end)]
        if old.issued > now and old.limit_w > limit.limit_w
    )
    return outrank(lifts, limit)
