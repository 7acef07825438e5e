"""The currents that a charger can offer, and what each one costs and gives with this car.

Throughout the core, a `step` is an index into these: on a usual charger 0 is 6 A, 1 is 7 A, and OFF is none.
"""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import lru_cache
from math import floor, inf
from typing import NamedTuple

from gateway.core.ev.car import Car, expected_draw_w
from gateway.core.ev.efficiency import Efficiency
from gateway.core.model.curves import concave_envelope, interpolate
from gateway.core.settings import Charger

OFF = -1
_ROUNDING = 1e-6
_ABOVE_CEILING_A = 1.0


@dataclass(frozen=True, slots=True, eq=False)
class CurrentSteps:
    """The steps in rising order. A current that would charge slower than a lower one is left out."""

    # What the charger may have when there is no limit. No step counts as more.
    capacity_w: float
    currents_a: tuple[float, ...]
    # What the step counts as against a limit: the most that the car may draw on it.
    claims_w: tuple[float, ...]
    # What the car is expected to draw from the grid, and how much of that reaches the battery.
    draws_w: tuple[float, ...]
    gains_w: tuple[float, ...]
    # The steps on the concave envelope of gain against draw. Alternating between two of them beats any other.
    efficient: tuple[int, ...]

    @property
    def top(self) -> int:
        return len(self.currents_a) - 1

    @property
    def lowest_at_full_speed(self) -> int:
        """The lowest step that charges as fast as the top one. It is lower if the car has a ceiling."""
        return bisect_left(self.gains_w, self.gains_w[-1])

    @property
    def useful(self) -> int:
        """The highest step worth offering where power is short: enough to see a car's ceiling lift."""
        return self.step_at(self.currents_a[self.lowest_at_full_speed] + _ABOVE_CEILING_A)

    def step_at(self, current_a: float) -> int:
        """Returns the highest step that does not exceed that current, or OFF."""
        return highest_within(self.currents_a, current_a)

    def draw_w(self, current_a: float) -> float:
        """Returns what the car is expected to draw at that current."""
        return self.draws_w[max(0, self.step_at(current_a))]


def highest_within(rising: tuple[float, ...], most: float) -> int:
    """Returns the index of the highest value that does not exceed `most`, or OFF if there is none."""
    return bisect_right(rising, most + _ROUNDING) - 1


class _Settings(NamedTuple):
    """The settings of a charger that its steps depend on. Chargers that are alike share their steps."""

    min_current_a: float
    max_current_a: float
    step_a: float
    voltage_v: float
    efficiency: Efficiency


def build_steps(charger: Charger, car: Car, capacity_w: float, most_a: float = inf) -> CurrentSteps:
    """Returns the steps of that charger with that car, up to `capacity_w` and `most_a`. There may be none."""
    max_current_a = min(charger.max_current_a, most_a)
    settings = _Settings(
        charger.min_current_a, max_current_a, charger.step_a, charger.voltage_v, charger.efficiency
    )
    return _build_steps(settings, car, capacity_w)


# Enough for 64 unlike cars, each as it is, as it is planned with, and on fewer phases.
@lru_cache(maxsize=256)
def _build_steps(charger: _Settings, car: Car, capacity_w: float) -> CurrentSteps:
    currents_a: list[float] = []
    claims_w: list[float] = []
    draws_w: list[float] = []
    gains_w: list[float] = []
    count = floor((charger.max_current_a - charger.min_current_a) / charger.step_a + _ROUNDING) + 1
    for index in range(count):
        current_a = round(charger.min_current_a + index * charger.step_a, 6)
        claim_w = current_a * car.phases * car.peak_volts
        draw_w = expected_draw_w(car, current_a, charger.voltage_v)
        gain_w = charger.efficiency.battery_w(draw_w)
        if claim_w <= capacity_w + _ROUNDING and gain_w >= (gains_w[-1] if gains_w else 0.0):
            currents_a.append(current_a)
            claims_w.append(claim_w)
            draws_w.append(draw_w)
            gains_w.append(gain_w)
    # Never zero, since times are found by dividing by a gain.
    gains_w = [max(gain_w, _ROUNDING) for gain_w in gains_w]
    efficient = _find_efficient_steps(draws_w, gains_w)
    return CurrentSteps(
        capacity_w, tuple(currents_a), tuple(claims_w), tuple(draws_w), tuple(gains_w), efficient
    )


def restrict_steps(steps: CurrentSteps, capacity_w: float, most_a: float) -> CurrentSteps:
    """Returns those of the steps that fit a lower capacity, and a bound on the current. There may be none."""
    count = min(highest_within(steps.claims_w, capacity_w), steps.step_at(most_a)) + 1
    if count == len(steps.currents_a) and capacity_w == steps.capacity_w:
        return steps
    draws_w = steps.draws_w[:count]
    gains_w = steps.gains_w[:count]
    efficient = _find_efficient_steps(list(draws_w), list(gains_w))
    return CurrentSteps(
        capacity_w, steps.currents_a[:count], steps.claims_w[:count], draws_w, gains_w, efficient
    )


def _find_efficient_steps(draws_w: list[float], gains_w: list[float]) -> tuple[int, ...]:
    # Of the steps above a car's own ceiling the highest stands for all, so that we see the ceiling lift.
    step_of = {point: step for step, point in enumerate(zip(draws_w, gains_w, strict=True))}
    envelope = concave_envelope([(0.0, 0.0), *step_of])
    return tuple(
        step for (draw, gain), step in step_of.items() if gain >= interpolate(envelope, draw) - _ROUNDING
    )
