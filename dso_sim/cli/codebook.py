"""The `plan codebook` command."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC
from math import ceil, log2
from pathlib import Path
from typing import Annotated, Literal

import typer

from dso_sim.cli.options import require_sim_extra
from gateway.base import units
from gateway.base.errors import BadInputError
from gateway.cli.common import JsonOption, flag_value, print_json, print_notes, print_table
from gateway.cli.cycles import detect_cycles
from gateway.cli.replay import column_headings
from gateway.config.switched import APPLIANCE_KINDS
from gateway.core.programs.tickets import Demand, resampled
from gateway.core.switched.cycles import BIN_S, Detection
from gateway.protocol.programs import MAX_CODE_STEPS, MAX_QUEUES
from gateway.replay.files import Spelling, read_charges
from gateway.tables.numbers import Decimal
from gateway.tables.powerlog import read_power_log
from gateway.tables.times import DateOrder


def codebook(
    logs: Annotated[list[Path] | None, typer.Argument(help="Plugs' power logs, or folders of them.")] = None,
    charges: Annotated[Path | None, typer.Option(help="CSV with plug_in, deadline, energy_kwh.")] = None,
    size: Annotated[int, typer.Option(min=1, max=MAX_QUEUES, help="The number of codes.")] = 8,
    step: str = "15min",
    power: Annotated[str, typer.Option(help="At which the cars charge.")] = "11 kW",
    per_hour: Annotated[
        float, typer.Option(min=0, max=1e6, help="Arrivals, to share among the queues.")
    ] = 100,
    kind: Annotated[
        Literal["washing_machine", "dishwasher", "dryer"],
        typer.Option(help="Unless a log's folder is named so."),
    ] = "washing_machine",
    column: Annotated[str | None, typer.Option(help="The power's heading in the logs.")] = None,
    columns: Annotated[list[str] | None, typer.Option(help="The charges' headings, as for replay.")] = None,
    date_order: Annotated[DateOrder | None, typer.Option(help="How to read 01/02/2030.")] = None,
    decimal: Annotated[Decimal | None, typer.Option(help="Which mark is the decimal one in 4.140.")] = None,
    json: JsonOption = False,
) -> None:
    """Fit a DDLS codebook to power logs or charges, and show its distortion against its size."""
    require_sim_extra()
    from dso_sim.studies.codebook import fit_codebooks

    step_s = flag_value("--step", units.duration_s, step)
    power_w = flag_value("--power", units.power_w, power)
    if not 60 <= step_s <= 6 * 3600 or not 100 <= power_w <= 1e6:
        raise BadInputError("--step must be from 1min to 6h, and --power from 100 W to 1000 kW")
    spelling = Spelling(UTC, date_order=date_order, decimal=decimal)
    demands: list[Demand] = []
    notes: list[str] = []
    for log in _log_files(logs or []):
        demands += _cycles_as_demands(log, kind, column, spelling, notes)
    if charges:
        spelling = replace(spelling, columns=column_headings(columns or []))
        demands += _charges_as_demands(charges, power_w, spelling, notes)
    print_notes(notes)
    if not demands:
        raise BadInputError("there is nothing to fit: give power logs that hold a cycle, or --charges")
    if (steps := ceil(max(one.duration_s for one in demands) / step_s)) > MAX_CODE_STEPS:
        raise BadInputError(
            f"--step: the longest load takes {steps} steps, and a code has {MAX_CODE_STEPS} at most"
        )
    fitted = list(fit_codebooks([resampled(one, step_s) for one in demands], size))
    sizes = [
        {"size": len(fit.shares), "bits": log2(len(fit.shares)), "distortion_pct": 100 * fit.distortion}
        for fit in fitted
    ]
    queues = list(zip(fitted[-1].codes_w, fitted[-1].shares, strict=True))
    if json:
        codes = [{"profile_w": code, "share": share} for code, share in queues]
        print_json({"loads": len(demands), "step_s": step_s, "sizes": sizes, "codes": codes, "notes": notes})
        return
    print(f"# Fitted to {len(demands)} loads. The distortion is the squared error over the squared power.")
    print_table(
        [
            ("# Size", "Bits", "Distortion, %"),
            *((f"# {one['size']}", f"{one['bits']:.1f}", f"{one['distortion_pct']:.2f}") for one in sizes),
        ]
    )
    print(f"step: {step_s / 60:g}min\nqueues:")
    for code, share in queues:
        profile = ", ".join(f"{power_w:.0f} W" for power_w in code)
        print(f"  - {{arrivals_per_hour: {per_hour * share:.3f}, profile: [{profile}]}}")


def _cycles_as_demands(
    log: Path, kind: str, column: str | None, spelling: Spelling, notes: list[str]
) -> list[Demand]:
    """Returns the power profile of each cycle in a log. A folder named for an appliance overrides `kind`."""
    if log.parent.name in APPLIANCE_KINDS:
        kind = log.parent.name
    detection = Detection(rest_s=APPLIANCE_KINDS[kind][2], has_crease_guard=kind == "dryer")
    samples = read_power_log(log, column, spelling.date_order, spelling.decimal, notes)
    cycles = list(detect_cycles(samples, detection))
    if not cycles:
        notes.append(f"{log}: no cycle found")
    return [Demand(BIN_S, tuple(wh * 3600 / BIN_S for wh in cycle.bins_wh)) for cycle in cycles]


def _charges_as_demands(path: Path, power_w: float, spelling: Spelling, notes: list[str]) -> list[Demand]:
    """Returns each recorded charge as one block at `power_w`."""
    usable, unusable = read_charges(path, spelling, notes)
    if unusable:
        notes.append(f"{path}: {len(unusable)} rows are unusable, and left out")
    return [
        Demand(3600 * charge.energy_wh / power_w, (power_w,)) for charge in usable if charge.energy_wh >= 1
    ]


def _log_files(paths: list[Path]) -> Iterator[Path]:
    """Yields each file that is named, and the tables in each folder that is."""
    for path in paths:
        if path.is_dir():
            yield from sorted(
                file for file in path.rglob("*") if file.suffix.lower() in (".csv", ".tsv", ".txt")
            )
        else:
            yield path
