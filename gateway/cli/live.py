"""The daemon, and the commands that talk to it."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from gateway import control, logs
from gateway.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    print_json,
    print_table,
    run_until_stopped,
)
from gateway.clock import Clock
from gateway.config.load import load_config
from gateway.control import Json
from gateway.errors import BadInputError
from gateway.targets import TargetRequest


def run(
    config: ConfigOption = DEFAULT_CONFIG,
    json: Annotated[bool, typer.Option("--json", help="Log in JSON.")] = False,
) -> None:
    """Run the daemon until it is told to stop."""
    from gateway.service import Service, run_service  # the other commands start faster without it

    settings = load_config(config)
    logs.configure(json=json)
    run_until_stopped(run_service(config, settings, Clock()), Service.reload)


def status(config: ConfigOption = DEFAULT_CONFIG, json: JsonOption = False) -> None:
    """Show what the running daemon is doing, and why."""
    answer = control.ask(load_config(config).state_dir, {"command": "status"})
    if json:
        print_json(answer)
        return
    limit_w, contract, link = answer["limit_w"], answer["contract"], answer["operator"]
    until = (
        f"until {_short(answer['limit_until'])}" if answer["limit_until"] else f"while {answer['contact']}"
    )
    rows = [("Limit", "none" if limit_w is None else f"{limit_w / 1000:g} kW {until}")]
    if (meter := answer["meter"]) and meter["problem"]:
        rows.append(("Meter", f"silent: {meter['problem']}"))
    elif meter:
        currents = " / ".join(f"{amps:.1f} A" for amps in meter["currents_a"])
        rows.append(("Meter", f"{meter['power_w'] / 1000:.2f} kW; {currents}".rstrip("; ")))
    if contract["budget_kwh"] is not None:
        used = f"{contract['used_kwh']:.1f} of {contract['budget_kwh']:.1f} kWh of reductions used"
        rows.append(("Contract", f"{used}; breaches: {contract['breaches']}"))
    if link:
        connection = (
            "connected" if link["connected"] else f"not connected ({link['problem'] or 'connecting'})"
        )
        rows.append(("Operator", f"{connection}; messages dropped: {link['dropped']}"))
    if answer["journal_problem"]:
        rows.append(("Journal", f"cannot be written: {answer['journal_problem']}"))
    print_table([*rows, *(row for name, load in answer["loads"].items() for row in _load_rows(name, load))])


def charge(
    name: Annotated[str, typer.Argument(help="The charger, as named under 'loads'.")],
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
    state_dir = load_config(config).state_dir
    if energy is None and by is None:
        raise BadInputError("give --energy, --by or both, like: --energy '30 kWh' --by 07:00")
    _tell(state_dir, "charge", name, json, **asdict(TargetRequest(energy, by, level, battery)))


def request(
    name: Annotated[str, typer.Argument(help="The appliance, as named under 'loads'.")],
    config: ConfigOption = DEFAULT_CONFIG,
    json: JsonOption = False,
) -> None:
    """Ask for an appliance's start beforehand, as its button does."""
    _tell(load_config(config).state_dir, "request", name, json)


def run_now(
    name: Annotated[str, typer.Argument(help="The load, as named under 'loads'.")],
    duration: Annotated[str, typer.Option("--for", help="For a heater; 0s ends it.")] = "2h",
    config: ConfigOption = DEFAULT_CONFIG,
    json: JsonOption = False,
) -> None:
    """Take a load out of admission, DDLS and PDR. Limits still hold."""
    _tell(load_config(config).state_dir, "run-now", name, json, **{"for": duration})


def _tell(state_dir: Path, command: str, name: str, json: bool, **words: str | None) -> None:
    answer = control.ask(state_dir, {"command": command, "name": name, **words})
    if json:
        print_json(answer)
    else:
        print_table(_load_rows(name, answer))


def _load_rows(name: str, load: Json) -> list[tuple[str, str]]:
    lines = [
        load["state"].replace("_", " ") + (f", {load['power_w'] / 1000:.1f} kW" if load["power_w"] else "")
    ]
    if load.get("wanted_kwh") is not None:
        lines[0] += f"; {load['delivered_kwh'] or 0:.1f} of {load['wanted_kwh']:.1f} kWh"
        lines[0] += f", due {_short(load['deadline'])}"
    lines += [*load["reason"].split("; "), *([f"warning: {load['warning']}"] if load.get("warning") else [])]
    return [(name if index == 0 else "", line) for index, line in enumerate(lines)]


def _short(iso_time: str) -> str:
    return iso_time[:16].replace("T", " ")
