"""The currents that a charger can offer, and what each one costs and gives with this car."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import lru_cache
from math import floor

from gateway.core.ev.car import Car
from gateway.core.model.curves import concave_envelope, interpolate
from gateway.core.settings import Charger

OFF = -1
_ROUNDING = 1e-6


@dataclass(frozen=True, slots=True, eq=False)
class Ladder:
    """One entry per rung, rising. A current that would charge slower than a lower one is left out."""

    room_w: float
    currents_a: tuple[float, ...]
    claims_w: tuple[float, ...]
    gains_w: tuple[float, ...]
    # The rungs on the concave envelope of f. Any other is beaten by alternating between two of these.
    efficient: tuple[int, ...]
    draws_w: tuple[float, ...] = ()

    @property
    def top(self) -> int:
        return len(self.currents_a) - 1

    def draw_w(self, current_a: float) -> float:
        return self.draws_w[max(0, highest_within(self.currents_a, current_a))]


def highest_within(rising: tuple[float, ...], most: float) -> int:
    return bisect_right(rising, most + _ROUNDING) - 1


@lru_cache(maxsize=32)
def build_steps(charger: Charger, car: Car, room_w: float) -> Ladder:
    """`room_w` is what the charger may have when there is no limit."""
    currents, claims, draws, gains = [], [], [], [0.0]
    for step in range(
        floor((charger.max_current_a - charger.min_current_a) / charger.step_a + _ROUNDING) + 1
    ):
        current_a = round(charger.min_current_a + step * charger.step_a, 6)
        claim_w = current_a * car.phases * car.peak_volts
        taken_a = max(0.1, current_a - car.shortfall_a)
        draw_w = min(taken_a * car.phases * charger.voltage_v, car.ceiling_w or claim_w)
        gain_w = charger.efficiency.battery_w(draw_w)
        if claim_w <= room_w + _ROUNDING and gain_w >= gains[-1]:
            currents.append(current_a)
            claims.append(claim_w)
            draws.append(draw_w)
            gains.append(gain_w)
    # Never zero, since times are found by dividing by a gain.
    gains = [max(gain_w, _ROUNDING) for gain_w in gains[1:]]
    return Ladder(
        room_w, tuple(currents), tuple(claims), tuple(gains), _on_envelope(draws, gains), tuple(draws)
    )


def _on_envelope(draws_w: list[float], gains_w: list[float]) -> tuple[int, ...]:
    # Of the rungs above a car's own ceiling the highest stands for all, so that we see the ceiling lift.
    rung_of = {point: rung for rung, point in enumerate(zip(draws_w, gains_w, strict=True))}
    envelope = concave_envelope([(0.0, 0.0), *rung_of])
    return tuple(
        rung for (draw, gain), rung in rung_of.items() if gain >= interpolate(envelope, draw) - _ROUNDING
    )
