"""The `energy-gateway` command."""

import sys
from importlib import import_module

import typer

from gateway.cli.common import new_app, run_app

# Each command's module in this package and its function, in the order of `--help`.
_COMMANDS = (
    ("live", "run"),
    ("records", "check"),
    ("live", "status"),
    ("live", "charge"),
    ("live", "usual"),
    ("live", "policy"),
    ("live", "request"),
    ("live", "run_now"),
    ("live", "opt_out"),
    ("live", "resume"),
    ("replay", "replay"),
    ("cycles", "cycles"),
    ("records", "history"),
    ("init", "init"),
    ("password", "password"),
    ("commission", "probe"),
    ("commission", "doctor"),
)


def build_app(only_module: str | None = None) -> typer.Typer:
    app = new_app("Charges a car by its deadline while obeying the grid operator's limits.")
    for module, function in _COMMANDS:
        if only_module in (None, module):
            app.command()(getattr(import_module(f"{__name__}.{module}"), function))
    return app


def main() -> None:
    # The daemon would keep the other commands in memory for as long as it runs.
    run_app(build_app("live" if sys.argv[1:2] == ["run"] else None))
