"""A feeder of homes with one car each, stepped through a day under several policies at once."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dso_sim.programs import mcap, qbap
from dso_sim.programs.adaptive import AdaptiveQuota, Waiting
from dso_sim.programs.forecast import Floats

Powers = NDArray[np.float32]
Flags = NDArray[np.bool_]
Steps = NDArray[np.int16]

NEVER = np.iinfo(np.int16).max
# Sums of single-precision powers are good to about this share.
_ROUNDING = 1e-4
# So many homes at a time stay in the processor's cache, however many there are.
_BLOCK = 25_000


@dataclass(frozen=True)
class Terms:
    """Power is in kW, time in steps."""

    min_kw: float
    charger_kw: float
    budget_steps: float
    window_steps: int
    steps: int
    # With a number, the paper's detection: a throttled home may draw this much more, and so shows on
    # its meter.
    # With none, the live one: a home says that it waits, and a throttled car draws nothing.
    epsilon_kw: float | None

    @property
    def whole_budget_steps(self) -> int:
        return int(self.budget_steps + 1e-9)


@dataclass(frozen=True)
class Cars:
    arrival: Steps
    departure: Steps
    # In kW times steps.
    need: Powers


class Policy(Protocol):
    def decide(self, step: int, waiting: Flags) -> None: ...

    def cuts_kw(self, homes: slice) -> Powers:
        """How far below the maximum each home's limit is, in the step just decided."""


class Mcap:
    def __init__(self, terms: Terms, cars: Cars) -> None:
        steps, share = mcap.allocation(cars.need.astype(np.float64) / terms.charger_kw, terms.budget_steps)
        self._from, self._until = cars.arrival, np.minimum(cars.arrival + steps, NEVER).astype(np.int16)
        self._cuts_kw, self._step = (share * terms.charger_kw).astype(np.float32), 0

    def decide(self, step: int, waiting: Flags) -> None:
        self._step = step

    def cuts_kw(self, homes: slice) -> Powers:
        return self._cuts_kw[homes] * ((self._from[homes] <= self._step) & (self._step < self._until[homes]))


class Qbap:
    def __init__(self, terms: Terms, homes: int, quota: int | AdaptiveQuota) -> None:
        self._terms, self._quota = terms, quota
        self._budget = np.full(homes, terms.whole_budget_steps, dtype=np.int16)
        self._recent: deque[NDArray[np.uint8]] = deque()
        self._served, self._throttled = np.zeros(homes), np.zeros(homes, dtype=np.bool_)

    def decide(self, step: int, waiting: Flags) -> None:
        terms = self._terms
        if step >= terms.window_steps:
            self._budget += np.unpackbits(self._recent.popleft(), count=len(waiting))
        if isinstance(self._quota, AdaptiveQuota):
            self._throttled = self._adapted(self._quota, waiting)
        else:
            self._throttled = qbap.choose_throttled(waiting, self._budget, self._quota)
        self._budget -= self._throttled
        if step + terms.window_steps < terms.steps:
            self._recent.append(np.packbits(self._throttled))

    def cuts_kw(self, homes: slice) -> Powers:
        return self._throttled[homes] * np.float32(self._terms.charger_kw - (self._terms.epsilon_kw or 0.0))

    def _adapted(self, quota: AdaptiveQuota, waiting: Flags) -> Flags:
        homes = np.flatnonzero(waiting)
        before, budget = self._served[homes], self._budget[homes]
        served = self._served[homes] = before + np.where(self._throttled[homes], quota.forecast.trickle, 1.0)
        when_seen = served if self._terms.epsilon_kw is None else before
        throttled = np.zeros_like(waiting)
        throttled[homes] = quota.choose_throttled(
            Waiting(served, when_seen, budget, budget, int((before == 0).sum()))
        )
        return throttled


class Audit:
    """Theorem 2 for every home, from its limits alone: none too low, and no window over its budget."""

    def __init__(self, terms: Terms, homes: int) -> None:
        self._terms, self._withheld = terms, np.zeros(homes, dtype=np.float32)
        # Only the steps that will slide out of the window before the end.
        self._early = np.zeros((max(0, terms.steps - terms.window_steps), homes), dtype=np.float32)
        self.breached = np.zeros(homes, dtype=np.bool_)

    def note(self, step: int, homes: slice, cuts_kw: Powers) -> None:
        terms, withheld = self._terms, self._withheld[homes]
        if step >= terms.window_steps:
            withheld -= self._early[step - terms.window_steps, homes]
        if step < len(self._early):
            self._early[step, homes] = cuts_kw
        withheld += cuts_kw
        budget = terms.charger_kw * (terms.budget_steps * (1 + _ROUNDING) + _ROUNDING)
        self.breached[homes] |= (cuts_kw > terms.charger_kw * (1 + _ROUNDING)) | (withheld > budget)


class Street:
    """The homes under one policy, or under none."""

    def __init__(self, terms: Terms, cars: Cars, policy: Policy | None) -> None:
        self._terms, self.policy = terms, policy
        self.waiting = np.zeros(len(cars.need), dtype=np.bool_)
        self.audit = Audit(terms, len(cars.need) if policy else 0)
        self.missing = cars.need.copy()
        # How many steps each car was plugged in and not yet full.
        self.charging_steps = np.zeros(len(cars.need), dtype=np.int16)
        self.interruptions, self._stopped = (
            np.zeros(len(cars.need), dtype=np.int16),
            np.zeros(len(cars.need), dtype=np.bool_),
        )
        self.cars_kw, self.limited = np.zeros((2, terms.steps))

    def advance(self, step: int, homes: slice, present: Flags, base_kw: Powers) -> None:
        terms, missing = self._terms, self.missing[homes]
        drawn = np.minimum(missing, np.float32(terms.charger_kw))
        drawn *= present
        self.charging_steps[homes] += drawn > 0
        if self.policy:
            cuts_kw = self.policy.cuts_kw(homes)
            self.audit.note(step, homes, cuts_kw)
            room = np.float32(terms.charger_kw) - cuts_kw
            if terms.epsilon_kw is not None:
                room += np.float32(terms.min_kw) - base_kw
            limited = room < drawn
            self.limited[step] += np.count_nonzero(limited)
            self.interruptions[homes] += limited > self._stopped[homes]
            self._stopped[homes] = limited
            np.minimum(drawn, room, out=drawn)
        missing -= drawn
        self.cars_kw[step] += drawn.sum()
        if self.policy and terms.epsilon_kw is None:
            self.waiting[homes] = present & (missing > 0)
        elif self.policy:
            self.waiting[homes] = base_kw + drawn > np.float32(terms.min_kw)


def simulate(
    terms: Terms, cars: Cars, base_loads_kw: Iterable[Powers], policies: Mapping[str, Policy | None]
) -> tuple[Floats, dict[str, Street]]:
    """The feeder's base load in each step, and each policy's street. All meet the same cars and base load."""
    streets = {name: Street(terms, cars, policy) for name, policy in policies.items()}
    base_total_kw = np.zeros(terms.steps)
    blocks = [slice(first, first + _BLOCK) for first in range(0, len(cars.need), _BLOCK)]
    for step, base_kw in enumerate(base_loads_kw):
        for street in streets.values():
            if street.policy:
                street.policy.decide(step, street.waiting)
        for homes in blocks:
            base_total_kw[step] += base_kw[homes].sum()
            present = (cars.arrival[homes] <= step) & (step < cars.departure[homes])
            for street in streets.values():
                street.advance(step, homes, present, base_kw[homes])
    return base_total_kw, streets
