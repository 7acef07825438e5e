"""The `study` command."""

from pathlib import Path
from typing import Annotated

import typer

from dso_sim.cli.options import (
    RunsOption,
    SeedOption,
    SetOption,
    SourceArgument,
    overrides,
    require_sim_extra,
)
from gateway.base.errors import BadInputError
from gateway.cli.common import JsonOption, check_output, print_json, print_notes, print_table, with_progress


def study(
    source: SourceArgument,
    settings: SetOption = None,
    runs: RunsOption = None,
    seed: SeedOption = None,
    report: Annotated[Path | None, typer.Option(help="Write a report with plots to this HTML file.")] = None,
    csv: Annotated[Path | None, typer.Option(help="Write each run's figures to this file.")] = None,
    curves: Annotated[Path | None, typer.Option(help="Write the plots' lines to this CSV file.")] = None,
    jobs: Annotated[int, typer.Option(min=1, max=1024, help="Processes to share the runs.")] = 1,
    template: Annotated[bool, typer.Option("--template", help="Print the study's file, to copy.")] = False,
    json: JsonOption = False,
) -> None:
    """Simulate a programme: qbap, threshold, admission, ddls or pdr."""
    require_sim_extra()
    from dso_sim.studies import summary
    from dso_sim.studies.scenario import built_in, load_scenario, read_keys
    from dso_sim.studies.workers import batches, run_batches

    if template:
        print(built_in(read_keys(source, {})[1].study).read_text("utf-8"), end="")
        return
    scenario = load_scenario(source, overrides(settings, runs, seed))
    outputs = {
        flag: path for flag, path in (("--report", report), ("--csv", csv), ("--curves", curves)) if path
    }
    for flag, path in outputs.items():
        check_output(flag, path, scenario.inputs)
    if len({path.resolve() for path in outputs.values()}) < len(outputs):
        raise BadInputError(f"{', '.join(outputs)}: give each a file of its own")
    print_notes(scenario.notes)
    count = scenario.keys.runs
    model = scenario.study
    work = dict(enumerate(batches(scenario, with_curves=bool(report or curves))))
    done = dict(with_progress(run_batches(work, jobs), "Simulating", len(work)))
    results = [run for number in work for run in done[number]]
    estimates = summary.estimates(model.labels, [run.figures for run in results])
    if json:
        print_json(summary.study_json(scenario, estimates))
    else:
        print(f"{model.headline(summary.means(estimates))}\n")
        header = (f"Mean of {count} run{'s' if count > 1 else ''}", "", "95% interval")
        print_table(
            [header, *((model.labels[key], *estimate.texts()) for key, estimate in estimates.items())]
        )
    plots = model.plots(results) if report or curves else []
    if csv:
        with csv.open("w", encoding="utf-8") as file:
            summary.write_runs(file, list(estimates), results)
    if curves:
        with curves.open("w", encoding="utf-8") as file:
            summary.write_curves(file, plots)
    if report:
        from dso_sim.studies.report import html_report

        report.write_text(html_report(scenario, estimates, plots), "utf-8")
