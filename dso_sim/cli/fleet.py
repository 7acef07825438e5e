"""The `fleet` command."""

import asyncio
import os
from pathlib import Path
from typing import Annotated

import typer

from dso_sim.cli.options import SeedOption, SetOption, overrides, require_sim_extra
from gateway.base import logs, units
from gateway.base.errors import BadInputError
from gateway.cli.common import JsonOption, flag_value, print_json, print_notes, print_table
from gateway.mqtt.broker import broker_at

_MAX_HOMES = 10_000
_LABELS = {
    "homes": "Homes, each with its own connection",
    "uncontrolled_peak_kw": "Peak with no control, kW",
    "peak_kw": "Peak, kW",
    "peak_reduction_pct": "Peak reduction, %",
    "study_peak_reduction_pct": "The study of the same cars, %",
    "paper_detection_peak_reduction_pct": "The same with the paper's detection, %",
    "limits": "Limits received",
    "breaches": "Breaches of a contract",
    "limits_exceeded": "Decisions above a limit",
    "cars_full": "Cars full",
}


def fleet(
    source: Annotated[
        str, typer.Argument(metavar="[FILE]", help="A qbap study. Default: the built-in one.")
    ] = "qbap",
    homes: Annotated[int | None, typer.Option(min=1, max=_MAX_HOMES, help="Default: 100.")] = None,
    settings: SetOption = None,
    seed: SeedOption = None,
    broker: Annotated[str | None, typer.Option(help="Default: a Mosquitto of its own, on loopback.")] = None,
    real_time: Annotated[
        str | None, typer.Option(help="Run for this long, like 10min, under a `serve` that you have started.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Run real gateway cores on emulated homes under live QBAP, beside the study of the same evening."""
    require_sim_extra()
    from rich.console import Console
    from rich.progress import Progress

    from dso_sim.fleet.evening import play, play_in_real_time
    from dso_sim.studies.qbap import Qbap
    from dso_sim.studies.scenario import load_scenario

    scenario = load_scenario(
        source, {"homes": "100"} | overrides(settings, seed=seed) | ({"homes": str(homes)} if homes else {})
    )
    address = flag_value("--broker", broker_at, broker) if broker else None
    lasts_s = None if real_time is None else flag_value("--real-time", units.duration_s, real_time)
    if not isinstance(scenario.study, Qbap):
        raise BadInputError(f"{source}: the fleet runs a qbap study")
    if scenario.study.keys.homes > _MAX_HOMES:
        raise BadInputError(f"homes: a fleet has {_MAX_HOMES} at most")
    if not 500 <= scenario.study.keys.charger <= 50_000:
        raise BadInputError("charger: a gateway drives chargers from 500 W to 50 kW")
    if lasts_s is not None and address is None:
        raise BadInputError("--real-time: give the --broker that your `dso-sim serve` uses")
    print_notes(scenario.notes)
    console = Console(stderr=True)
    with (
        Path(os.devnull).open("w") as nowhere,
        Progress(console=console, disable=not console.is_terminal) as bar,
    ):
        logs.configure(stream=nowhere)
        task = bar.add_task("Playing", total=1)

        def show(share: float) -> None:
            bar.update(task, completed=share)

        if lasts_s is not None and address:
            outcome = asyncio.run(play_in_real_time(scenario.study, address, lasts_s, show))
        else:
            outcome = asyncio.run(play(scenario.study, address, show))
    if json:
        print_json(outcome)
    else:
        print_table(
            (_LABELS[key], f"{value:.1f}" if isinstance(value, float) else value)
            for key, value in outcome.items()
        )
