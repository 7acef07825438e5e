"""Section III-C of the threshold-charging paper: what an ideal charger pays under random lawful signals."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from dso_sim.programs.forecast import Floats
from dso_sim.studies.model import Line, Plot, Run, StudyKeys
from dso_sim.studies.sources import Files
from dso_sim.yaml_types import Span, whole_steps
from gateway.base import units
from gateway.base.fields import between
from gateway.core.ev.planning.ideal import threshold_policy

_POLICY_NAMES = {"omniscient": "Omniscient", "threshold": "Threshold", "greedy": "Greedy"}
_ROUNDING = 1e-9


class Keys(StudyKeys):
    demand: Annotated[float, between(units.share, "0.1%", "100%")]
    deadline: Annotated[float, between(units.duration_s, "1min", "48h")]
    max_reduction: Span
    window: Annotated[float, between(units.duration_s, "1h", "48h")]
    step: Annotated[float, between(units.duration_s, "1min", "1h")]
    efficiency: Annotated[float, between(units.share, "1%", "100%")]
    loss: Annotated[float, between(units.share, "0%", "50%")]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("deadline", "max_reduction", "window"):
            whole_steps(key, getattr(self, key), self.step)
        if max(self.deadline, self.max_reduction) > self.window:
            raise ValueError("the deadline and max_reduction must lie within the window")
        return self


class Threshold:
    """Compares three policies on one charge. Power is a share of full power, and time counts in slots.

    A signal is the operator's limit in one slot. The demand is the energy that the battery must gain.
    """

    title = "Threshold charging: the energy that it takes to be ready on time"
    main_figures: Sequence[str] = (
        "relative_cost.threshold",
        "relative_cost.greedy",
        "saving_pct",
        "filled_pct",
    )
    labels: Mapping[str, str] = {
        **{f"relative_cost.{key}": f"Relative cost: {key}" for key in _POLICY_NAMES},
        "saving_pct": "Energy saved by the threshold against greedy, %",
        "filled_pct": "Runs in which greedy fills the battery, %",
        "missed": "Share of those in which the threshold does not",
        "out_of_order": "Share not in the order omniscient ≤ threshold ≤ greedy",
    }

    def __init__(self, keys: Keys, files: Files) -> None:
        self.keys = keys
        self._slots, self._reduction_slots, self._window_slots = (
            round(span_s / keys.step) for span_s in (keys.deadline, keys.max_reduction, keys.window)
        )

    def run(self, rng: np.random.Generator) -> Run:
        history = self._draw_signals(rng)
        past = history[: -self._slots]
        signals = np.array(history[-self._slots :])
        demand = self.keys.demand * self._slots * self._gain(1.0)
        if sum(map(self._gain, signals)) < demand:
            return Run({"filled_pct": 0.0})
        causal = threshold_policy(
            past,
            signals.tolist(),
            demand=demand,
            full=1.0,
            reduction_slots=self._reduction_slots,
            window_slots=self._window_slots,
            gain=self._gain,
        )
        drawn = {
            "omniscient": self._omniscient(signals, demand),
            "threshold": np.array(causal),
            "greedy": self._greedy(signals, demand),
        }
        costs = {name: float(power.sum()) / (self.keys.demand * self._slots) for name, power in drawn.items()}
        figures = {f"relative_cost.{name}": cost for name, cost in costs.items()} | {
            "saving_pct": 100 * (1 - costs["threshold"] / costs["greedy"]),
            "filled_pct": 100.0,
            "missed": int(sum(map(self._gain, causal)) < demand - _ROUNDING),
            "out_of_order": int(np.diff([*costs.values()]).min() < -_ROUNDING),
        }
        return Run(figures, drawn | {"signal": signals})

    def _gain(self, power: float) -> float:
        """Returns what the battery gains in one slot at that power."""
        return self.keys.efficiency * power * (1 - self.keys.loss * power)

    def _power_for(self, gain: float) -> float:
        """Returns the power at which the battery gains that much: the inverse of `_gain`."""
        wanted = gain / self.keys.efficiency
        return float(2 * wanted / (1 + np.sqrt(max(0.0, 1 - 4 * self.keys.loss * wanted))))

    def _draw_signals(self, rng: np.random.Generator) -> list[float]:
        """Returns the past signals, then the charge's. Each is uniform over what the contract allows."""
        signals = [1.0] * self._window_slots
        withheld = 0.0
        for uniform in rng.random(self._window_slots - 1 + self._slots).tolist():
            withheld -= 1 - signals[-self._window_slots]
            signals.append(1 - uniform * min(1.0, max(0.0, self._reduction_slots - withheld)))
            withheld += 1 - signals[-1]
        return signals

    def _omniscient(self, signals: Floats, demand: float) -> Floats:
        """Returns the cheapest powers if all signals are known: one threshold for all slots (Lemma 2)."""
        for count, signal in enumerate(np.sort(signals).tolist()):
            each = demand / (len(signals) - count)
            if each <= self._gain(signal):
                break
            demand -= self._gain(signal)
        return np.minimum(signals, self._power_for(each))

    def _greedy(self, signals: Floats, demand: float) -> Floats:
        """Returns the powers when the car takes all that it may until it is full."""
        drawn = np.zeros(len(signals))
        for slot, signal in enumerate(signals.tolist()):
            if self._gain(signal) >= demand:
                drawn[slot] = self._power_for(demand)
                break
            drawn[slot] = signal
            demand = demand - self._gain(signal)
        return drawn

    def headline(self, means: Mapping[str, float]) -> str:
        if "saving_pct" not in means:
            return "No run's signals let any policy fill the battery: lower the demand or max_reduction."
        best_pct = 100 * (1 - means["relative_cost.omniscient"] / means["relative_cost.greedy"])
        return (
            f"The threshold policy fills the battery with {means['saving_pct']:.1f}% less energy than "
            "charging "
            f"flat out; knowing the future would save {best_pct:.1f}%. That is for the paper's ideal "
            "charger: "
            "most measured cars save far less."
        )

    def plots(self, runs: Sequence[Run]) -> list[Plot]:
        filled = [run for run in runs if run.curves]
        if not filled:
            return []
        hours = self.keys.step / 3600 * np.arange(self._slots)
        shares = np.linspace(0, 100, 201)
        sample = [Line("The operator's limit", hours, 100 * filled[0].curves["signal"], "guide", steps=True)]
        costs = []
        for key, name in _POLICY_NAMES.items():
            spread = np.percentile([run.figures[f"relative_cost.{key}"] for run in filled], shares)
            sample.append(
                Line(
                    name,
                    hours,
                    100 * filled[0].curves[key],
                    "baseline" if key == "greedy" else "result",
                    True,
                )
            )
            costs.append(Line(name, spread, shares, sample[-1].role))
        return [
            Plot(
                "What a charge costs",
                "The share of the runs at or below each cost. A cost of 1 is charging at full power with "
                "no limit.",
                "Relative cost",
                "Runs, %",
                costs,
            ),
            Plot(
                "One charge",
                "The threshold falls as the operator spends its budget, and the worst case eases.",
                "Hours after plugging in",
                "Power, % of full",
                sample,
            ),
        ]
