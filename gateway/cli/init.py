"""The `init` command."""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from gateway.base import units
from gateway.base.document import DocumentError
from gateway.base.errors import BadInputError, FailureError
from gateway.base.fields import checked_identifier, checked_zone
from gateway.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json, print_notes
from gateway.commissioning.template import Answers, first_config
from gateway.config.load import load_config
from gateway.devices.modbus.profile import MeterProfile, Profile, built_in, find_profile
from gateway.mqtt.broker import broker_at

Text = str | None
_ADDRESS = "HOST, HOST:PORT, or a serial port like /dev/ttyUSB0"


def init(
    home_id: Annotated[Text, typer.Option("--id", help="The home's id, from the operator.")] = None,
    timezone: Annotated[Text, typer.Option(help="Default: this host's.")] = None,
    operator: Annotated[Text, typer.Option(help="The operator's broker, like mqtts://HOST.")] = None,
    max_power: Annotated[Text, typer.Option(help="The contract's, like '11.04 kW'.")] = None,
    max_reduction: Annotated[str, typer.Option(help="The contract's, in a day.")] = "3h",
    charger: Annotated[Text, typer.Option(help="Its profile.")] = None,
    address: Annotated[Text, typer.Option(help=f"The charger's: {_ADDRESS}.")] = None,
    phases: Annotated[int, typer.Option(min=1, max=3, help="The charger's.")] = 3,
    max_current: Annotated[str, typer.Option(help="The charger's.")] = "16 A",
    meter: Annotated[Text, typer.Option(help="The grid meter's profile.")] = None,
    meter_address: Annotated[Text, typer.Option(help=f"{_ADDRESS}.")] = None,
    fuse: Annotated[Text, typer.Option(help="The main fuse, like '35 A'.")] = None,
    contact_pin: Annotated[int | None, typer.Option(help="The GPIO pin of a §14a control box.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    json: JsonOption = False,
) -> None:
    """Write a first config. Without --id, it asks a few questions."""
    if config.exists() or config.is_symlink():
        raise BadInputError(f"{config} exists, and is left as it is: move it, or give another --config")
    folder = config.absolute().parent
    if home_id:
        timezone = timezone or _host_zone()
    if home_id is None:
        home_id = _ask("The home's id", checked_identifier, "home-0001")
        timezone = timezone or _ask("Time zone", checked_zone, _host_zone())
        operator = operator or _ask("The operator's broker, like mqtts://HOST", broker_at)
        if max_power is None:
            max_power = _ask("The contract's maximum power, like 11.04 kW", units.power_w)
            if max_power:
                max_reduction = _ask("Its longest reduction in a day", units.duration_s, max_reduction) or ""
        if charger is None:
            print(f"Chargers: {', '.join(built_in(Profile))}", file=sys.stderr)
            charger = _ask("Charger", lambda name: find_profile(name, folder, Profile))
        if charger and not address:
            address = _ask(f"Its address: {_ADDRESS}", str)
            phases = int(_ask("Its phases", _check_phases, str(phases)) or phases)
            max_current = _ask("Its highest current", units.current_a, max_current) or ""
        if meter is None:
            print(f"Meters: {', '.join(built_in(MeterProfile))}", file=sys.stderr)
            meter = _ask("Grid meter", lambda name: find_profile(name, folder, MeterProfile))
        if meter and not meter_address:
            meter_address = _ask(f"Its address: {_ADDRESS}", str)
            fuse = fuse or _ask("The main fuse, like 35 A", units.current_a)
    if bool(charger) != bool(address) or bool(meter) != bool(meter_address) or (fuse and not meter):
        raise BadInputError("--charger goes with --address, and --meter with --meter-address and --fuse")
    answers = Answers(
        home_id or "",
        timezone or "UTC",
        operator,
        max_power,
        max_reduction,
        charger,
        address,
        phases,
        max_current,
        meter,
        meter_address,
        fuse,
        contact_pin,
    )
    notes = _write_if_valid(config, first_config(answers, folder))
    print_notes(notes)
    if json:
        print_json({"config": str(config), "notes": notes})
    else:
        print(
            f"Wrote {config}. Read it through, then run `energy-gateway doctor` and `energy-gateway probe`."
        )


def _write_if_valid(path: Path, text: str) -> list[str]:
    """Checks the config as a draft, then writes it. Returns its notes."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=path.parent, suffix=".yaml") as draft:
            draft.write(text)
            draft.flush()
            try:
                load_config(Path(draft.name))
            except BadInputError as error:
                raise BadInputError(
                    f"{_without_draft(error, Path(draft.name))}\nnothing was written"
                ) from None
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise FailureError(f"cannot write {path}: {error.strerror}; use sudo, or another --config") from None
    return list(load_config(path).notes)


def _without_draft(error: BadInputError, draft: Path) -> str:
    """Returns the error's text without the draft's name and lines, since the user never sees that file."""
    if isinstance(error, DocumentError) and error.path == draft:
        return "\n".join(problem for _, problem in error.problems)
    return str(error)


def _ask(question: str, check: Callable[[str], object], default: str = "") -> str | None:
    """Asks until an answer passes `check`, and returns it. With no default, an empty answer gives None."""
    while True:
        print(f"{question} [{default or 'none'}]: ", end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            raise BadInputError("\nno answer came: give --id, and the rest as flags")
        if (answer := line.strip() or default) in ("", "none") and not default:
            return None
        try:
            check(answer)
        except (ValueError, BadInputError) as error:
            print(error, file=sys.stderr)
        else:
            return answer


def _check_phases(text: str) -> None:
    if text not in ("1", "2", "3"):
        raise ValueError("give 1, 2 or 3")


def _host_zone() -> str:
    return str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2] or "UTC"
