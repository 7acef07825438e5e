"""Times of day, as the people in the home mean them."""

from datetime import datetime, time, timedelta, tzinfo


def next_occurrence(time_of_day: time, after: float, zone: tzinfo) -> float:
    """An hour that repeats means its next pass; one that is skipped, the earlier reading: never late."""
    today = datetime.fromtimestamp(after, zone).date()
    candidates = []
    for days in range(3):
        wall = datetime.combine(today + timedelta(days), time_of_day, zone)
        first, second = wall.timestamp(), wall.replace(fold=1).timestamp()
        candidates += [first, second] if first <= second else [second]
    return min(at for at in candidates if at > after)


def spoken(at: float, now: float, zone: tzinfo) -> str:
    """`06:10` within a day of now, and with the date beyond that."""
    return datetime.fromtimestamp(at, zone).strftime("%H:%M" if abs(at - now) < 86400 else "%a %d %b %H:%M")


def iso(at: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(at, zone).isoformat()
