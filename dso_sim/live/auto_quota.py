"""The adaptive quota, live: following each home's charge through the day, also across a restart."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dso_sim.live.settings import AutoQuota
from dso_sim.live.store import Store
from dso_sim.programs.adaptive import AdaptiveQuota, Day, Waiting


@dataclass(frozen=True)
class QuotaProgress:
    """What the adaptive quota has seen of the present day, as stored."""

    day_start: float
    step_s: float
    # The fields of `adaptive.Day`.
    day: dict[str, Any] = field(default_factory=dict)
    # For each home that has waited today: its steps at full power, the present one included. A car that rests
    # for a while is thus no newcomer.
    served: dict[str, int] = field(default_factory=dict)


class LiveQuota:
    """Feeds `AdaptiveQuota` with what it needs of each home, which the homes do not report themselves."""

    def __init__(self, settings: AutoQuota, budget_steps: int, store: Store) -> None:
        self._settings = settings
        self._progress = store.records("quota", QuotaProgress)
        self._quota = AdaptiveQuota(settings.forecast, budget_steps)

    def day_start(self, at: float) -> float:
        """Returns when the forecast's day that contains `at` began."""
        settings = self._settings
        today = datetime.fromtimestamp(at, settings.zone).date()
        start = datetime.combine(today, settings.day_begins, settings.zone).timestamp()
        if start <= at + 1e-3:
            return start
        return datetime.combine(today - timedelta(1), settings.day_begins, settings.zone).timestamp()

    def choose_throttled(
        self, start: float, homes: Sequence[str], budgets: Sequence[int], days_budgets: Sequence[int]
    ) -> NDArray[np.bool_]:
        """Returns which of the waiting homes to throttle in the step that begins at `start`.

        `budgets` are the steps that each home's contract still allows. `days_budgets` are the same without
        yesterday's cuts.
        """
        progress = self._progress_at(start)
        step = int((start - progress.day_start + 1e-3) // progress.step_s)
        stored = Day(**progress.day)
        # After a quick restart this step may have been counted already.
        day = Day(stored.arrivals[:step], stored.peak, stored.target)
        self._quota.day = day
        newcomers = self._quota.catch_up(step, sum(home not in progress.served for home in homes))
        served = np.array([progress.served.get(home, 1) for home in homes], dtype=np.float64)
        waiting = Waiting(served, served, np.array(budgets), np.array(days_budgets), newcomers)
        throttled = self._quota.choose_throttled(waiting)
        served_after = np.where(throttled, served, served + 1).astype(int).tolist()
        served_by_home = progress.served | dict(zip(homes, served_after, strict=True))
        self._progress.put(
            "day", QuotaProgress(progress.day_start, progress.step_s, asdict(day), served_by_home)
        )
        return throttled

    def _progress_at(self, at: float) -> QuotaProgress:
        """Returns the stored progress, or a fresh one if the day or the step's length has changed."""
        fresh = QuotaProgress(self.day_start(at), self._settings.forecast.step_s)
        stored = self._progress.all.get("day", fresh)
        return stored if (stored.day_start, stored.step_s) == (fresh.day_start, fresh.step_s) else fresh
