"""The recent and announced limits of every source, and the breaches of the contract among them."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf

from gateway.core.limits.contract import Breach, Contract, find_breaches
from gateway.core.limits.timeline import Limit, Timeline, from_its_issue, lowest_of, overlapping, with_limit

MAX_STRETCHES = 4000
MAX_ANNOUNCED = 1000
# The source that is the operator's own messages.
MESSAGES = "message"


@dataclass(frozen=True, slots=True)
class Ledger:
    # The limits to obey: at each moment the lowest of all sources, so that none can lift another's.
    timeline: Timeline = ()
    breaches: tuple[Breach, ...] = ()
    by_source: Mapping[str, Timeline] = field(default_factory=dict)

    def of(self, source: str) -> Timeline:
        return self.by_source.get(source, ())


def record(
    ledger: Ledger, contract: Contract | None, limit: Limit, now: float, source: str = MESSAGES
) -> Ledger:
    """Returns the ledger with a new limit laid over that source's earlier ones."""
    added = with_announced(ledger, source, limit, now)
    return ledger if added is ledger else settle(added, contract, now)


def with_announced(ledger: Ledger, source: str, limit: Limit, now: float) -> Ledger:
    """Changes only that source's timeline, so `settle` must follow. Returns `ledger` if nothing changes."""
    before = ledger.of(source)
    after = with_limit(before, from_its_issue(before, limit, now))
    return ledger if after == before else with_timeline(ledger, source, after)


def with_new_end(ledger: Ledger, source: str, limit: Limit) -> Ledger:
    """Puts a limit in place of the one issued at the same moment. `settle` must follow.

    Nobody knows how long a contact stays closed, so its limit keeps getting a new end.
    """
    others = (old for old in ledger.of(source) if old.issued != limit.issued)
    return with_timeline(ledger, source, lowest_of([*others, limit]))


def without_limits(ledger: Ledger, source: str, start: float, end: float) -> Ledger:
    """Cuts the time from `start` to `end` out of that source's limits. `settle` must follow."""
    kept: list[Limit] = []
    for limit in ledger.of(source):
        if limit.start < start:
            kept.append(replace(limit, end=min(limit.end, start)))
        if limit.end > end:
            kept.append(replace(limit, start=max(limit.start, end)))
    return with_timeline(ledger, source, tuple(kept))


def with_timeline(ledger: Ledger, source: str, timeline: Timeline) -> Ledger:
    return replace(ledger, by_source={**ledger.by_source, source: timeline})


def settle(ledger: Ledger, contract: Contract | None, now: float, since: float = inf) -> Ledger:
    """Works out the limits to obey and their breaches, and forgets what is older than the contract's window.

    A limit that will break the contract is a breach from its arrival, unless it is lifted in time. Limits
    that have ended are judged again from `since`, where one has been received late.
    """
    forget_before = now - (contract.window_s if contract else 0.0)
    by_source = {
        source: bounded(tuple(limit for limit in timeline if limit.end > forget_before), now)
        for source, timeline in ledger.by_source.items()
    }
    timeline = lowest_of_sources(by_source)
    if contract is None:
        return Ledger(timeline, (), by_source)
    # A breach that has happened stays for a window, or as long as its limit does. One that still lies ahead
    # is dropped and looked for again, since its limit may have been lifted.
    standing = {limit.issued for limit in timeline}
    breaches = {
        (old.issued, old.limit_w): old
        for old in ledger.breaches[-MAX_STRETCHES:]
        if old.at <= now and (old.at > forget_before or old.issued in standing)
    }
    for found in find_breaches(contract, timeline, since=min(now, since)):
        breaches.setdefault((found.issued, found.limit_w), found)
    return Ledger(timeline, tuple(sorted(breaches.values(), key=lambda breach: breach.at)), by_source)


def lowest_of_sources(by_source: Mapping[str, Timeline]) -> Timeline:
    timelines = [timeline for timeline in by_source.values() if timeline]
    if len(timelines) == 1:
        return timelines[0]
    return lowest_of(limit for timeline in timelines for limit in timeline)


def source_of(ledger: Ledger, limit: Limit) -> str | None:
    """Returns the source that a stretch of the timeline came from. Of two alike, it is the longer lasting."""
    ends = {
        source: own.end
        for source, timeline in ledger.by_source.items()
        for own in timeline
        if (own.issued, own.limit_w) == (limit.issued, limit.limit_w)
    }
    return max(ends, key=ends.__getitem__, default=None)


def bounded(timeline: Timeline, now: float) -> Timeline:
    """Cuts a timeline down to MAX_STRETCHES, erring on the safe side.

    The oldest stretches are dropped, and so count as unreduced. The farthest are joined, at their lowest.
    """
    ended = overlapping(timeline, now, now).start
    kept = timeline[min(ended, max(0, len(timeline) - MAX_STRETCHES)) :]
    if len(kept) <= MAX_STRETCHES:
        return kept
    near, far = kept[: MAX_STRETCHES - 1], kept[MAX_STRETCHES - 1 :]
    issued, limit_w = max(one.issued for one in far), min(one.limit_w for one in far)
    return (*near, Limit(issued, far[0].start, far[-1].end, limit_w))


def has_room_for(timeline: Timeline, limit: Limit, now: float) -> bool:
    """Whether one more limit may be announced. One that holds now is never turned away."""
    begun = bisect_right(timeline, now, key=lambda old: old.start)
    return limit.start <= now or len(timeline) - begun < MAX_ANNOUNCED


def is_broken(ledger: Ledger, contract: Contract, now: float) -> bool:
    """Whether a breach lies within a window of now: then the contract predicts nothing."""
    count = bisect_right(ledger.breaches, now + contract.window_s, key=lambda breach: breach.at)
    if count == 0:
        return False
    latest, since = ledger.breaches[count - 1], now - contract.window_s
    recent = ledger.timeline[overlapping(ledger.timeline, since, now)]
    return latest.at > since or any(limit.issued == latest.issued for limit in recent)
