"""Probabilistic demand response as a newsvendor problem: how much to buy, and which signal to send.

Demand is taken as normal. Power is in kW and prices per kWh, so profit is per hour.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import sqrt
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from gateway.core.broadcasts import Scheme

_NORMAL = NormalDist()
_PANEL = 4000


@dataclass(frozen=True)
class Prices:
    shortfall: float
    retail: float = 0.12
    planned: float = 0.08
    surplus: float = 0.02


@dataclass(frozen=True)
class LoadClass:
    scheme: Scheme
    loads: int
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
        best = _peak(lambda depth: evaluate(classes, with_depth(z, indices, depth), prices, supply_kw).profit)
        return with_depth(z, indices, best)

    z = improved([0.0] * len(classes), free)
    for index in free * 4 * (len(free) > 1):
        z = improved(z, [index])
    return evaluate(classes, z, prices, supply_kw)


def shares(scheme: Scheme, z: float, q: int, uniform: NDArray[np.float64]) -> NDArray[np.float64]:
    """What each load draws, of its full power."""
    if scheme == "br":
        return (uniform >= z).astype(np.float64)
    return (q - np.floor(uniform * (z + 1))) / q if scheme == "du" else 1 - z * uniform


def opted_out(
    scheme: Scheme, q: int, signals: Sequence[float], max_in_a_row: int, min_share: float | None, periods: int
) -> float:
    """The share that sits the next period out, from a panel of loads put through the past signals.

    The paper's product of the signals overcounts: a load that has just sat out begins its run anew.
    """
    rng = np.random.default_rng(0)
    recent, run, out = np.ones((periods, _PANEL)), np.zeros(_PANEL), np.zeros(_PANEL, dtype=np.bool_)
    for number, z in enumerate(signals):
        drawn = recent[number % periods] = np.where(out, 1.0, shares(scheme, z, q, rng.random(_PANEL)))
        run = np.where(drawn == 0, run + 1, 0)
        out = run >= max_in_a_row
        if min_share is not None:
            out |= recent.sum(axis=0) <= min_share * periods
    return float(out.mean())


def _peak(function: Callable[[float], float]) -> float:
    """The best point from 0 to 1, on ever finer grids."""
    best, step = 0.5, 0.05
    for _ in range(8):
        best = max((min(1.0, max(0.0, best + step * offset)) for offset in range(-10, 11)), key=function)
        step /= 10
    return best
