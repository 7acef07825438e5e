"""`sweep` and `reproduce`: many studies at once."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dso_sim.cli.options import (
    JobsOption,
    RunsOption,
    SeedOption,
    SetOption,
    SourceArgument,
    overrides,
    require_sim_extra,
)
from gateway.base.errors import BadInputError, FailureError
from gateway.base.fields import suggest
from gateway.cli.common import JsonOption, check_output, print_json, print_notes, print_table, with_progress
from gateway.tables.writing import write_csv

# These need the extra 'sim', so each command imports them only once it has checked for that.
if TYPE_CHECKING:
    from dso_sim.studies.claims import Comparison
    from dso_sim.studies.summary import Estimate


def sweep(
    source: SourceArgument,
    vary: Annotated[
        list[str] | None, typer.Option(help="A key and its values, like quota=5800,6100.")
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="Repeat each point with this many seeds.")] = 1,
    settings: SetOption = None,
    runs: RunsOption = None,
    seed: SeedOption = None,
    out: Annotated[Path | None, typer.Option(help="Write a CSV file, and keep progress beside it.")] = None,
    jobs: JobsOption = None,
    scheduler: Annotated[
        str | None, typer.Option(help="A Dask scheduler, like tcp://127.0.0.1:8786.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Run a study over a grid of values and seeds. With --out, the same command resumes it."""
    require_sim_extra()
    from dso_sim.studies import summary
    from dso_sim.studies.sweep import grid, progress_beside
    from dso_sim.studies.workers import run_batches

    varied = _parse_vary(vary or [])
    points = grid(source, overrides(settings, runs, seed), varied, seeds)
    if out:
        check_output("--out", out, {path for point in points for path in point.scenario.inputs})
    print_notes(dict.fromkeys(note for point in points for note in point.scenario.notes))
    with progress_beside(out) as progress:
        everything = {key: batch for point in points for key, batch in point.batches.items()}
        work = {key: batch for key, batch in everything.items() if key not in progress.done}
        if len(work) < len(everything):
            print_notes([f"resuming: {len(everything) - len(work)} of {len(everything)} batches are done"])
        try:
            for key, made in with_progress(run_batches(work, jobs, scheduler), "Sweeping", len(work)):
                progress.add(key, made)
        except KeyboardInterrupt:
            remedy = "the same command resumes it" if out else "with --out, it could have resumed"
            raise FailureError(f"interrupted: {remedy}") from None
    found = [summary.estimates(point.scenario.study.labels, progress.runs_of(point)) for point in points]
    keys = [
        key
        for key in points[0].scenario.study.labels
        if key not in varied and any(key in one for one in found)
    ]
    places = [{**point.varied, "seed": point.scenario.keys.seed} for point in points]
    if out:
        _write_points(out, keys, places, found)
    if json:
        results = [
            {"set": place} | summary.figures_json(one) for place, one in zip(places, found, strict=True)
        ]
        print_json({"study": points[0].scenario.keys.study, "points": results})
        return
    shown = [key for key in points[0].scenario.study.main_figures if key in keys]
    cells = ([" ".join(one[key].texts()) if key in one else None for key in shown] for one in found)
    print_table(
        [[*places[0], *shown], *([*place.values(), *row] for place, row in zip(places, cells, strict=True))]
    )


def _write_points(
    path: Path,
    keys: list[str],
    places: Sequence[Mapping[str, object]],
    found: Sequence[Mapping[str, "Estimate"]],
) -> None:
    """Writes a CSV row for each point: its varied values and seed, then each figure and its margin."""
    rows: list[list[object]] = [[*places[0], *(name for key in keys for name in (key, f"{key}.ci95"))]]
    for place, estimates in zip(places, found, strict=True):
        row = list(place.values())
        for key in keys:
            estimate = estimates.get(key)
            row += [estimate.mean, estimate.margin] if estimate else [None, None]
        rows.append(row)
    with path.open("w", encoding="utf-8") as file:
        write_csv(file, rows)


def _parse_vary(pairs: list[str]) -> dict[str, list[str]]:
    from dso_sim.studies.scenario import overrides_from

    lists = overrides_from("--vary", pairs)
    varied = {key: [value.strip() for value in values.split(",")] for key, values in lists.items()}
    if len(varied) < len(pairs) or not all(map(all, varied.values())):
        raise BadInputError("--vary: give each key once, with its values, like quota=5800,6100")
    return varied


def reproduce(
    studies: Annotated[list[str] | None, typer.Argument(help="Default: all five.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A tenth of the runs.")] = False,
    jobs: JobsOption = None,
    json: JsonOption = False,
) -> None:
    """Print each paper's figures beside ours, and say where they differ."""
    require_sim_extra()
    from dso_sim.studies import claims, summary
    from dso_sim.studies.scenario import NAMES
    from dso_sim.studies.workers import batches, run_batches

    for name in set(studies or []) - set(NAMES):
        raise BadInputError(f"{name[:64]!r} is not a study: {suggest(name, NAMES)}")
    cases = claims.load_cases(list(dict.fromkeys(studies or NAMES)), quick)
    work = {(case.name, n): batch for case in cases for n, batch in enumerate(batches(case.scenario))}
    made = dict(with_progress(run_batches(work, jobs), "Reproducing", len(work)))
    found = {
        case.name: summary.estimates(
            case.scenario.study.labels,
            [run.figures for key in work if key[0] == case.name for run in made[key]],
        )
        for case in cases
    }
    rows = [row for case in cases for row in claims.compare(case, found)]
    if json:
        print_json({"figures": [asdict(row) for row in rows]})
    else:
        _print_claims(rows, quick)


def _print_claims(rows: list["Comparison"], quick: bool) -> None:
    """Prints a table for each study, with the reasons for its differences as numbered footnotes."""
    from dso_sim.studies.summary import Estimate

    for study, study_rows in groupby(rows, lambda row: row.study):
        table = [[study, "Paper", "Ours", "Reference", ""]]
        footnotes: dict[str, int] = {}
        for scenario, scenario_rows in groupby(study_rows, lambda row: row.scenario):
            table.append([scenario, "", "", "", ""])
            for row in scenario_rows:
                verdict = "agrees" if row.agrees else ""
                if row.why:
                    verdict = f"differs [{footnotes.setdefault(row.why, len(footnotes) + 1)}]"
                reference = row.reference or ""
                if row.tolerance:
                    reference += f" ± {row.tolerance:g}"
                if row.meets_reference is False:
                    reference += " MISSED"
                ours = " ".join(Estimate(row.ours, row.ci95).texts())
                table.append([f"  {row.figure}", row.paper or "", ours, reference, verdict])
        print_table(table)
        print(*(f"[{number}] {why}\n" for why, number in footnotes.items()), sep="")
    met = [row.meets_reference for row in rows if row.meets_reference is not None]
    print(
        f"{sum(met)} of {len(met)} figures are within the tolerance of the reference, a separate "
        "implementation."
    )
    if quick:
        print("The tolerances are for the full number of runs.")
