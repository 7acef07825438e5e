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
from gateway.frontends.control_socket import Json

_LABEL_WIDTH = 11
_CHART_ROWS = 4
_FULL_W = 11040
_REDRAW_S = 0.2
_TIME_TO_STEER_S = 300
_INTRO = (
    "A car arrives at 18:00 and wants 38 kWh by 07:00 (threshold charging). The operator may cut the home to "
    "2.3 kW for 3 h a day, and serves three of the street's six homes at a time (QBAP). It admits one washer "
    "at a time (admission), has wind for dishwashers after 01:00 (DDLS), and thins out boilers while power "
    "is dear (PDR)."
)
_COLOURS = {"washer": "blue", "dishwasher": "magenta", "boiler": "yellow"}


@contextmanager
def viewer(console: Console, invitation: str = "") -> Iterator[Callable[[Night], None]]:
    """Prints the introduction, and yields the function that shows each new sample of the night."""
    console.print(_INTRO + "\n", highlight=False)
    if invitation:
        console.print(invitation + "\n", style="bold", highlight=False, soft_wrap=True)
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


def invitation(port: int, seconds: float) -> str:
    if seconds >= _TIME_TO_STEER_S:
        advice = (
            f"The night takes {seconds / 60:.0f} min: change the deadline there, and watch the plan react."
        )
    else:
        advice = "For time to change the deadline there: make demo-slow (or dso-sim demo --slow)"
    return f"The homeowner's page: http://127.0.0.1:{port}/\n{advice}"


def print_summary(console: Console, summary: Json) -> None:
    theirs = summary["flat_out"]
    table = Table("", "This gateway", "Flat out", box=None, pad_edge=False)
    table.add_row("Ready at", *((run["ready_at"] or "")[11:16] or "not ready" for run in (summary, theirs)))
    table.add_row("Energy from the grid", *(f"{run['grid_kwh']:.1f} kWh" for run in (summary, theirs)))
    table.add_row("Highest power", *(f"{run['peak_w'] / 1000:.1f} kW" for run in (summary, theirs)))
    if summary["cost"] is not None and theirs["cost"] is not None:
        table.add_row("Cost", *(f"{run['cost']:.2f} EUR" for run in (summary, theirs)))
    lines = [
        *(["You changed the charge. Flat out is shown for the same energy."] if summary["steered"] else []),
        _outcome(summary),
        f"Reductions: {summary['reductions']}, {summary['reduced_min']} min in all. "
        f"Breaches of the contract: {summary['breaches']}.",
        *(
            f"The {name} waited {one['waited_min']} min at its start, and then "
            f"{'ran to its end' if one['finished'] else 'did not finish'}. Cuts: {one['cuts']}."
            for name, one in summary["appliances"].items()
        ),
        f"The boiler was off for {summary['boiler']['curtailed_min']} min under PDR, "
        f"and {summary['boiler']['shed_min']} min under limits.",
    ]
    caveat = (
        "This car has the paper's loss curve. Most measured cars save little or nothing by charging slowly."
    )
    console.print(Group("", Text("\n".join(lines)), "", table, "", Text(caveat, style="dim")))


def _outcome(summary: Json) -> str:
    got = f"The battery got {summary['delivered_kwh']:.1f}"
    if summary["deadline"] is None:
        return f"{got} kWh, with no target."
    got = f"{got} of {summary['wanted_kwh']:.1f} kWh"
    due = summary["deadline"][11:16]
    if summary["still_due"]:
        return f"{got} so far: the night ended before the deadline of {summary['deadline'][:10]} {due}."
    return f"{got}, {'in time for' if summary['met'] else 'and missed'} the deadline of {due}."


def _explain(load: Json) -> str:
    """Returns why a load does what it does, without a car's outlook, which changes all the time."""
    return ": ".join(reason["text"] for reason in load["explanation"])


def _narrator(console: Console) -> Callable[[Night], None]:
    """Returns a function that prints a line whenever a load's state or its reason changes."""
    last_told: dict[str, object] = {}

    def narrate(night: Night) -> None:
        for name, load in night.status["loads"].items():
            news = (load["state"], _explain(load))
            if last_told.get(name) != news:
                last_told[name] = news
                line = f"{_clock(night.samples[-1].at)}  {name:10}  {load['state']}: {load['reason']}"
                console.print(line, highlight=False, markup=False, soft_wrap=True)

    return narrate


def _picture(night: Night, width: int) -> RenderableType:
    status = night.status
    last = night.samples[-1]
    contract = status["contract"]
    car = status["loads"]["garage"]
    outlook = car["outlook_text"] if car["deadline"] and car["outlook_text"] else ""
    grid = Table.grid()
    grid.add_column(width=_LABEL_WIDTH, style="bold")
    grid.add_column(no_wrap=True)
    limit = (
        Text("no limit", "green")
        if last.limit_w is None
        else Text(f"limit of {last.limit_w / 1000:g} kW", "bold red")
    )
    grid.add_row("Operator", limit)
    grid.add_row("", _energy_bar(contract["used_kwh"], contract["budget_kwh"], "of its budget used", "red"))
    grid.add_row("Car", f"{last.car_w / 1000:.1f} kW, {_explain(car)}")
    grid.add_row("", _energy_bar(car["delivered_kwh"] or 0, car["wanted_kwh"] or 0, "in the battery", "cyan"))
    grid.add_row(
        "", Text(outlook, "bold green" if car["outlook"] in ("guaranteed", "ready") else "bold yellow")
    )
    for name in _COLOURS:
        grid.add_row(
            name.capitalize(), f"{status['loads'][name]['state']}: {status['loads'][name]['reason']}"
        )
    grid.add_row()
    for label, line in _chart(night, width - _LABEL_WIDTH - 4):
        grid.add_row(Text(label, "not bold dim"), line)
    return Panel(grid, title=f"[bold]{_clock(last.at)}", width=width)


def _energy_bar(value: float, total: float, caption: str, colour: str) -> RenderableType:
    row = Table.grid(padding=(0, 1))
    bar = ProgressBar(total or 1, value, width=24, complete_style=colour, finished_style=colour)
    row.add_row(bar, f"{value:.1f} of {total:.1f} kWh {caption}" if total else "")
    return row


def _chart(night: Night, width: int) -> Iterator[tuple[str, Text]]:
    """Yields the label and the line of each row in the chart of the night so far."""
    columns: list[list[Sample]] = [[] for _ in range(width)]
    for sample in night.samples:
        columns[int((sample.at - night.start) / NIGHT_S * width)].append(sample)

    def typical(value: Callable[[Sample], float]) -> list[float]:
        return [median_low(map(value, column)) if column else 0.0 for column in columns]

    eighths = [round(power_w / _FULL_W * _CHART_ROWS * 8) for power_w in typical(lambda sample: sample.car_w)]
    for row in reversed(range(_CHART_ROWS)):
        bars = "".join(" ▁▂▃▄▅▆▇█"[max(0, min(8, height - 8 * row))] for height in eighths)
        yield {_CHART_ROWS - 1: "11 kW", 0: "car"}.get(row, ""), Text(bars, "cyan")
    for name, colour in _COLOURS.items():
        yield name, Text("".join(_mark(column, name) for column in columns), colour)
    yield (
        "limit",
        Text("".join("━" if on else " " for on in typical(lambda sample: sample.limit_w is not None)), "red"),
    )
    axis = ""
    for hours in range(0, 13, 2 if width > 45 else 4):
        at = night.start + 1800 + hours * 3600
        axis = axis.ljust(int((at - night.start) / NIGHT_S * width)) + _clock(at)
    yield "", Text(axis, "dim")


def _mark(column: list[Sample], name: str) -> str:
    """Returns a load's mark: solid with power, thin with power at times, and dotted while it waits."""
    if any(sample.states[name] == "waiting" for sample in column):
        return "·"
    drawing = [sample.powers_w[name] > 30 for sample in column]
    return " " if not any(drawing) else "━" if all(drawing) else "─"


def _clock(at: float) -> str:
    return datetime.fromtimestamp(at, ZONE).strftime("%H:%M")
