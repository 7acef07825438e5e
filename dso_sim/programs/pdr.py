"""Probabilistic demand response as a newsvendor problem: how much to buy, and which signal to send.

Demand is taken as normal. Power is in kW and prices per kWh, so profit is per hour.

A signal z tells each load how to draw its share of full power at random. Under P.Br (Bernoulli) it is off
with chance z. Under P.DU (discrete uniform) it gives up 0 to z of q levels. Under P.CU (continuous uniform)
it gives up a share from 0 to z.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import sqrt
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from gateway.core.programs.broadcasts import Scheme

_NORMAL = NormalDist()
_PANEL_LOADS = 4000
_GRID_INTERVALS = 10
_IMPROVEMENT_ROUNDS = 4


@dataclass(frozen=True)
class Prices:
    """Per kWh. The utility pays `shortfall` and `planned`, and is paid `retail` and `surplus`."""

    shortfall: float
    retail: float = 0.12
    planned: float = 0.08
    surplus: float = 0.02


@dataclass(frozen=True)
class LoadClass:
    """Loads that get the same signal. The mean and the deviation are those of one load with no signal."""

    scheme: Scheme
    loads: float
    mean_kw: float
    sd_kw: float
    q: int = 4
    # The share of the loads that sit this period out.
    opted_out: float = 0.0


@dataclass(frozen=True)
class Decision:
    # One for each class.
    z: tuple[float, ...]
    supply_kw: float
    profit: float


def demand(group: LoadClass, z: float) -> tuple[float, float]:
    """Returns the mean (kW) and the variance (kW²) of the class's total demand under the signal z."""
    # First those of the share that one load draws.
    if group.scheme == "br":
        mean = 1 - z
        variance = z * (1 - z)
    elif group.scheme == "du":
        mean = 1 - z / (2 * group.q)
        variance = z * (z + 2) / (12 * group.q**2)
    else:
        mean = 1 - z / 2
        variance = z**2 / 12
    taking_part = group.loads * (1 - group.opted_out)
    load_square = group.mean_kw**2 + group.sd_kw**2
    sitting_out = group.loads - taking_part
    return (
        (taking_part * mean + sitting_out) * group.mean_kw,
        taking_part * (variance * load_square + mean**2 * group.sd_kw**2) + sitting_out * group.sd_kw**2,
    )


def evaluate(
    classes: Sequence[LoadClass], z: Sequence[float], prices: Prices, supply_kw: float | None
) -> Decision:
    """Returns the expected profit of these signals. With no supply given, it takes the best one (Eq. 4)."""
    moments = [demand(group, signal) for group, signal in zip(classes, z, strict=True)]
    mean = sum(mean for mean, _ in moments)
    sd = sqrt(sum(variance for _, variance in moments))
    if supply_kw is None and prices.shortfall <= prices.planned:
        supply_kw = 0.0
    elif supply_kw is None:
        quantile = (prices.shortfall - prices.planned) / (prices.shortfall - prices.surplus)
        supply_kw = max(0.0, mean + sd * _NORMAL.inv_cdf(quantile))
    gap = mean - supply_kw
    shortfall_kw = sd * _NORMAL.pdf(gap / sd) + gap * _NORMAL.cdf(gap / sd) if sd else max(0.0, gap)
    surplus_kw = shortfall_kw - gap
    profit = prices.retail * mean - prices.planned * supply_kw - prices.shortfall * shortfall_kw
    return Decision(tuple(z), supply_kw, profit + prices.surplus * surplus_kw)


def decide(classes: Sequence[LoadClass], prices: Prices, supply_kw: float | None = None) -> Decision:
    """Returns the most profitable signals for a given supply. With no supply given, it chooses that too.

    Several classes begin from the best signal in common, and are then improved one at a time.
    """
    # P.Br adds risk as it lowers the mean, so no plan counts on it (Claim 1).
    adjustable = [
        index for index, group in enumerate(classes) if group.scheme != "br" or supply_kw is not None
    ]

    def with_depth(z: Sequence[float], indices: Sequence[int], depth: float) -> list[float]:
        """Returns `z` with those classes' signals set to `depth`, from 0 (none) to 1 (the strongest)."""
        signals = {
            i: float(round(depth * classes[i].q)) if classes[i].scheme == "du" else round(depth, 6)
            for i in indices
        }
        return [signals.get(index, signal) for index, signal in enumerate(z)]

    def optimise(z: Sequence[float], indices: Sequence[int]) -> list[float]:
        """Returns `z` with those classes' signals set to their best common depth."""
        levels = (
            max(classes[i].q for i in indices) if all(classes[i].scheme == "du" for i in indices) else None
        )
        best = _maximise(
            lambda depth: evaluate(classes, with_depth(z, indices, depth), prices, supply_kw).profit, levels
        )
        return with_depth(z, indices, best)

    z = [0.0] * len(classes)
    # A shortfall that costs no more than it sells for is not worth a signal.
    if not adjustable or prices.shortfall <= prices.retail:
        return evaluate(classes, z, prices, supply_kw)
    z = optimise(z, adjustable)
    if len(adjustable) > 1:
        for _ in range(_IMPROVEMENT_ROUNDS):
            for index in adjustable:
                z = optimise(z, [index])
    return evaluate(classes, z, prices, supply_kw)


def shares(scheme: Scheme, z: float, q: int, uniform: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns the share of its full power that each load draws, given its random number from 0 to 1."""
    if scheme == "br":
        return (uniform >= z).astype(np.float64)
    return (q - np.floor(uniform * (z + 1))) / q if scheme == "du" else 1 - z * uniform


class OptOuts:
    """Follows both opt-out rules for many loads. `out` says which of them sit the next period out.

    A load opts out after `max_in_a_row` periods with no power, or if its mean share over the last `periods`
    has fallen to `min_share`.
    """

    def __init__(self, loads: int, max_in_a_row: int, min_share: float | None, periods: int) -> None:
        self._max_in_a_row = max_in_a_row
        self._min_share = min_share
        self._period = 0
        self._recent = np.ones((1 if min_share is None else periods, loads))
        self._periods_off = np.zeros(loads)
        self.out = np.zeros(loads, dtype=np.bool_)

    def grant(self, drawn: NDArray[np.float64]) -> NDArray[np.float64]:
        """Ends a period, and returns its shares: those drawn, or full power for the loads that opted out."""
        granted = np.where(self.out, 1.0, drawn)
        self._recent[self._period % len(self._recent)] = granted
        self._period = self._period + 1
        self._periods_off = np.where(granted == 0, self._periods_off + 1, 0)
        self.out = self._periods_off >= self._max_in_a_row
        if self._min_share is not None:
            self.out |= self._recent.sum(axis=0) <= self._min_share * len(self._recent)
        return granted


def estimate_opt_out_share(
    scheme: Scheme, q: int, signals: Sequence[float], max_in_a_row: int, min_share: float | None, periods: int
) -> float:
    """Returns the share that sits the next period out, by putting a panel of loads through the past signals.

    The paper's product of the signals overcounts: a load that has just sat out begins its run anew.
    """
    rng = np.random.default_rng(0)
    panel = OptOuts(_PANEL_LOADS, max_in_a_row, min_share, periods)
    for z in signals:
        panel.grant(shares(scheme, z, q, rng.random(_PANEL_LOADS)))
    return float(panel.out.mean())


def _maximise(function: Callable[[float], float], levels: int | None) -> float:
    """Returns the point from 0 to 1 where `function` is highest.

    With `levels`, only multiples of 1 / levels count. Otherwise the best point of a grid is refined.
    """
    intervals = levels or _GRID_INTERVALS
    best = max((level / intervals for level in range(intervals + 1)), key=function)
    if levels:
        return best
    bounds = (max(0.0, best - 1 / _GRID_INTERVALS), min(1.0, best + 1 / _GRID_INTERVALS))
    finer = minimize_scalar(lambda z: -function(float(z)), bounds=bounds, options={"xatol": 1e-7})
    return max(best, float(finer.x), key=function)
