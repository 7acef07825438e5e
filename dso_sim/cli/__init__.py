"""The `dso-sim` command."""

from dso_sim.cli import commands, series
from gateway.cli.common import new_app, run_app


def main() -> None:
    app = new_app("The grid operator's side: drives gateways over MQTT.")
    for command in (commands.demo, commands.charger, commands.serve, commands.send, series.series):
        app.command()(command)
    run_app(app)
