"""Times of day, as the people in the home mean them."""

from datetime import datetime, time, timedelta, tzinfo


def next_occurrence(time_of_day: time, after: float, zone: tzinfo) -> float:
    """Returns the first moment after `after` at which the clocks show that time.

    When summer time ends and an hour repeats, its next pass counts. When an hour is skipped, the earlier of
    its two readings counts, so that a car is never late.
    """
    today = datetime.fromtimestamp(after, zone).date()
    candidates = []
    for days in range(3):
        wall = datetime.combine(today + timedelta(days), time_of_day, zone)
        first = wall.timestamp()
        second = wall.replace(fold=1).timestamp()
        candidates += [first, second] if first <= second else [second]
    return min(at for at in candidates if at > after)


def spoken(at: float, now: float, zone: tzinfo) -> str:
    """Returns the time as `06:10` within a day of now, and with the date beyond that."""
    return datetime.fromtimestamp(at, zone).strftime("%H:%M" if abs(at - now) < 86400 else "%a %d %b %H:%M")


def iso(at: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(at, zone).isoformat()
