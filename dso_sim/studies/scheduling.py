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
        """Returns the cell of one of `count` equal schedulers."""
        terms = replace(self.terms, capacity=self.terms.capacity / count)
        return Cell(terms, self.rates / count, self.supply / count)


def load_of(terms: Terms, starts: Floats | Counts) -> Floats:
    """Returns the total power in each step, given the starts by [queue, step]."""
    loads = (np.convolve(row, code)[: len(row)] for row, code in zip(starts, terms.codes, strict=True))
    return np.asarray(sum(loads), dtype=np.float64)


def waited_steps(arrivals: Counts, starts: Counts) -> Counts:
    """Returns for each queue the steps that its loads have waited in all."""
    return np.asarray(np.cumsum(arrivals - starts, axis=1).sum(axis=1), dtype=np.int64)


def cost(cell: Cell, arrivals: Counts, starts: Counts) -> float:
    """Returns the cost of missing the supply, plus that of the delays."""
    gap = load_of(cell.terms, starts) - cell.supply
    terms = cell.terms
    deviation = terms.up_cost * gap.clip(0).sum() + terms.down_cost * (-gap).clip(0).sum()
    return float(deviation + waited_steps(arrivals, starts) @ np.array(terms.delay_costs))


def simulate_ddls(
    cell: Cell,
    arrivals: Counts,
    stamps_a_step: int,
    rng: np.random.Generator,
    decide: Callable[[Situation], Counts] | None = None,
) -> tuple[Counts, Counts]:
    """Plays the arrivals under DDLS, with releases by stamp as they are broadcast.

    Returns two arrays by [queue, step]: the starts, and how many stamps the release lags behind the present.
    `decide` takes the place of the scheduler, for benchmarks.
    """
    terms = cell.terms
    codes = padded_codes(terms)
    decide = decide or Scheduler(terms).starts
    # For each queue, the stamps of the loads that have not started, including those still to arrive.
    stamps = [_draw_stamps(row, stamps_a_step, rng) for row in arrivals]
    # [queue, age]
    waiting = np.zeros((len(codes), terms.longest_wait + 1), dtype=np.int64)
    starts = np.zeros(arrivals.shape, dtype=np.int64)
    lags = np.zeros(arrivals.shape, dtype=np.int64)
    load = np.zeros(len(cell.supply))
    for step in range(cell.steps):
        ahead = slice(step, step + terms.horizon + 1)
        latest = (step + 1) * stamps_a_step - 1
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
                stamps[queue] = stamps[queue][starts[queue, step] :]
                lags[queue, step] = latest - release
        load[ahead] += starts[:, step] @ codes
        waiting = _without_oldest(waiting, starts[:, step])
    return starts, lags


def _draw_stamps(arrivals: Counts, stamps_a_step: int, rng: np.random.Generator) -> Counts:
    """Returns the sorted stamps of one queue's loads, each at a random place within its step."""
    arrival_steps = np.repeat(np.arange(len(arrivals)), arrivals)
    stamps: Counts = stamps_a_step * arrival_steps + rng.integers(stamps_a_step, size=arrivals.sum())
    stamps.sort()
    return stamps


def _without_oldest(waiting: Counts, started: Counts) -> Counts:
    """Returns `waiting`, by [queue, age], less the `started` oldest loads of each queue."""
    at_least_as_old = np.maximum(0, np.cumsum(waiting[:, ::-1], axis=1) - started[:, None])
    oldest_first: Counts = np.diff(at_least_as_old, axis=1, prepend=0)
    return oldest_first[:, ::-1]


def least_cost(cell: Cell, arrivals: Counts) -> float:
    """Returns a lower bound on the cost: the same program over the whole run, with every arrival known.

    The feeder's capacity is left out.
    """
    terms = replace(cell.terms, horizon=len(cell.supply) - 1, capacity=np.inf)
    waiting = np.zeros((len(arrivals), terms.longest_wait + 1), dtype=np.int64)
    waiting[:, 0] = arrivals[:, 0]
    situation = Situation(waiting, arrivals.astype(np.float64), cell.supply, np.zeros(len(cell.supply)))
    scheduler = Scheduler(terms)
    scheduler.starts(situation)
    # The objective credits each step that a load has not waited, so add the cost of all waiting to the end.
    _, arrived = start_bounds(terms, situation)
    return scheduler.objective + float(arrived.sum(axis=1) @ np.array(terms.delay_costs))


def simulate_one_price(cell: Cell, arrivals: Counts) -> Counts:
    """Returns the starts if each load picks its cheapest, under a price that follows the shortfall."""
    terms = cell.terms
    starts = np.zeros_like(arrivals)
    shortfall = load_of(terms, cell.rates) - cell.supply
    price = shortfall / max(1e-9, np.abs(shortfall).max())
    for queue, (code, delay_cost) in enumerate(zip(terms.codes, terms.delay_costs, strict=True)):
        # [arrival step, delay]: what the load's energy costs.
        choices = np.lib.stride_tricks.sliding_window_view(np.correlate(price, code), terms.longest_wait + 1)
        delays = np.argmin(choices + delay_cost * np.arange(terms.longest_wait + 1), axis=1)
        np.add.at(starts[queue], np.arange(len(delays)) + delays, arrivals[queue, : len(delays)])
    return starts
