"""The runs of a study as means with confidence intervals, for a table, JSON or CSV."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import floor, log10
from typing import Any, TextIO

import numpy as np
from scipy.special import stdtrit

from dso_sim.studies.model import Plot, Run
from dso_sim.studies.scenario import Scenario
from gateway.tables.writing import write_csv


@dataclass(frozen=True)
class Estimate:
    mean: float
    # Half the width of the mean's 95% interval. One run gives none.
    margin: float | None

    def texts(self) -> tuple[str, str]:
        """Returns the mean and the margin as text, with no more digits than the interval supports."""
        if not self.margin:
            return f"{self.mean:,.0f}" if abs(self.mean) >= 1e4 else f"{self.mean:,.4g}", ""
        digits = min(6, max(0, 1 - floor(log10(self.margin))))
        return f"{self.mean:,.{digits}f}", f"± {self.margin:,.{digits}f}"


def estimates(labels: Iterable[str], runs: Sequence[Mapping[str, float]]) -> dict[str, Estimate]:
    """Returns each figure's mean over the runs that have it, with Student's 95% interval."""
    found = {}
    for key in labels:
        values = np.array([figures[key] for figures in runs if key in figures])
        if len(values) and values.min() == values.max():
            found[key] = Estimate(values[0].item(), 0.0 if len(values) > 1 else None)
        elif len(values):
            error = values.std(ddof=1) / np.sqrt(len(values))
            found[key] = Estimate(float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * error))
    return found


def means(found: Mapping[str, Estimate]) -> dict[str, float]:
    return {key: estimate.mean for key, estimate in found.items()}


def figures_json(found: Mapping[str, Estimate]) -> dict[str, Any]:
    return _nested(means(found)) | {
        "ci95": _nested({key: estimate.margin for key, estimate in found.items()})
    }


def study_json(scenario: Scenario, found: Mapping[str, Estimate]) -> dict[str, Any]:
    keys = scenario.keys
    about = {
        "study": keys.study,
        "runs": keys.runs,
        "seed": keys.seed,
        "summary": scenario.study.headline(means(found)),
    }
    return about | figures_json(found) | {"settings": scenario.settings, "notes": scenario.notes}


def write_runs(file: TextIO, keys: Sequence[str], runs: Sequence[Run]) -> None:
    rows = ([number, *(run.figures.get(key) for key in keys)] for number, run in enumerate(runs, start=1))
    write_csv(file, [["run", *keys], *rows])


def write_curves(file: TextIO, plots: Sequence[Plot]) -> None:
    rows = [
        [
            plot.title,
            line.label,
            plot.x_label or "Hours since midnight",
            round(x, 6),
            plot.y_label,
            round(y, 6),
        ]
        for plot in plots
        for line in plot.lines
        for x, y in zip(line.x.tolist(), line.y.tolist(), strict=True)
    ]
    write_csv(file, [["plot", "line", "x_label", "x", "y_label", "y"], *rows])


def _nested(flat: Mapping[str, float | None]) -> dict[str, Any]:
    """Turns dotted keys into nested objects."""
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        *parents, last = key.split(".")
        branch = tree
        for parent in parents:
            branch = branch.setdefault(parent, {})
        branch[last] = value
    return tree
