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
class Watch:
    day_start: float
    step_s: float
    day: dict[str, Any] = field(default_factory=dict)
    # For each home that has waited today: its steps at full power, the present one included. A car that rests
    # for a while is thus no newcomer.
    served: dict[str, int] = field(default_factory=dict)


class LiveQuota:
    def __init__(self, settings: AutoQuota, budget_steps: int, store: Store) -> None:
        self._settings, self._watches = settings, store.records("quota", Watch)
        self._quota = AdaptiveQuota(settings.forecast, budget_steps)

    def day_start(self, at: float) -> float:
        settings = self._settings
        today = datetime.fromtimestamp(at, settings.zone).date()
        starts = (
            datetime.combine(today - timedelta(days), settings.day_begins, settings.zone) for days in (0, 1)
        )
        return next(start.timestamp() for start in starts if start.timestamp() <= at + 1e-3)

    def throttled(
        self, start: float, homes: Sequence[str], budgets: Sequence[int], days_budgets: Sequence[int]
    ) -> NDArray[np.bool_]:
        """Which of the waiting homes, in the step that begins at `start`."""
        day_start, step_s = self.day_start(start), self._settings.forecast.step_s
        watch = self._watches.all.get("day", Watch(day_start, step_s))
        if (watch.day_start, watch.step_s) != (day_start, step_s):
            watch = Watch(day_start, step_s)
        day = Day(**watch.day)
        newcomers, step = (
            sum(home not in watch.served for home in homes),
            int((start - day_start + 1e-3) // step_s),
        )
        self._quota.day = day = Day(day.arrivals[:step], day.peak, day.target)
        share = self._quota.catch_up(step, newcomers)
        served = np.array([watch.served.get(home, 1) for home in homes], dtype=np.float64)
        chosen = self._quota.throttled(
            Waiting(served, served, np.array(budgets), np.array(days_budgets), share)
        )
        after = watch.served | dict(zip(homes, (served + ~chosen).astype(int).tolist(), strict=True))
        self._watches.put("day", Watch(day_start, step_s, asdict(day), after))
        return chosen
