"""A cell of deferrable loads under DDLS, one price for all, or a scheduler that knows everything."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dso_sim.programs.ddls import (
    Counts,
    Scheduler,
    Situation,
    Terms,
    padded_codes,
    release_threshold,
    start_bounds,
)
from dso_sim.programs.forecast import Floats


@dataclass(frozen=True)
class Cell:
    """Arrays over time run until the last load has ended, and one horizon more."""

    terms: Terms
    # [queue, step]: the arrivals to expect.
    rates: Floats
    supply: Floats

    @property
    def steps(self) -> int:
        return len(self.supply) - self.terms.horizon

    def share(self, count: int) -> "Cell":
        terms = replace(self.terms, capacity=self.terms.capacity / count)
        return Cell(terms, self.rates / count, self.supply / count)


def load_of(terms: Terms, starts: Floats | Counts) -> Floats:
    loads = (np.convolve(row, code)[: len(row)] for row, code in zip(starts, terms.codes, strict=True))
    return np.asarray(sum(loads), dtype=np.float64)


def waited_steps(arrivals: Counts, starts: Counts) -> Counts:
    """For each queue, the sum over its loads."""
    return np.asarray(np.cumsum(arrivals - starts, axis=1).sum(axis=1), dtype=np.int64)


def cost(cell: Cell, arrivals: Counts, starts: Counts) -> float:
    gap, terms = load_of(cell.terms, starts) - cell.supply, cell.terms
    deviation = terms.up_cost * gap.clip(0).sum() + terms.down_cost * (-gap).clip(0).sum()
    return float(deviation + waited_steps(arrivals, starts) @ np.array(terms.delay_costs))


def scheduled(
    cell: Cell,
    arrivals: Counts,
    stamps_a_step: int,
    rng: np.random.Generator,
    decide: Callable[[Situation], Counts] | None = None,
) -> tuple[Counts, Counts]:
    """[queue, step]: the starts, and how many stamps the broadcast release lags behind the present."""
    terms, codes = cell.terms, padded_codes(cell.terms)
    decide = decide or Scheduler(terms).starts
    stamps = [
        np.sort(
            stamps_a_step * np.repeat(np.arange(len(row)), row) + rng.integers(stamps_a_step, size=row.sum())
        )
        for row in arrivals
    ]
    waiting = np.zeros((len(codes), terms.longest_wait + 1), dtype=np.int64)
    (starts, lags), load = np.zeros((2, *arrivals.shape), dtype=np.int64), np.zeros(len(cell.supply))
    for step in range(cell.steps):
        ahead, latest = slice(step, step + terms.horizon + 1), (step + 1) * stamps_a_step - 1
        waiting = np.roll(waiting, 1, axis=1)
        waiting[:, 0] = arrivals[:, step]
        if not waiting.any():
            continue
        wanted = decide(Situation(waiting, cell.rates[:, ahead], cell.supply[ahead], load[ahead].copy()))
        for queue, count in enumerate(waiting.sum(axis=1)):
            if count:
                release = release_threshold(
                    stamps[queue][:count], int(wanted[queue]), latest, terms.capacity < np.inf
                )
                starts[queue, step] = np.searchsorted(stamps[queue], release, side="right")
                stamps[queue], lags[queue, step] = stamps[queue][starts[queue, step] :], latest - release
        load[ahead] += starts[:, step] @ codes
        left = np.maximum(0, np.cumsum(waiting[:, ::-1], axis=1) - starts[:, step, None])
        waiting = np.diff(left, axis=1, prepend=0)[:, ::-1]
    return starts, lags


def least_cost(cell: Cell, arrivals: Counts) -> float:
    """The same linear program over the whole run, with every arrival known and no limit on the feeder."""
    terms = replace(cell.terms, horizon=len(cell.supply) - 1, capacity=np.inf)
    waiting = np.zeros((len(arrivals), terms.longest_wait + 1), dtype=np.int64)
    waiting[:, 0] = arrivals[:, 0]
    situation = Situation(waiting, arrivals.astype(np.float64), cell.supply, np.zeros(len(cell.supply)))
    scheduler = Scheduler(terms)
    scheduler.starts(situation)
    # The objective counts the steps not waited.
    return scheduler.objective + float(
        start_bounds(terms, situation)[1].sum(axis=1) @ np.array(terms.delay_costs)
    )


def priced(cell: Cell, arrivals: Counts) -> Counts:
    """The starts when each load picks its cheapest, under one price that follows the expected shortfall."""
    terms, starts = cell.terms, np.zeros_like(arrivals)
    shortfall = load_of(terms, cell.rates) - cell.supply
    price = shortfall / max(1e-9, np.abs(shortfall).max())
    for queue, (code, delay_cost) in enumerate(zip(terms.codes, terms.delay_costs, strict=True)):
        choices = np.lib.stride_tricks.sliding_window_view(np.correlate(price, code), terms.longest_wait + 1)
        delays = np.argmin(choices + delay_cost * np.arange(terms.longest_wait + 1), axis=1)
        np.add.at(starts[queue], np.arange(len(delays)) + delays, arrivals[queue, : len(delays)])
    return starts
