"""The `energy-gateway` command."""

import typer

from gateway.cli import commission, cycles, init, live, password, records, replay
from gateway.cli.common import new_app, run_app


def build_app() -> typer.Typer:
    app = new_app("Charges a car by its deadline while obeying the grid operator's limits.")
    for command in (
        live.run,
        records.check,
        live.status,
        live.charge,
        live.usual,
        live.policy,
        live.request,
        live.run_now,
        live.opt_out,
        live.resume,
        replay.replay,
        cycles.cycles,
        records.history,
        init.init,
        password.password,
        commission.probe,
        commission.doctor,
    ):
        app.command()(command)
    return app


def main() -> None:
    run_app(build_app())
