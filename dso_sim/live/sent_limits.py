"""The limits that each home has been sent, and the budget that they leave."""

from dataclasses import astuple
from math import floor

from dso_sim.live.store import Store
from gateway.core.limits.contract import Contract, find_breaches, withheld_wh
from gateway.core.limits.timeline import Limit, Timeline, overlapping, with_limit


class SentLimits:
    """Each home's timeline of limits, kept in the store so that a restart spends no budget twice."""

    def __init__(self, store: Store) -> None:
        self._limits = store.records("limit", Limit)
        self._timelines: dict[str, Timeline] = {}
        for key, limit in self._limits.all.items():
            home_id = key.split("/")[0]
            self._timelines[home_id] = with_limit(self.timeline(home_id), limit)

    def timeline(self, home_id: str) -> Timeline:
        return self._timelines.get(home_id, ())

    def note(self, home_id: str, limit: Limit) -> None:
        timeline = with_limit(self.timeline(home_id), limit)
        if timeline != self.timeline(home_id):
            self._timelines[home_id] = timeline
            self._limits.put(f"{home_id}/{astuple(limit)}", limit)

    def forget_before(self, at: float) -> None:
        kept = {
            home_id: limits[overlapping(limits, at, float("inf"))]
            for home_id, limits in self._timelines.items()
        }
        self._timelines = {home_id: limits for home_id, limits in kept.items() if limits}
        self._limits.drop([key for key, limit in self._limits.all.items() if limit.end < at])


def budget_steps(contract: Contract, timeline: Timeline, cut: Limit) -> int:
    """Returns the paper's penalty budget: how many steps like `cut` the home's contract still allows.

    The window that counts ends with `cut`. The budget is 0 if `cut` would break the contract together with a
    limit that is announced for later.
    """
    step_wh = contract.cut_w(cut) * (cut.end - cut.start) / 3600
    # A limit sent by hand stands: ours would outrank it.
    if step_wh <= 0 or timeline[overlapping(timeline, cut.start, cut.end)]:
        return 0
    left_wh = contract.budget_wh - withheld_wh(contract, timeline, cut.end - contract.window_s, cut.start)
    steps = floor(left_wh / step_wh + 1e-5)
    is_booked_ahead = bool(timeline) and timeline[-1].start >= cut.end
    if steps > 0 and is_booked_ahead and find_breaches(contract, with_limit(timeline, cut), since=cut.start):
        return 0
    return max(0, steps)
