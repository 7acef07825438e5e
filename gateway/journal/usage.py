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
    # For each load whose power was known, these hold for how long, and the energy in that time.
    seconds: dict[str, float] = field(default_factory=dict)
    energy_wh: dict[str, float] = field(default_factory=dict)

    def mean_w(self, load: str) -> float | None:
        return self.energy_wh[load] * 3600 / self.seconds[load] if self.seconds.get(load) else None


class Usage:
    def __init__(self, totals_wh: Mapping[str, float], bins: Iterable[Bin], state: HomeState) -> None:
        self.totals_wh = dict(totals_wh)
        self.bins = deque(bins, maxlen=int(SHOWN_S / BIN_S) + 1)
        self._counted_wh = _session_energies_wh(state)
        self._powers_w: Mapping[str, float | None] = {}
        self._at: float | None = None

    def note(self, powers_w: Mapping[str, float | None], state: HomeState, now: float) -> Bin | None:
        """Notes each load's power, which holds until the next call. Returns a bin that has just ended."""
        if self._at is not None and 0 < now - self._at < _LONGEST_STEP_S:
            self._count_powers(now - self._at, state)
        self._count_sessions(state)
        self._powers_w = powers_w
        self._at = now
        return self._move_to_bin(now - now % BIN_S)

    def regroup(self, roster: Roster) -> None:
        """Goes on under the loads' new names. Its totals must come from `totals_to_save`."""
        self.totals_wh = dict(roster.totals_wh)
        self._counted_wh = _session_energies_wh(roster.state)
        self._powers_w = _with_new_names(self._powers_w, roster.renamed)
        for usage in self.bins:
            usage.seconds = _with_new_names(usage.seconds, roster.renamed)
            usage.energy_wh = _with_new_names(usage.energy_wh, roster.renamed)

    def totals_to_save(self, state: HomeState) -> dict[str, float]:
        """Returns the totals that match the sessions' tallies in that state.

        Totals never fall, but a tally can. Saved with the state, these count nothing twice after a restart.
        """
        totals_wh = dict(self.totals_wh)
        for key, grid_wh in _session_energies_wh(state).items():
            load, _ = key
            totals_wh[load] = totals_wh.get(load, 0.0) + grid_wh - self._counted_wh.get(key, 0.0)
        return totals_wh

    def _count_powers(self, seconds: float, state: HomeState) -> None:
        """Adds that long at the last powers to the current bin, and to the totals of all but chargers."""
        for load, power_w in self._powers_w.items():
            if power_w is None:
                continue
            current = self.bins[-1]
            energy_wh = power_w * seconds / 3600
            current.seconds[load] = current.seconds.get(load, 0.0) + seconds
            current.energy_wh[load] = current.energy_wh.get(load, 0.0) + energy_wh
            if load not in state.chargers:
                self.totals_wh[load] = self.totals_wh.get(load, 0.0) + energy_wh

    def _count_sessions(self, state: HomeState) -> None:
        """Adds to each charger's total what its session's tally has gained.

        The tally follows the charger's counter, so it also covers an outage.
        """
        counted_wh = {}
        for key, grid_wh in _session_energies_wh(state).items():
            load, _ = key
            before_wh = self._counted_wh.get(key, 0.0)
            counted_wh[key] = max(grid_wh, before_wh)
            self.totals_wh[load] = self.totals_wh.get(load, 0.0) + counted_wh[key] - before_wh
        self._counted_wh = counted_wh

    def _move_to_bin(self, start: float) -> Bin | None:
        """Makes the bin with that start the current one. Returns the bin that this ends, if it ends one."""
        previous = self.bins[-1] if self.bins else None
        if previous and previous.start == start:
            return None
        # Any later bins are from before the clock was set back.
        while self.bins and self.bins[-1].start > start:
            self.bins.pop()
        if not self.bins or self.bins[-1].start < start:
            self.bins.append(Bin(start))
        return previous


def _with_new_names(by_load: Mapping[str, Value], renamed: Mapping[str, str]) -> dict[str, Value]:
    kept = {name: value for name, value in by_load.items() if name not in (*renamed, *renamed.values())}
    return kept | {new: by_load[old] for old, new in renamed.items() if old in by_load}


def _session_energies_wh(state: HomeState) -> dict[tuple[str, float], float]:
    """Returns the grid energy of each charger's latest session, by charger and time of plug-in."""
    sessions = ((name, charger.latest_session) for name, charger in state.chargers.items())
    return {(name, session.plugged_in): session.tally.grid_wh for name, session in sessions if session}
