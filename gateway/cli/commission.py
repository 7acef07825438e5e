"""`probe` and `doctor`."""

import asyncio
import os
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from gateway.base import logs, units
from gateway.base.clock import Clock
from gateway.base.errors import BadInputError, FailureError
from gateway.base.fields import suggest
from gateway.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, flag_value, print_json, print_table
from gateway.config.load import load_config
from gateway.config.settings import Config
from gateway.frontends import control_socket
from gateway.frontends.control_socket import Json, NotRunningError
from gateway.journal.database import sole_use


def probe(
    names: Annotated[
        list[str] | None, typer.Argument(help="Loads, `meter` or `contact`. Default: all.")
    ] = None,
    click: Annotated[
        bool, typer.Option("--click", help="Switch the relay or plug named off for a moment.")
    ] = False,
    current: Annotated[str | None, typer.Option(help="Offer this at the charger named, like '6 A'.")] = None,
    duration: Annotated[
        str | None, typer.Option("--for", help="How long to do that, or to listen on MQTT.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    json: JsonOption = False,
) -> None:
    """Read each device and show its values. While the daemon runs, this goes through it."""
    settings = load_config(config)
    names = names or []
    known = [*dict.fromkeys(key.name for key in settings.devices), *(["contact"] if settings.contact else [])]
    for name in set(names) - set(known):
        raise BadInputError(
            f"nothing is named {name!r}: {suggest(name, known) if known else 'there is no device'}"
        )
    if (click or current) and (len(names) != 1 or (click and current)):
        raise BadInputError("name one load, with either --click or --current")
    duration = duration or ("2s" if click else "15s")
    with Path(os.devnull).open("w") as nowhere:
        logs.configure(stream=nowhere)
        found = asyncio.run(_gather_findings(settings, names, click or bool(current), current, duration))
    if json:
        print_json({"ok": all(finding["ok"] for finding in found), "devices": found})
    else:
        for finding in found:
            _print_finding(finding)
    if failed := [finding["name"] for finding in found if not finding["ok"]]:
        raise FailureError(f"not in order: {', '.join(failed)}")


def _print_finding(finding: Json) -> None:
    from gateway.devices.modbus.diagnosis import unit_of

    print(f"{finding['name']}: {finding['device']}")
    rows = [(f"  {key}", _format_value(value, unit_of(key))) for key, value in finding["values"].items()]
    if finding["problem"]:
        rows.append(("  PROBLEM", finding["problem"]))
    elif not rows:
        rows.append(("  ok", ""))
    rows += [("  hint", hint) for hint in finding["hints"] if hint]
    print_table(rows)


async def _gather_findings(
    settings: Config, names: list[str], is_trial: bool, current: str | None, duration: str
) -> list[Json]:
    """Runs the trial, if any, and returns the findings: through the daemon if it runs, else directly."""
    from gateway.commissioning import probe
    from gateway.commissioning.trial import parse_trial

    clock = Clock()
    lasts_s = flag_value("--for", units.duration_s, duration)
    trial = parse_trial(settings, names[0], current, duration, clock.now()) if is_trial else None
    try:
        if trial:
            control_socket.ask(
                settings.state_dir,
                {"command": "try", "name": trial.name, "current": current, "for": duration},
            )
            await asyncio.sleep(0.9 * lasts_s)
        found = control_socket.ask(settings.state_dir, {"command": "probe"})["devices"]
        return [finding for finding in found if not names or finding["name"] in names]
    except NotRunningError:
        pass
    shown = []
    if trial:
        with sole_use(settings.state_dir, "energy-gateway"):
            shown = await probe.run_trial(settings, trial, lasts_s)
    return probe.as_json(shown or await probe.probe(settings, names, lasts_s))


def _format_value(value: object, unit: str) -> str:
    if isinstance(value, float):
        return f"{value / 1000:.3f} kWh" if unit == "Wh" else f"{round(value, 2):.10g} {unit}".rstrip()
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "no reading" if value is None else str(value)


def doctor(config: ConfigOption = DEFAULT_CONFIG, json: JsonOption = False) -> None:
    """Check the host: clock, permissions, serial ports, GPIO, brokers and certificates."""
    from gateway.commissioning.doctor import Verdict, examine

    settings = load_config(config)
    daemon_verdicts = []
    try:
        status = control_socket.ask(settings.state_dir, {"command": "status"})
        daemon_verdicts.append(Verdict("daemon", "ok", "it is running"))
        if link := status["operator"]:
            detail = "the daemon is connected" if link["connected"] else link["problem"] or "connecting"
            daemon_verdicts.append(
                Verdict("operator broker", "ok" if link["connected"] else "failed", detail)
            )
    except NotRunningError:
        status = None
    except FailureError as error:
        status = {}
        daemon_verdicts = [Verdict("daemon", "failed", str(error))]
    logs.configure()
    verdicts = [*asyncio.run(examine(settings, is_running=status is not None)), *daemon_verdicts]
    failed = dict.fromkeys(verdict.check for verdict in verdicts if verdict.result == "failed")
    if json:
        print_json({"ok": not failed, "checks": [asdict(verdict) for verdict in verdicts]})
    else:
        print_table(
            (
                verdict.result if verdict.result == "ok" else verdict.result.upper(),
                verdict.check,
                verdict.detail,
            )
            for verdict in verdicts
        )
    if failed:
        raise FailureError(f"not in order: {', '.join(failed)}")
