"""What the controlled loads may draw together: under the contract, a limit, the main fuse and the feed.

With a fuse of 25 A, a reserve of 1 A and a base load of (12, 4, -3) A, the loads may have (12, 20, 24) A.
`base_load.py` estimates the base load, and `allocation.py` shares the capacity among the loads.
"""

from dataclasses import dataclass, replace
from math import inf

from gateway.core.grid.base_load import BaseLoad, assume_base_load, is_meter_steady, measure_headroom
from gateway.core.grid.flow import Flow, PerPhase
from gateway.core.limits.contract import Contract
from gateway.core.limits.timeline import Limit
from gateway.core.model.reasons import Reason
from gateway.core.settings import Home, Mains

_UNBOUNDED_A: PerPhase = (inf, inf, inf)


@dataclass(frozen=True, slots=True)
class Bound:
    """An upper bound on power, and what sets it."""

    power_w: float
    cause: Reason


@dataclass(frozen=True, slots=True)
class Capacity:
    # What the loads may draw together now, and whether the contract's maximum or a limit sets that.
    power_w: float
    cause: Reason
    is_limited: bool
    # The most that there can be with no limit in force, as when the household draws nothing.
    most_w: float
    # What a plan may count on with no limit in force: that, less the household's usual part.
    planned_w: float
    # What all loads together may draw under the fuse.
    fuse_a: PerPhase = _UNBOUNDED_A
    # What the chargers together may draw while the meter cannot be relied on. It binds no other load.
    safe_a: PerPhase = _UNBOUNDED_A
    # The feed's bounds: for all loads together, and for the cars that use fewer than three phases.
    feed_a: PerPhase = _UNBOUNDED_A
    unbalanced_a: PerPhase = _UNBOUNDED_A
    # What a plan may count on under the fuse, the safe current and the feed.
    planned_a: PerPhase = _UNBOUNDED_A
    # What the meter shows to be free, with all loads as they are. No load rises by more.
    headroom_w: float = inf
    headroom_a: PerPhase = _UNBOUNDED_A
    meter_problem: Reason | None = None


def compute_capacity(
    home: Home, limit: Limit | None, base_load: BaseLoad, meter_problem: Reason | None, now: float
) -> Capacity:
    """Returns the capacity under all of the home's bounds."""
    capacity = _without_feed(home, limit, base_load, meter_problem, now)
    if home.feed is None:
        return capacity
    feed_a = (home.feed.max_a,) * 3
    return replace(
        capacity,
        feed_a=feed_a,
        unbalanced_a=(home.feed.unbalanced_a,) * 3,
        planned_a=tuple(map(min, capacity.planned_a, feed_a)),
    )


def _without_feed(
    home: Home, limit: Limit | None, base_load: BaseLoad, meter_problem: Reason | None, now: float
) -> Capacity:
    """Returns the capacity: first from the contract and the limit alone, then with what the meter adds."""
    max_w = home.contract.max_power_w if home.contract else inf
    reserved_w = home.contract.base_load_w if home.contract else 0.0
    bound = _operator_bound(home.contract, limit)
    capacity = Capacity(
        power_w=max(0.0, bound.power_w - reserved_w),
        cause=bound.cause,
        is_limited=bound.power_w < max_w,
        most_w=max_w - reserved_w,
        planned_w=max_w - reserved_w,
        meter_problem=meter_problem,
    )
    mains = home.mains
    if mains is None:
        return capacity

    # What may flow through the meter. A limit applies there only if it covers the whole house.
    allowed = Flow(bound.power_w if mains.covered else inf, (mains.usable_a,) * 3)
    trusts_meter = not meter_problem and is_meter_steady(base_load, now)
    has_fuse = mains.usable_a < inf
    safe_a = (mains.safe_a,) * 3 if has_fuse and not trusts_meter else _UNBOUNDED_A
    if not base_load.estimates:
        return replace(capacity, safe_a=safe_a, planned_a=safe_a)

    base = assume_base_load(base_load, allowed)
    planned_base = base_load.for_planning
    capacity = replace(
        capacity,
        fuse_a=_left_under_fuse_a(mains, base),
        safe_a=safe_a,
        planned_a=tuple(map(min, _left_under_fuse_a(mains, planned_base), safe_a)),
    )
    left_w = max(0.0, allowed.power_w - base.power_w)
    if meter_problem:
        # The last estimate may still lower the capacity, but losing the meter is no reason to give more.
        return replace(capacity, power_w=min(capacity.power_w, left_w))

    if base_load.readings:  # a forecast has none
        headroom = measure_headroom(base_load, allowed)
        capacity = replace(capacity, headroom_w=headroom.power_w, headroom_a=headroom.currents_a)
    if not mains.covered:
        return capacity
    # The measured base load takes the place of the one that the contract reserves.
    planned_w = min(capacity.planned_w, max_w - planned_base.power_w)
    return replace(capacity, power_w=left_w, most_w=max_w, planned_w=planned_w)


def raise_safe_current(capacity: Capacity, by_a: float) -> Capacity:
    """Returns the capacity during a retest of the meter (`retest.py`). No plan counts on the rise."""
    return replace(capacity, safe_a=tuple(amps + by_a for amps in capacity.safe_a)) if by_a else capacity


def _operator_bound(contract: Contract | None, limit: Limit | None) -> Bound:
    """Returns the lower of the contract's maximum and the limit in force."""
    max_w = contract.max_power_w if contract else inf
    if limit and limit.limit_w <= max_w:
        return Bound(limit.limit_w, Reason("operator_limit", {"power_kw": limit.limit_w / 1000}))
    return Bound(max_w, Reason("contract_maximum", {"power_kw": max_w / 1000}))


def _left_under_fuse_a(mains: Mains, base: Flow) -> PerPhase:
    """Returns what the base load leaves on each phase. Export adds nothing: a cloud would take it away."""
    return tuple(mains.usable_a - max(0.0, amps) for amps in base.currents_a)
