"""Running the site's planner beside the control loop, in slices so short that no cut waits for it."""

import asyncio
from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING

from gateway.base.clock import monotonic, wait
from gateway.core.step import Step

if TYPE_CHECKING:
    from gateway.core.planner import Task, Update

# The planner works for this long, and then leaves the rest of the daemon as long as it has taken.
_SLICE_S = 0.003
# After a change of the limit, it stands back until the set-points have gone out.
_AFTER_A_LIMIT_S = 1.0
# A forecast commands nothing, so it is made only as often as this share of the time allows.
_FORECAST_SHARE = 0.05
# A site of a few cars is not held to that: its forecasts are shorter than this.
_FREE_FORECAST_S = 0.25


class Planning:
    def __init__(self, last_step: Callable[[], Step], apply: Callable[["Update"], None]) -> None:
        self._last_step = last_step
        self._apply = apply
        self._news = asyncio.Event()
        self._is_settled = asyncio.Event()
        self._quiet_until = -inf
        self._next_forecast_at = -inf

    def note_step(self, last: Step, has_new_limit: bool) -> None:
        if last.sharing is None:
            self._is_settled.set()
            return
        self._is_settled.clear()
        self._news.set()
        if has_new_limit:
            self._quiet_until = monotonic() + _AFTER_A_LIMIT_S

    async def settled(self, within_s: float) -> None:
        """Waits until the plan and the forecast have caught up with the last decision, or for that long."""
        give_up = monotonic() + within_s
        while not self._is_settled.is_set() and monotonic() < give_up:
            await asyncio.sleep(0.01)

    async def run(self) -> None:
        # Only a shared site brings news, so a house with one charger is spared the planner's memory.
        await self._news.wait()
        from gateway.core.planner import forecast_task, planning_task

        while True:
            await wait(self._news, inf)
            await self._stand_back()
            last = self._last_step()
            if task := planning_task(last):
                await self._work_through(task)
            elif monotonic() >= self._next_forecast_at and (task := forecast_task(last)):
                worked_s = await self._work_through(task, gives_way_to=planning_task)
                self._next_forecast_at = monotonic() + max(0.0, worked_s - _FREE_FORECAST_S) / _FORECAST_SHARE
            else:
                self._is_settled.set()

    async def _work_through(
        self, task: "Task", gives_way_to: Callable[[Step], "Task | None"] | None = None
    ) -> float:
        """Applies the task's result, unless it gives way to a new plan. Returns the time worked."""
        worked_s = 0.0
        while True:
            began = monotonic()
            try:
                while monotonic() < began + _SLICE_S:
                    next(task)
            except StopIteration as done:
                self._apply(done.value)
                return worked_s
            took_s = monotonic() - began
            worked_s += took_s
            await asyncio.sleep(took_s)
            await self._stand_back()
            if gives_way_to and self._news.is_set():
                if gives_way_to(self._last_step()):
                    return 0.0
                self._news.clear()

    async def _stand_back(self) -> None:
        while (left_s := self._quiet_until - monotonic()) > 0:
            await asyncio.sleep(left_s)
