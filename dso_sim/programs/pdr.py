"""Probabilistic demand response as a newsvendor problem: how much to buy, and which signal to send.

Demand is taken as normal. Power is in kW and prices per kWh, so profit is per hour.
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
_PANEL = 4000
_GRID = 10


@dataclass(frozen=True)
class Prices:
    shortfall: float
    retail: float = 0.12
    planned: float = 0.08
    surplus: float = 0.02


@dataclass(frozen=True)
class LoadClass:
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
    """The mean and the variance of the class's total."""
    if group.scheme == "br":
        mean, variance = 1 - z, z * (1 - z)
    elif group.scheme == "du":
        mean, variance = 1 - z / (2 * group.q), z * (z + 2) / (12 * group.q**2)
    else:
        mean, variance = 1 - z / 2, z**2 / 12
    taking_part, load_square = group.loads * (1 - group.opted_out), group.mean_kw**2 + group.sd_kw**2
    sitting_out = group.loads - taking_part
    return (
        (taking_part * mean + sitting_out) * group.mean_kw,
        taking_part * (variance * load_square + mean**2 * group.sd_kw**2) + sitting_out * group.sd_kw**2,
    )


def evaluate(
    classes: Sequence[LoadClass], z: Sequence[float], prices: Prices, supply_kw: float | None
) -> Decision:
    """With no supply given, the best one for these signals (Eq. 4)."""
    moments = [demand(group, signal) for group, signal in zip(classes, z, strict=True)]
    mean, sd = sum(mean for mean, _ in moments), sqrt(sum(variance for _, variance in moments))
    if supply_kw is None and prices.shortfall <= prices.planned:
        supply_kw = 0.0
    elif supply_kw is None:
        quantile = (prices.shortfall - prices.planned) / (prices.shortfall - prices.surplus)
        supply_kw = max(0.0, mean + sd * _NORMAL.inv_cdf(quantile))
    gap = mean - supply_kw
    short = sd * _NORMAL.pdf(gap / sd) + gap * _NORMAL.cdf(gap / sd) if sd else max(0.0, gap)
    profit = prices.retail * mean - prices.planned * supply_kw - prices.shortfall * short
    return Decision(tuple(z), supply_kw, profit + prices.surplus * (short - gap))


def decide(classes: Sequence[LoadClass], prices: Prices, supply_kw: float | None = None) -> Decision:
    """The signals for a given supply; with none, the plan for both.

    Several classes begin from the best signal in common, and are then improved one at a time.
    """
    # P.Br adds risk as it lowers the mean, so no plan counts on it (Claim 1).
    free = [index for index, group in enumerate(classes) if group.scheme != "br" or supply_kw is not None]

    def with_depth(z: Sequence[float], indices: Sequence[int], depth: float) -> list[float]:
        signals = {
            i: float(round(depth * classes[i].q)) if classes[i].scheme == "du" else round(depth, 6)
            for i in indices
        }
        return [signals.get(index, signal) for index, signal in enumerate(z)]

    def improved(z: Sequence[float], indices: Sequence[int]) -> list[float]:
        levels = (
            max(classes[i].q for i in indices) if all(classes[i].scheme == "du" for i in indices) else None
        )
        best = _peak(
            lambda depth: evaluate(classes, with_depth(z, indices, depth), prices, supply_kw).profit, levels
        )
        return with_depth(z, indices, best)

    z = [0.0] * len(classes)
    # A shortfall that costs no more than it sells for is not worth a signal.
    if not free or prices.shortfall <= prices.retail:
        return evaluate(classes, z, prices, supply_kw)
    z = improved(z, free)
    for index in free * 4 * (len(free) > 1):
        z = improved(z, [index])
    return evaluate(classes, z, prices, supply_kw)


def shares(scheme: Scheme, z: float, q: int, uniform: NDArray[np.float64]) -> NDArray[np.float64]:
    """What each load draws, of its full power."""
    if scheme == "br":
        return (uniform >= z).astype(np.float64)
    return (q - np.floor(uniform * (z + 1))) / q if scheme == "du" else 1 - z * uniform


class OptOuts:
    """Both opt-out rules for many loads: which of them sit the next period out."""

    def __init__(self, loads: int, max_in_a_row: int, min_share: float | None, periods: int) -> None:
        self._max_in_a_row, self._min_share, self._period = max_in_a_row, min_share, 0
        self._recent = np.ones((1 if min_share is None else periods, loads))
        self._run, self.out = np.zeros(loads), np.zeros(loads, dtype=np.bool_)

    def granted(self, drawn: NDArray[np.float64]) -> NDArray[np.float64]:
        """This period's shares: those drawn, or full power for the loads that sit it out."""
        granted = self._recent[self._period % len(self._recent)] = np.where(self.out, 1.0, drawn)
        self._period, self._run = self._period + 1, np.where(granted == 0, self._run + 1, 0)
        self.out = self._run >= self._max_in_a_row
        if self._min_share is not None:
            self.out |= self._recent.sum(axis=0) <= self._min_share * len(self._recent)
        return granted


def opted_out(
    scheme: Scheme, q: int, signals: Sequence[float], max_in_a_row: int, min_share: float | None, periods: int
) -> float:
    """The share that sits the next period out, from a panel of loads put through the past signals.

    The paper's product of the signals overcounts: a load that has just sat out begins its run anew.
    """
    rng, panel = np.random.default_rng(0), OptOuts(_PANEL, max_in_a_row, min_share, periods)
    for z in signals:
        panel.granted(shares(scheme, z, q, rng.random(_PANEL)))
    return float(panel.out.mean())


def _peak(function: Callable[[float], float], levels: int | None) -> float:
    """The best point from 0 to 1: of that many levels, or on a grid and then between its neighbours."""
    best = max((level / (levels or _GRID) for level in range((levels or _GRID) + 1)), key=function)
    if levels:
        return best
    bounds = (max(0.0, best - 1 / _GRID), min(1.0, best + 1 / _GRID))
    finer = minimize_scalar(lambda z: -function(float(z)), bounds=bounds, options={"xatol": 1e-7})
    return max(best, float(finer.x), key=function)
