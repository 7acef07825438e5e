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
    """The contract and the chargers, which all homes share. Power is in kW, and time in steps."""

    min_kw: float
    charger_kw: float
    budget_steps: float
    window_steps: int
    steps: int
    # How the operator learns that a car waits. With a number, it is the paper's detection: a throttled home
    # may draw this much above the minimum, which shows on its meter. With None, it is the live detection: the
    # home says that it waits, and a throttled car draws nothing.
    epsilon_kw: float | None

    @property
    def whole_budget_steps(self) -> int:
        return int(self.budget_steps + 1e-9)


@dataclass(frozen=True)
class Cars:
    """One value for each home. A home with no car has no need, and a car that stays departs at NEVER."""

    arrival: Steps
    departure: Steps
    # In kW times steps.
    need: Powers


class Policy(Protocol):
    def decide(self, step: int, waiting: Flags) -> None:
        """Chooses the step's limits, given which homes were seen waiting in the step before."""

    def cuts_kw(self, homes: slice) -> Powers:
        """Returns how far below the maximum each home's limit is, in the step just decided."""


class Mcap:
    """Limits each home evenly from its car's arrival until it is full."""

    def __init__(self, terms: Terms, cars: Cars) -> None:
        steps, share = mcap.allocation(cars.need.astype(np.float64) / terms.charger_kw, terms.budget_steps)
        self._from = cars.arrival
        self._until = np.minimum(cars.arrival + steps, NEVER).astype(np.int16)
        self._cuts_kw = (share * terms.charger_kw).astype(np.float32)
        self._step = 0

    def decide(self, step: int, waiting: Flags) -> None:
        self._step = step

    def cuts_kw(self, homes: slice) -> Powers:
        return self._cuts_kw[homes] * ((self._from[homes] <= self._step) & (self._step < self._until[homes]))


class Qbap:
    """Serves a quota of the waiting homes in full, throttles the rest, and tracks each home's budget."""

    def __init__(self, terms: Terms, homes: int, quota: int | AdaptiveQuota) -> None:
        self._terms = terms
        self._quota = quota
        self._budget = np.full(homes, terms.whole_budget_steps, dtype=np.int16)
        self._throttled_in_window: deque[NDArray[np.uint8]] = deque()
        self._served = np.zeros(homes)
        self._throttled = np.zeros(homes, dtype=np.bool_)

    def decide(self, step: int, waiting: Flags) -> None:
        terms = self._terms
        if step >= terms.window_steps:
            # The step that slides out of the window gives its budget back.
            self._budget += np.unpackbits(self._throttled_in_window.popleft(), count=len(waiting))
        if isinstance(self._quota, AdaptiveQuota):
            self._throttled = self._choose_adaptively(self._quota, waiting)
        else:
            self._throttled = qbap.choose_throttled(waiting, self._budget, self._quota)
        self._budget -= self._throttled
        if step + terms.window_steps < terms.steps:
            self._throttled_in_window.append(np.packbits(self._throttled))

    def cuts_kw(self, homes: slice) -> Powers:
        return self._throttled[homes] * np.float32(self._terms.charger_kw - (self._terms.epsilon_kw or 0.0))

    def _choose_adaptively(self, quota: AdaptiveQuota, waiting: Flags) -> Flags:
        homes = np.flatnonzero(waiting)
        before = self._served[homes]
        budget = self._budget[homes]
        served = before + np.where(self._throttled[homes], quota.forecast.trickle, 1.0)
        self._served[homes] = served
        when_seen = served if self._terms.epsilon_kw is None else before
        throttled = np.zeros_like(waiting)
        throttled[homes] = quota.choose_throttled(
            Waiting(served, when_seen, budget, budget, int((before == 0).sum()))
        )
        return throttled


class Audit:
    """Checks Theorem 2 for every home from its limits alone: none is too low, and no window overspends."""

    def __init__(self, terms: Terms, homes: int) -> None:
        self._terms = terms
        self._withheld = np.zeros(homes, dtype=np.float32)
        # Only the steps that will slide out of the window before the end.
        self._early_cuts_kw = np.zeros((max(0, terms.steps - terms.window_steps), homes), dtype=np.float32)
        self.breached = np.zeros(homes, dtype=np.bool_)

    def note(self, step: int, homes: slice, cuts_kw: Powers) -> None:
        terms = self._terms
        withheld = self._withheld[homes]
        if step >= terms.window_steps:
            withheld -= self._early_cuts_kw[step - terms.window_steps, homes]
        if step < len(self._early_cuts_kw):
            self._early_cuts_kw[step, homes] = cuts_kw
        withheld += cuts_kw
        budget = terms.charger_kw * (terms.budget_steps * (1 + _ROUNDING) + _ROUNDING)
        self.breached[homes] |= (cuts_kw > terms.charger_kw * (1 + _ROUNDING)) | (withheld > budget)


class Street:
    """The homes under one policy, or under none. `cars_kw` and `limited` are by step, the rest by home."""

    def __init__(self, terms: Terms, cars: Cars, policy: Policy | None) -> None:
        self._terms = terms
        self.policy = policy
        self.waiting = np.zeros(len(cars.need), dtype=np.bool_)
        self.audit = Audit(terms, len(cars.need) if policy else 0)
        self.missing = cars.need.copy()
        # How many steps each car was plugged in and not yet full.
        self.charging_steps = np.zeros(len(cars.need), dtype=np.int16)
        self.interruptions = np.zeros(len(cars.need), dtype=np.int16)
        self._was_limited = np.zeros(len(cars.need), dtype=np.bool_)
        self.cars_kw = np.zeros(terms.steps)
        self.limited = np.zeros(terms.steps)

    def advance(self, step: int, homes: slice, present: Flags, base_kw: Powers) -> None:
        """Charges a block of homes for one step, and notes which of them the operator sees waiting."""
        terms = self._terms
        missing = self.missing[homes]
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
            self.interruptions[homes] += limited & ~self._was_limited[homes]
            self._was_limited[homes] = limited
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
    """Returns the feeder's base load in each step, and each policy's street after the last step.

    All policies meet the same cars and base load. `base_loads_kw` yields each step's load by home.
    """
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
