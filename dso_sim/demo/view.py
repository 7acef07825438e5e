"""The demo in a terminal: a live view, or plain lines where the output is not a terminal."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from statistics import median_low

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from dso_sim.demo.night import NIGHT_S, ZONE, Night, Sample
from gateway.control import Json

_LABEL_WIDTH = 9
_CHART_ROWS = 4
_FULL_W = 11040
_REDRAW_S = 0.2
_INTRO = (
    "A car arrives at 18:00 and wants 38 kWh by 07:00. The operator may cut the home for 3 h a day, "
    "and lets three of the street's six cars charge at a time."
)


@contextmanager
def viewer(console: Console) -> Iterator[Callable[[Night], None]]:
    console.print(_INTRO + "\n", highlight=False)
    if not console.is_terminal:
        yield _narrator(console)
        return
    drawn_at = 0.0
    with Live(console=console, auto_refresh=False) as live:

        def draw(night: Night) -> None:
            nonlocal drawn_at
            if time.monotonic() > drawn_at + _REDRAW_S:
                drawn_at = time.monotonic()
                live.update(_picture(night, min(console.width, 100)), refresh=True)

        yield draw


def print_summary(console: Console, summary: Json) -> None:
    theirs = summary["flat_out"]
    table = Table("", "This gateway", "Flat out", box=None, pad_edge=False)
    table.add_row("Ready at", *((run["ready_at"] or "")[11:16] or "not ready" for run in (summary, theirs)))
    table.add_row("Energy from the grid", *(f"{run['grid_kwh']:.1f} kWh" for run in (summary, theirs)))
    table.add_row("Highest power", *(f"{run['peak_w'] / 1000:.1f} kW" for run in (summary, theirs)))
    lines = [
        f"The battery got {summary['delivered_kwh']:.1f} of {summary['wanted_kwh']:.1f} kWh, "
        f"{'in time for' if summary['met'] else 'and missed'} the deadline of {summary['deadline'][11:16]}.",
        f"Reductions: {summary['reductions']}, {summary['reduced_min']} min in all. "
        f"Breaches of the contract: {summary['breaches']}.",
    ]
    caveat = (
        "This car has the paper's loss curve. Most measured cars save little or nothing by charging slowly."
    )
    console.print(Group("", Text("\n".join(lines)), "", table, "", Text(caveat, style="dim")))


def _narrator(console: Console) -> Callable[[Night], None]:
    told = None

    def narrate(night: Night) -> None:
        nonlocal told
        car, boiler = night.status["loads"].values()
        news = (car["state"], car["reason"].split(";")[0], boiler["state"])
        if news != told:
            told = news
            line = f"{_clock(night.samples[-1].at)}  boiler {boiler['state']:4}  "
            line += f"car {car['current_a']:4.1f} A: {car['reason']}"
            console.print(line, highlight=False, markup=False, soft_wrap=True)

    return narrate


def _picture(night: Night, width: int) -> RenderableType:
    status, last = night.status, night.samples[-1]
    contract, (car, boiler) = status["contract"], status["loads"].values()
    reason, _, outlook = car["reason"].partition("; ")
    grid = Table.grid()
    grid.add_column(width=_LABEL_WIDTH, style="bold")
    grid.add_column(no_wrap=True)
    limit = (
        Text("no limit", "green")
        if last.limit_w is None
        else Text(f"limit of {last.limit_w / 1000:g} kW", "bold red")
    )
    grid.add_row("Operator", limit)
    grid.add_row("", _meter(contract["used_kwh"], contract["budget_kwh"], "of its budget used", "red"))
    grid.add_row("Car", f"{last.car_w / 1000:.1f} kW, {reason}")
    grid.add_row("", _meter(car["delivered_kwh"] or 0, car["wanted_kwh"] or 0, "in the battery", "cyan"))
    grid.add_row(
        "", Text(outlook, "bold green" if car["outlook"] in ("guaranteed", "ready") else "bold yellow")
    )
    grid.add_row("Boiler", f"{boiler['state']}: {boiler['reason']}")
    grid.add_row()
    for label, line in _chart(night, width - _LABEL_WIDTH - 4):
        grid.add_row(Text(label, "not bold dim"), line)
    return Panel(grid, title=f"[bold]{_clock(last.at)}", width=width)


def _meter(value: float, total: float, caption: str, colour: str) -> RenderableType:
    row = Table.grid(padding=(0, 1))
    bar = ProgressBar(total or 1, value, width=24, complete_style=colour, finished_style=colour)
    row.add_row(bar, f"{value:.1f} of {total:.1f} kWh {caption}" if total else "")
    return row


def _chart(night: Night, width: int) -> Iterator[tuple[str, Text]]:
    columns: list[list[Sample]] = [[] for _ in range(width)]
    for sample in night.samples:
        columns[int((sample.at - night.start) / NIGHT_S * width)].append(sample)

    def typical(value: Callable[[Sample], float]) -> list[float]:
        return [median_low(map(value, column)) if column else 0.0 for column in columns]

    eighths = [round(power_w / _FULL_W * _CHART_ROWS * 8) for power_w in typical(lambda sample: sample.car_w)]
    for row in reversed(range(_CHART_ROWS)):
        bars = "".join(" ▁▂▃▄▅▆▇█"[max(0, min(8, height - 8 * row))] for height in eighths)
        yield {_CHART_ROWS - 1: "11 kW", 0: "car"}.get(row, ""), Text(bars, "cyan")
    yield (
        "boiler",
        Text("".join("━" if on else " " for on in typical(lambda sample: sample.boiler_w)), "yellow"),
    )
    yield (
        "limit",
        Text("".join("━" if on else " " for on in typical(lambda sample: sample.limit_w is not None)), "red"),
    )
    axis = ""
    for hours in range(0, 13, 2 if width > 45 else 4):
        at = night.start + 1800 + hours * 3600
        axis = axis.ljust(int((at - night.start) / NIGHT_S * width)) + _clock(at)
    yield "", Text(axis, "dim")


def _clock(at: float) -> str:
    return datetime.fromtimestamp(at, ZONE).strftime("%H:%M")
