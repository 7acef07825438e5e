"""What each load has drawn: in all, and in each five minutes of the last day."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from gateway.core.roster import Roster
from gateway.core.state import HomeState

BIN_S = 300.0
SHOWN_S = 86400.0
# Steps come every few seconds. After a longer silence the clock has jumped, and nothing was seen.
_LONGEST_STEP_S = 3600.0

Value = TypeVar("Value")


@dataclass
class Bin:
    start: float
    # For each load whose power was known: for how long, and the energy in that time.
    seconds: dict[str, float] = field(default_factory=dict)
    energy_wh: dict[str, float] = field(default_factory=dict)

    def mean_w(self, load: str) -> float | None:
        return self.energy_wh[load] * 3600 / self.seconds[load] if self.seconds.get(load) else None


class Usage:
    def __init__(self, totals_wh: Mapping[str, float], bins: Iterable[Bin], state: HomeState) -> None:
        self.totals_wh = dict(totals_wh)
        self.bins = deque(bins, maxlen=int(SHOWN_S / BIN_S) + 1)
        self._counted = _charged(state)
        self._powers_w: Mapping[str, float | None] = {}
        self._at: float | None = None

    def note(self, powers_w: Mapping[str, float | None], state: HomeState, now: float) -> Bin | None:
        """Each power holds until the next. Returns the bin that has just ended, if one has."""
        seconds = now - self._at if self._at is not None and 0 < now - self._at < _LONGEST_STEP_S else 0.0
        for load, power_w in self._powers_w.items():
            if power_w is not None and seconds:
                last, energy_wh = self.bins[-1], power_w * seconds / 3600
                last.seconds[load] = last.seconds.get(load, 0.0) + seconds
                last.energy_wh[load] = last.energy_wh.get(load, 0.0) + energy_wh
                if load not in state.chargers:
                    self.totals_wh[load] = self.totals_wh.get(load, 0.0) + energy_wh
        # A charge's own tally follows the charger's counter, also through an outage.
        counted = _charged(state)
        for key, grid_wh in counted.items():
            counted[key] = max(grid_wh, before_wh := self._counted.get(key, 0.0))
            self.totals_wh[key[0]] = self.totals_wh.get(key[0], 0.0) + counted[key] - before_wh
        self._counted = counted
        self._powers_w, self._at = powers_w, now
        ended, start = self.bins[-1] if self.bins else None, now - now % BIN_S
        if ended and ended.start == start:
            return None
        while self.bins and self.bins[-1].start > start:
            self.bins.pop()
        if not self.bins or self.bins[-1].start < start:
            self.bins.append(Bin(start))
        return ended

    def regroup(self, roster: Roster) -> None:
        """Goes on under the loads' new names. Its totals must come from `totals_to_save`."""
        self.totals_wh = dict(roster.totals_wh)
        self._counted = _charged(roster.state)
        self._powers_w = _with_new_names(self._powers_w, roster.renamed)
        for one in self.bins:
            one.seconds = _with_new_names(one.seconds, roster.renamed)
            one.energy_wh = _with_new_names(one.energy_wh, roster.renamed)

    def totals_to_save(self, state: HomeState) -> dict[str, float]:
        """Totals never fall, but a tally can. Saved with it, they count nothing twice after a restart."""
        totals_wh = dict(self.totals_wh)
        for key, grid_wh in _charged(state).items():
            totals_wh[key[0]] = totals_wh.get(key[0], 0.0) + grid_wh - self._counted.get(key, 0.0)
        return totals_wh


def _with_new_names(by_load: Mapping[str, Value], renamed: Mapping[str, str]) -> dict[str, Value]:
    kept = {name: value for name, value in by_load.items() if name not in (*renamed, *renamed.values())}
    return kept | {new: by_load[old] for old, new in renamed.items() if old in by_load}


def _charged(state: HomeState) -> dict[tuple[str, float], float]:
    charges = ((name, own.latest_session) for name, own in state.chargers.items())
    return {(name, session.plugged_in): session.tally.grid_wh for name, session in charges if session}
