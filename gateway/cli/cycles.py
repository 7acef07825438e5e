"""The `cycles` command."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from datetime import UTC
from pathlib import Path
from typing import Annotated, Literal

import typer

from gateway.base import units
from gateway.cli.common import JsonOption, flag_value, print_json, print_notes, print_table
from gateway.config.switched import APPLIANCE_KINDS
from gateway.core.switched.cycles import LEAST_CYCLE_WH, Cycle, Detection, Detector, feed, finished
from gateway.frontends.control_socket import Json
from gateway.tables.numbers import Decimal
from gateway.tables.powerlog import Sample, read_power_log
from gateway.tables.times import DateOrder


def cycles(
    file: Annotated[Path, typer.Argument(help="CSV with a time and a power in each row.")],
    kind: Literal["washing_machine", "dishwasher", "dryer"] = "washing_machine",
    above: Annotated[
        str | None, typer.Option(help="The least power that counts as running, like '30 W'.")
    ] = None,
    rest: Annotated[str | None, typer.Option(help="The longest rest within a cycle, like 30min.")] = None,
    column: Annotated[str | None, typer.Option(help="The power's heading, or its number from 1.")] = None,
    date_order: Annotated[DateOrder | None, typer.Option(help="How to read 01/02/2030.")] = None,
    decimal: Annotated[Decimal | None, typer.Option(help="Which mark is the decimal one in 1.980.")] = None,
    config: Annotated[Path | None, typer.Option(hidden=True)] = None,
    json: JsonOption = False,
) -> None:
    """Show the cycles that the detector finds in a plug's power log. Needs no config."""
    detection = Detection(
        max(1.0, flag_value("--above", units.power_w, above)) if above else Detection().active_w,
        flag_value("--rest", units.duration_s, rest) if rest else APPLIANCE_KINDS[kind][2],
        has_crease_guard=kind == "dryer",
    )
    notes: list[str] = []
    found = list(find_cycles(read_power_log(file, column, date_order, decimal, notes), detection))
    print_notes(notes)
    if json:
        print_json({"cycles": found, "notes": notes})
    elif found:
        rows = [(one["start"], one["end"], f"{one['energy_kwh']:.3f}", one["peak_w"]) for one in found]
        print_table([("Start", "End", "kWh", "Peak W"), *rows])
    else:
        print("No cycle found")


def detect_cycles(samples: Sequence[Sample], detection: Detection) -> Iterator[Cycle]:
    """Runs the gateway's own detector over a log, and returns the cycles that it finds."""
    detector = Detector()
    ended = []
    for sample in samples:
        detector, cycle = feed(detector, detection, _seconds(sample), sample[1])
        ended.append(cycle)
    return (cycle for cycle in (*ended, finished(detector)) if cycle and cycle.energy_wh >= LEAST_CYCLE_WH)


def find_cycles(samples: Sequence[Sample], detection: Detection) -> Iterator[Json]:
    """Yields each cycle as JSON, with its times as the log has them."""
    for cycle in detect_cycles(samples, detection):
        start, end = (
            samples[bisect_left(samples, at, key=_seconds)][0].isoformat() for at in (cycle.start, cycle.end)
        )
        yield {
            "start": start,
            "end": end,
            "energy_kwh": round(cycle.energy_wh / 1000, 4),
            "peak_w": round(cycle.peak_w),
        }


def _seconds(sample: Sample) -> float:
    return (sample[0] if sample[0].tzinfo else sample[0].replace(tzinfo=UTC)).timestamp()
