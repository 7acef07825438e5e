"""The `series` command."""

from pathlib import Path
from statistics import fmean
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from gateway.base.fields import checked_zone
from gateway.cli.common import JsonOption, flag_value, print_json, print_notes, print_table
from gateway.core.model.localtime import iso
from gateway.tables.numbers import Decimal
from gateway.tables.series import read_series
from gateway.tables.times import DateOrder

_MAX_LISTED_GAPS = 20


def series(
    file: Annotated[Path, typer.Argument(help="CSV with a time in each row.")],
    column: Annotated[str, typer.Option(help="A column's name, a unique part of it, or its number from 1.")],
    timezone: Annotated[
        str | None, typer.Option(help="For times with no offset, like Europe/Berlin.")
    ] = None,
    date_order: Annotated[DateOrder | None, typer.Option(help="How to read 01/02/2030.")] = None,
    decimal: Annotated[Decimal | None, typer.Option(help="Which mark is the decimal one in 4.140.")] = None,
    json: JsonOption = False,
) -> None:
    """Show how a time-series file is read."""
    zone = ZoneInfo(flag_value("--timezone", checked_zone, timezone)) if timezone else None
    found = read_series(file, column, zone, date_order, decimal)
    gaps = found.gaps()
    notes = [*found.notes, *map(found.describe_gap, gaps[:_MAX_LISTED_GAPS])]
    if len(gaps) > _MAX_LISTED_GAPS:
        notes.append(f"{file}: and {len(gaps) - _MAX_LISTED_GAPS} more gaps")
    summary = {
        "column": found.heading,
        "points": len(found.values),
        "first": iso(found.times[0], found.zone),
        "last": iso(found.times[-1], found.zone),
        "step_s": found.step_s,
        "min": min(found.values),
        "max": max(found.values),
        "mean": fmean(found.values),
    }
    print_notes(notes)
    if json:
        spans = [{"start": iso(start, found.zone), "end": iso(end, found.zone)} for start, end in gaps]
        print_json(summary | {"gaps": spans, "notes": notes})
    else:
        summary |= {"step_s": found.step_s or "irregular", "gaps": len(gaps)}
        print_table(
            (key, f"{value:.10g}" if isinstance(value, float) else value) for key, value in summary.items()
        )
