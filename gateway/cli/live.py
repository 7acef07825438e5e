"""The daemon, and the commands that talk to it."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.base import logs
from gateway.base.clock import Clock
from gateway.base.errors import BadInputError, FieldError
from gateway.base.memory import share_one_heap, skip_pydantic_plugins
from gateway.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    print_json,
    print_table,
    run_until_stopped,
)
from gateway.cli.status_text import load_rows, status_rows, usual_rows
from gateway.config.load import load_config
from gateway.frontends import control_socket

_Charger = Annotated[str, typer.Argument(help="The charger, as named under 'loads'.")]
_Load = Annotated[str, typer.Argument(help="The load, as named under 'loads'.")]

# By the code of a refusal, where it helps to name the flags.
_WITH_FLAGS: dict[str | None, str] = {
    "no_energy": "no energy is set yet: add --energy, like --energy '30 kWh' or --energy 80%",
    "no_deadline": "no deadline is set yet: add --by, like --by 07:00",
    "level_needs_energy": "a level or a battery goes with the energy: add --energy, like --energy 80%",
    "percent_needs_level": "a percentage needs the battery's size (--battery) and its level now (--from)",
}


def run(
    config: ConfigOption = DEFAULT_CONFIG,
    json: Annotated[bool, typer.Option("--json", help="Log in JSON.")] = False,
) -> None:
    """Run the daemon until it is told to stop."""
    from gateway.runtime.service import Service, run_service  # the other commands start faster without it

    skip_pydantic_plugins()
    settings = load_config(config)
    if settings.web:
        share_one_heap()
    logs.configure(json=json)
    run_until_stopped(run_service(config, settings, Clock()), Service.reload)


def status(config: ConfigOption = DEFAULT_CONFIG, json: JsonOption = False) -> None:
    """Show what the running daemon is doing, and why."""
    answer = control_socket.ask(load_config(config).state_dir, {"command": "status"})
    if json:
        print_json(answer)
    else:
        print_table(status_rows(answer))


def charge(
    name: _Charger,
    energy: Annotated[
        str | None,
        typer.Option(help="Into the battery in all, like '30 kWh'; or a level, like 80%."),
    ] = None,
    by: Annotated[str | None, typer.Option(help="A time of day, like 07:00, or ISO 8601.")] = None,
    level: Annotated[str | None, typer.Option("--from", help="The battery's level now, like 35%.")] = None,
    battery: Annotated[str | None, typer.Option(help="The battery's size, if not the config's.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    json: JsonOption = False,
) -> None:
    """Set the target for this plug-in, or for the next if no car is there."""
    if energy is None and by is None:
        raise BadInputError("give --energy, --by or both, like: --energy '30 kWh' --by 07:00")
    _tell(config, "charge", name, json, energy=energy, by=by, level=level, battery=battery)


def usual(
    name: _Charger,
    days: Annotated[str, typer.Option(help="When the car leaves, like mon-fri or sat,sun.")] = "mon-sun",
    energy: Annotated[
        str | None, typer.Option(help="Like '20 kWh' or 80%; 'none' for no trip; 'default' for the config's.")
    ] = None,
    by: Annotated[str | None, typer.Option(help="A time of day, like 07:00.")] = None,
    level: Annotated[str | None, typer.Option("--from", help="The level at plug-in, like 35%.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    json: JsonOption = False,
) -> None:
    """Set the target that each plug-in starts with, by weekday."""
    if energy is None and by is None:
        raise BadInputError("give --energy, --by or both, like: --days mon-fri --energy '20 kWh' --by 07:00")
    _tell(config, "usual", name, json, days=days, energy=energy, by=by, level=level)


def policy(
    name: _Charger,
    policy: Annotated[str, typer.Argument(help="threshold, fastest, cheapest, solar, or default.")],
    config: ConfigOption = DEFAULT_CONFIG,
    json: JsonOption = False,
) -> None:
    """Choose how a charger uses the time that the deadline leaves."""
    _tell(config, "policy", name, json, policy=policy)


def request(
    name: Annotated[str, typer.Argument(help="The appliance, as named under 'loads'.")],
    config: ConfigOption = DEFAULT_CONFIG,
    json: JsonOption = False,
) -> None:
    """Ask for an appliance's start beforehand, as its button does."""
    _tell(config, "request", name, json)


def run_now(
    name: _Load,
    duration: Annotated[str, typer.Option("--for", help="For a heater; 0s ends it.")] = "2h",
    config: ConfigOption = DEFAULT_CONFIG,
    json: JsonOption = False,
) -> None:
    """Take a load out of admission, DDLS, PDR and waiting. Limits still hold."""
    _tell(config, "run-now", name, json, **{"for": duration})


def opt_out(name: _Load, config: ConfigOption = DEFAULT_CONFIG, json: JsonOption = False) -> None:
    """Take an appliance or a heater out of admission, DDLS and PDR until midnight. Limits still hold."""
    _tell(config, "opt-out", name, json)


def resume(name: _Load, config: ConfigOption = DEFAULT_CONFIG, json: JsonOption = False) -> None:
    """Undo `run-now` or `opt-out`."""
    _tell(config, "resume", name, json)


def _tell(config: Path, command: str, name: str, json: bool, **words: str | None) -> None:
    state_dir = load_config(config).state_dir
    try:
        answer = control_socket.ask(state_dir, {"command": command, "name": name, **words})
    except FieldError as error:
        problem = _WITH_FLAGS.get(error.code, str(error))
        raise BadInputError(f"--for: {problem}" if error.field == "for" else problem) from None
    if json:
        print_json(answer)
    else:
        print_table(usual_rows(answer) if command == "usual" else load_rows(name, answer))
