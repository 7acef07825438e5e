"""Digital direct load scheduling: how closely deferrable loads follow a supply, and at what delay."""

from collections.abc import Mapping, Sequence
from datetime import time
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from dso_sim.programs.ddls import Counts, Terms
from dso_sim.programs.forecast import Floats
from dso_sim.queue_keys import QueueKeys
from dso_sim.studies.model import Line, Plot, Run, StudyKeys, mean_curve
from dso_sim.studies.scheduling import (
    Cell,
    cost,
    least_cost,
    load_of,
    simulate_ddls,
    simulate_one_price,
    waited_steps,
)
from dso_sim.studies.sources import Files, PowerFile
from dso_sim.yaml_types import LoadPower, Number, TotalPower, listed
from gateway.base import units
from gateway.base.fields import Share, between
from gateway.protocol.programs import MAX_CODE_STEPS, MAX_QUEUES

_MAX_LOADS = 20_000_000
_MAX_CELLS = 100_000


class Keys(StudyKeys):
    REPLACES: ClassVar = {"queues": ("durations", "power", "arrivals"), "supply": ("swing", "swing_steps")}

    delay_cost: Number
    schedulers: int = Field(ge=1, le=1000)
    compare: Annotated[tuple[Literal["bound", "price"], ...], BeforeValidator(listed)]
    step: Annotated[float, between(units.duration_s, "1min", "6h")]
    steps: int = Field(ge=1, le=10_000)
    durations: int = Field(ge=1, le=MAX_QUEUES)
    power: LoadPower
    arrivals: Number
    poisson: bool
    queues: Annotated[tuple[QueueKeys, ...], Field(min_length=1, max_length=MAX_QUEUES)] | None = None
    swing: Share
    swing_steps: int = Field(ge=1, le=100_000)
    supply: PowerFile | None = None
    fit_supply: bool
    up_cost: Number
    down_cost: Number
    horizon: int = Field(ge=1, le=2 * MAX_CODE_STEPS)
    longest_wait: int = Field(ge=0, le=MAX_CODE_STEPS)
    capacity: TotalPower | None = None
    stamps: int = Field(ge=1, le=1_000_000)
    network_delay: int = Field(ge=1, le=1000)

    def codes_kw(self) -> list[list[float]]:
        if self.queues:
            return [queue.code_kw(self.step) for queue in self.queues]
        return [[self.power / 1000] * steps for steps in range(1, self.durations + 1)]

    def arrivals_a_step(self) -> list[float]:
        if self.queues:
            return [queue.arrivals_per_hour * self.step / 3600 for queue in self.queues]
        return [self.arrivals] * self.durations

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        longest = max(map(len, self.codes_kw()))
        rates = self.arrivals_a_step()
        if longest > self.horizon:
            raise ValueError(f"the longest load takes {longest} steps: the horizon must be at least that")
        if not 0 < sum(rates) * self.steps <= _MAX_LOADS:
            raise ValueError(f"the arrivals must come to more than 0 and at most {_MAX_LOADS} loads in all")
        if len(rates) * (self.steps + self.horizon) > _MAX_CELLS:
            raise ValueError(f"queues times steps may be {_MAX_CELLS} at most")
        return self


class Ddls:
    """Simulates one cell. Arrivals and starts are counts by [queue, step], and power is in kW by step."""

    title = "DDLS: deferrable loads that follow the supply"
    main_figures: Sequence[str] = ("saving_pct", "mean_delay_steps", "bound_gap_pct")
    labels: Mapping[str, str] = {
        "saving_pct": "Saving against no control, %",
        "mean_delay_steps": "Mean delay, steps",
        "p95_delay_steps": "Delay, 95th percentile, steps",
        "max_delay_steps": "Delay, longest, steps",
        "peak_ratio": "Peak, times that with no control",
        "over_capacity_kw": "Most above the capacity, as the longest wait overrides it, kW",
        "cost.uncontrolled": "Cost with no control",
        "cost.scheduled": "Cost when scheduled",
        "cost.bound": "Cost with every arrival known, and no capacity",
        "bound_gap_pct": "Cost above that bound, %",
        "central.saving_pct": "One scheduler for all: saving, %",
        "one_price.saving_pct": "One price for all: saving, %",
        "one_price.peak_ratio": "One price for all: peak, times that with no control",
        "bits_per_s.homes": "Arrivals from the homes (Eq. 18), bit/s",
        "bits_per_s.counts": "Arrivals as counts (Eq. 19), bit/s",
        "bits_per_s.releases": "Releases, by their entropy, bit/s",
    }

    def __init__(self, keys: Keys, files: Files) -> None:
        self.keys = keys
        codes = keys.codes_kw()
        terms = Terms(
            codes,
            [keys.delay_cost] * len(codes),
            keys.horizon,
            keys.longest_wait,
            keys.up_cost,
            keys.down_cost,
            np.inf if keys.capacity is None else keys.capacity / 1000,
        )
        self._steps_until_done = keys.steps + keys.longest_wait + max(map(len, codes))
        steps = np.arange(self._steps_until_done + keys.horizon)
        rates = np.outer(keys.arrivals_a_step(), steps < keys.steps)
        usual_kw = load_of(terms, rates)
        if keys.supply is None:
            supply_kw = usual_kw * (1 + keys.swing * np.sin(2 * np.pi * steps / keys.swing_steps))
        else:
            supply_kw = self._recorded_supply(keys.supply, files, usual_kw)
        self.cell = Cell(terms, rates, supply_kw)

    def _recorded_supply(self, source: PowerFile, files: Files, usual_kw: Floats) -> Floats:
        """Returns the file's supply.

        With `fit_supply`, it only shapes the loads' usual power, at equal energy.
        """
        edges_s = self.keys.step * np.arange(self._steps_until_done + 1.0)
        supply_kw = np.pad(files.days(source, "power", time(), edges_s)[0], (0, self.keys.horizon))
        if not self.keys.fit_supply:
            if not usual_kw.sum() / 2 <= supply_kw.sum() <= 2 * usual_kw.sum():
                files.notes.append("the supply's energy is far from the loads': see 'fit_supply'")
            return supply_kw
        if (energy := supply_kw @ usual_kw) <= 0:
            raise ValueError("supply: it has no energy, so it cannot be fitted to the loads")
        return np.asarray(usual_kw * supply_kw * usual_kw.sum() / energy)

    def arrivals(self, rng: np.random.Generator) -> Counts:
        """Draws the arrivals by [queue, step]: at random, or as evenly as whole loads allow."""
        if self.keys.poisson:
            return np.asarray(rng.poisson(self.cell.rates))
        return np.diff(np.floor(np.cumsum(self.cell.rates, axis=1) + 1e-9), prepend=0).astype(np.int64)

    def run(self, rng: np.random.Generator) -> Run:
        keys = self.keys
        cell = self.cell
        arrivals = self.arrivals(rng)
        starts, delays, lags = self._schedule_in_parts(arrivals, rng)

        figures = self._against_no_control(arrivals, starts) | self._bit_rates(lags)
        figures["cost.uncontrolled"] = cost(cell, arrivals, arrivals)
        figures["cost.scheduled"] = cost(cell, arrivals, starts)
        waited_at_most = np.cumsum(np.bincount(delays, minlength=keys.longest_wait + 1))
        curves = {
            "uncontrolled": load_of(cell.terms, arrivals),
            "scheduled": load_of(cell.terms, starts),
            "delays": waited_at_most / max(1, len(delays)),
        }
        if keys.capacity is not None:
            figures["over_capacity_kw"] = max(0.0, curves["scheduled"].max() - cell.terms.capacity)
        if len(delays):
            figures["mean_delay_steps"] = waited_steps(arrivals, starts).sum() / len(delays)
            figures["p95_delay_steps"] = float(np.percentile(delays, 95))
            figures["max_delay_steps"] = delays.max()

        if "bound" in keys.compare and (least := least_cost(cell, arrivals)) > 1e-6:
            figures["cost.bound"] = least
            figures["bound_gap_pct"] = 100 * (figures["cost.scheduled"] / least - 1)
        if keys.schedulers > 1:
            central_starts, _ = simulate_ddls(cell, arrivals, keys.stamps, rng)
            figures |= self._against_no_control(arrivals, central_starts, "central.")
        if "price" in keys.compare:
            priced_starts = simulate_one_price(cell, arrivals)
            figures |= self._against_no_control(arrivals, priced_starts, "one_price.")
            curves["priced"] = load_of(cell.terms, priced_starts)
        return Run(figures, curves)

    def _schedule_in_parts(
        self, arrivals: Counts, rng: np.random.Generator
    ) -> tuple[Counts, Counts, list[Counts]]:
        """Deals the loads out to the schedulers at random, each with an equal share of the supply.

        Returns the starts of all together, each load's delay in steps, and each scheduler's release lags.
        """
        count = self.keys.schedulers
        # [scheduler, queue, step]
        parts = np.moveaxis(rng.multinomial(arrivals, np.full(count, 1 / count)), -1, 0)
        starts = []
        delays = []
        lags = []
        for part in parts:
            own_starts, own_lags = simulate_ddls(self.cell.share(count), part, self.keys.stamps, rng)
            starts.append(own_starts)
            delays.append(_delays(part, own_starts))
            lags.append(own_lags)
        return np.sum(starts, axis=0), np.concatenate(delays), lags

    def _against_no_control(self, arrivals: Counts, starts: Counts, prefix: str = "") -> dict[str, float]:
        """Returns the saving and the peak's ratio against starting each load as it arrives."""
        cell = self.cell
        uncontrolled_cost = cost(cell, arrivals, arrivals)
        uncontrolled_peak_kw = load_of(cell.terms, arrivals).max()
        if min(uncontrolled_cost, uncontrolled_peak_kw) < 1e-6:
            return {}
        return {
            f"{prefix}saving_pct": 100 * (1 - cost(cell, arrivals, starts) / uncontrolled_cost),
            f"{prefix}peak_ratio": load_of(cell.terms, starts).max() / uncontrolled_peak_kw,
        }

    def _bit_rates(self, lags: list[Counts]) -> dict[str, float]:
        """Returns the information rates of all schedulers together. The JSON on the wire is far larger."""
        keys = self.keys
        rates = np.array(self.keys.arrivals_a_step())
        each = rates[rates > 0] / keys.schedulers
        changes = np.diff(np.concatenate(lags)[:, : keys.steps], prepend=0)
        chances = [np.unique(row, return_counts=True)[1] / len(row) for row in changes]
        bits = {
            "homes": rates.sum() * np.log2(keys.network_delay * keys.stamps * len(rates)),
            # Eq. 19 falls below zero for rare arrivals; with the 1/12 it is a true bound.
            "counts": keys.schedulers * np.log2(2 * np.pi * np.e * (each + 1 / 12)).sum() / 2,
            "releases": sum(-chance @ np.log2(chance) for chance in chances),
        }
        return {f"bits_per_s.{name}": float(value) / keys.step for name, value in bits.items()}

    def headline(self, means: Mapping[str, float]) -> str:
        if "saving_pct" not in means:
            return "With no control there is no cost, and so nothing to save."
        return (
            f"Scheduling saves {means['saving_pct']:.0f}% of the cost of not matching the supply, delays "
            "counted. "
            f"A load waits {means['mean_delay_steps'] * self.keys.step / 60:.0f} minutes on average."
        )

    def plots(self, runs: Sequence[Run]) -> list[Plot]:
        shown = slice(self._steps_until_done)
        step_h = self.keys.step / 3600
        hours = step_h * np.arange(self._steps_until_done)
        first = runs[0].curves
        free = Line("No control", hours, first["uncontrolled"][shown], "baseline")
        supply = Line("Supply", hours, self.cell.supply[shown], "guide")
        waits = Line(
            "DDLS",
            step_h * np.arange(self.keys.longest_wait + 1),
            100 * mean_curve(runs, "delays"),
            steps=True,
        )
        lines = [free, Line("DDLS", hours, first["scheduled"][shown]), supply]
        plots = [
            Plot("Load and supply", "The first run, until its last load has ended.", "Hours", "kW", lines),
            Plot(
                "What customers feel",
                "The share that waits no longer than this.",
                "Hours",
                "Loads, %",
                [waits],
            ),
        ]
        if "priced" in first:
            lines = [free, Line("One price for all", hours, first["priced"][shown]), supply]
            plots.append(
                Plot("A price in its place", "Every load picks the same cheap steps.", "Hours", "kW", lines)
            )
        return plots


def _delays(arrivals: Counts, starts: Counts) -> Counts:
    """Returns each load's delay in steps, given that each queue is served in its order."""
    steps = np.tile(np.arange(arrivals.shape[1]), len(arrivals))
    return np.repeat(steps, starts.ravel()) - np.repeat(steps, arrivals.ravel())
