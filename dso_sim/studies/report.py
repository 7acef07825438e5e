"""A study as one HTML file that needs nothing else."""

import io
import json
import re
from collections.abc import Mapping, Sequence
from html import escape
from itertools import cycle
from pathlib import Path
from string import Template
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator, StrMethodFormatter

from dso_sim.studies.model import Plot
from dso_sim.studies.scenario import Scenario
from dso_sim.studies.summary import Estimate, means

# Told apart with any common colour blindness.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "font.family": "sans-serif",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a939b",
    "axes.grid": True,
    "grid.color": "#e8ebee",
}


def html_report(scenario: Scenario, found: Mapping[str, Estimate], plots: Sequence[Plot]) -> str:
    study = scenario.study
    keys = scenario.keys
    figures = (
        f"<figure><h2>{escape(plot.title)}</h2>{_svg(plot)}<figcaption>{escape(plot.caption)}</figcaption></figure>"
        for plot in plots
    )
    notes = "".join(f"<li>{escape(note)}</li>" for note in scenario.notes)
    settings = (
        (key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False).replace('"', ""))
        for key, value in scenario.settings.items()
    )
    return Template(Path(__file__).with_name("report.html").read_text("utf-8")).substitute(
        title=escape(study.title),
        headline=escape(study.headline(means(found))),
        runs=f"{keys.runs:,} run{'s' if keys.runs > 1 else ''} with seed {keys.seed}",
        plots="\n".join(figures),
        results="\n".join(_row(study.labels[key], *estimate.texts()) for key, estimate in found.items()),
        notes=notes and f"<h2>Notes on the input</h2><ul>{notes}</ul>",
        settings="\n".join(_row(*pair) for pair in settings),
    )


def _row(label: str, *cells: str) -> str:
    values = "".join(f"<td>{escape(cell)}</td>" for cell in cells)
    return f'<tr><th scope="row">{escape(label)}</th>{values}</tr>'


def _svg(plot: Plot) -> str:
    """Draws a plot, and returns it as an SVG element to embed."""
    colours = cycle(_COLOURS)
    text = io.StringIO()
    # A fixed salt gives the same file for the same study.
    with mpl.rc_context(_STYLE | {"svg.hashsalt": plot.title}):
        figure = Figure(figsize=(8.4, 3.6), layout="constrained")
        axes = figure.subplots()
        for line in plot.lines:
            look: dict[str, Any] = {"color": "#222b33", "linewidth": 1.0, "linestyle": "--"}
            if line.role != "guide":
                look = {"color": "#98a1a9" if line.role == "baseline" else next(colours), "linewidth": 1.7}
                look["zorder"] = 1.9 if line.role == "baseline" else 2
            axes.plot(
                line.x, line.y, label=line.label, drawstyle="steps-post" if line.steps else "default", **look
            )
        axes.set(xlabel=plot.x_label or "Time of day", ylabel=plot.y_label)
        axes.margins(x=0.01)
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.7g}"))
        if plot.from_zero and min(line.y.min() for line in plot.lines) >= 0:
            axes.set_ylim(bottom=0)
        if plot.x_label is None:
            first, last = axes.get_xlim()
            axes.xaxis.set_major_locator(
                MultipleLocator(next(h for h in (1, 2, 3, 6, 12) if last - first < 10 * h))
            )
            axes.xaxis.set_major_formatter(lambda hours, _: f"{round(hours) % 24:02}:00")
        if len(plot.lines) > 1:
            figure.legend(loc="outside upper center", ncols=len(plot.lines), frameon=False)
        figure.savefig(text, format="svg")
    drawing = re.sub(r'<metadata>.*</metadata>|(?<=<g) id="[^"]*"', "", text.getvalue(), flags=re.DOTALL)
    return f'<svg role="img" aria-label="{escape(plot.title)}" {drawing[drawing.index("viewBox") :]}'
