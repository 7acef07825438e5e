"""The `dso-sim` command."""

from dso_sim.cli import codebook, commands, fleet, plan, series, study, sweep
from gateway.cli.common import new_app, run_app


def main() -> None:
    app = new_app("The grid operator's side: studies programmes, and drives gateways over MQTT.")
    live = (commands.demo, commands.charger, commands.serve, commands.send, fleet.fleet)
    for command in (*live, study.study, sweep.sweep, sweep.reproduce, series.series):
        app.command()(command)
    plans = new_app("Size a programme: admission, pdr or codebook.")
    for calculation in (plan.admission, plan.pdr, codebook.codebook):
        plans.command()(calculation)
    app.add_typer(plans, name="plan")
    run_app(app)
