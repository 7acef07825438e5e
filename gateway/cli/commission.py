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
    from gateway.devices.modbus.diagnosis import unit_of

    settings, names = load_config(config), names or []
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
        found = asyncio.run(_findings(settings, names, click or bool(current), current, duration))
    if json:
        print_json({"ok": all(one["ok"] for one in found), "devices": found})
    else:
        for one in found:
            print(f"{one['name']}: {one['device']}")
            rows = [(f"  {key}", _plain(value, unit_of(key))) for key, value in one["values"].items()]
            rows += [("  PROBLEM", one["problem"])] if one["problem"] else [("  ok", "")] * (not rows)
            print_table([*rows, *(("  hint", hint) for hint in one["hints"] if hint)])
    if failed := [one["name"] for one in found if not one["ok"]]:
        raise FailureError(f"not in order: {', '.join(failed)}")


async def _findings(
    settings: Config, names: list[str], is_trial: bool, current: str | None, duration: str
) -> list[Json]:
    from gateway.commissioning import probe
    from gateway.commissioning.trial import checked_trial

    clock, lasts_s = Clock(), flag_value("--for", units.duration_s, duration)
    trial = checked_trial(settings, names[0], current, duration, clock.now()) if is_trial else None
    try:
        if trial:
            control_socket.ask(
                settings.state_dir,
                {"command": "try", "name": trial.name, "current": current, "for": duration},
            )
            await asyncio.sleep(0.9 * lasts_s)
        found = control_socket.ask(settings.state_dir, {"command": "probe"})["devices"]
        return [one for one in found if not names or one["name"] in names]
    except NotRunningError:
        pass
    shown = []
    if trial:
        with sole_use(settings.state_dir, "energy-gateway"):
            shown = await probe.run_trial(settings, trial, lasts_s)
    return probe.as_json(shown or await probe.probe(settings, names, lasts_s))


def _plain(value: object, unit: str) -> str:
    if isinstance(value, float):
        return f"{value / 1000:.3f} kWh" if unit == "Wh" else f"{round(value, 2):.10g} {unit}".rstrip()
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "no reading" if value is None else str(value)


def doctor(config: ConfigOption = DEFAULT_CONFIG, json: JsonOption = False) -> None:
    """Check the host: clock, permissions, serial ports, GPIO, brokers and certificates."""
    from gateway.commissioning.doctor import Verdict, examine

    settings, told = load_config(config), []
    try:
        status = control_socket.ask(settings.state_dir, {"command": "status"})
        told.append(Verdict("daemon", "ok", "it is running"))
        if link := status["operator"]:
            detail = "the daemon is connected" if link["connected"] else link["problem"] or "connecting"
            told.append(Verdict("operator broker", "ok" if link["connected"] else "failed", detail))
    except NotRunningError:
        status = None
    except FailureError as error:
        status, told = {}, [Verdict("daemon", "failed", str(error))]
    logs.configure()
    verdicts = [*asyncio.run(examine(settings, is_running=status is not None)), *told]
    failed = dict.fromkeys(one.check for one in verdicts if one.result == "failed")
    if json:
        print_json({"ok": not failed, "checks": [asdict(one) for one in verdicts]})
    else:
        print_table(
            (one.result if one.result == "ok" else one.result.upper(), one.check, one.detail)
            for one in verdicts
        )
    if failed:
        raise FailureError(f"not in order: {', '.join(failed)}")
