"""What the gateway knows of the operator: recent and announced limits, and the breaches among them."""

from bisect import bisect_right
from dataclasses import dataclass

from gateway.core.limits.contract import Breach, Contract, find_breaches
from gateway.core.limits.timeline import Limit, Timeline, from_its_issue, lowest_of, overlapping, with_limit

MAX_STRETCHES = 4000
MAX_ANNOUNCED = 1000


@dataclass(frozen=True, slots=True)
class Ledger:
    timeline: Timeline = ()
    breaches: tuple[Breach, ...] = ()
    # Limits come as messages, and from a contact. Neither can lift the other's, so the timeline has the
    # lower.
    sent: Timeline = ()
    wired: Timeline = ()


def record(ledger: Ledger, contract: Contract | None, limit: Limit, now: float) -> Ledger:
    """A limit that will break the contract is a breach from its arrival, unless it is lifted in time."""
    sent = with_limit(ledger.sent, from_its_issue(ledger.sent, limit, now))
    return ledger if sent == ledger.sent else _merged(ledger, contract, sent, ledger.wired, now)


def record_contact(ledger: Ledger, contract: Contract | None, limit: Limit, now: float) -> Ledger:
    """Nobody knows how long a contact stays closed, so its limit keeps getting a new end."""
    others = (old for old in ledger.wired if old.issued != limit.issued)
    return _merged(ledger, contract, ledger.sent, lowest_of([*others, limit]), now)


def _merged(ledger: Ledger, contract: Contract | None, sent: Timeline, wired: Timeline, now: float) -> Ledger:
    forget_before = now - (contract.window_s if contract else 0.0)
    sent, wired = (
        bounded(tuple(old for old in one if old.end > forget_before), now) for one in (sent, wired)
    )
    timeline = lowest_of(sent + wired) if wired else sent
    if contract is None:
        return Ledger(timeline, (), sent, wired)
    standing = {old.issued for old in timeline}
    breaches = {
        (old.issued, old.limit_w): old
        for old in ledger.breaches[-MAX_STRETCHES:]
        if old.at <= now and (old.at > forget_before or old.issued in standing)
    }
    for found in find_breaches(contract, timeline, since=now):
        breaches.setdefault((found.issued, found.limit_w), found)
    return Ledger(timeline, tuple(sorted(breaches.values(), key=lambda breach: breach.at)), sent, wired)


def bounded(timeline: Timeline, now: float) -> Timeline:
    """It errs on the safe side: the oldest stretches count as unreduced, the farthest as their lowest."""
    ended = overlapping(timeline, now, now).start
    kept = timeline[min(ended, max(0, len(timeline) - MAX_STRETCHES)) :]
    if len(kept) <= MAX_STRETCHES:
        return kept
    near, far = kept[: MAX_STRETCHES - 1], kept[MAX_STRETCHES - 1 :]
    issued, limit_w = max(one.issued for one in far), min(one.limit_w for one in far)
    return (*near, Limit(issued, far[0].start, far[-1].end, limit_w))


def has_room_for(ledger: Ledger, limit: Limit, now: float) -> bool:
    """Announcements are bounded; a limit that holds now is never turned away."""
    begun = bisect_right(ledger.timeline, now, key=lambda old: old.start)
    return limit.start <= now or len(ledger.timeline) - begun < MAX_ANNOUNCED


def is_broken(ledger: Ledger, contract: Contract, now: float) -> bool:
    """Whether a breach lies within a window of now: then the contract predicts nothing."""
    count = bisect_right(ledger.breaches, now + contract.window_s, key=lambda breach: breach.at)
    if count == 0:
        return False
    latest, since = ledger.breaches[count - 1], now - contract.window_s
    recent = ledger.timeline[overlapping(ledger.timeline, since, now)]
    return latest.at > since or any(limit.issued == latest.issued for limit in recent)
