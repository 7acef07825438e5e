"""The commands that read the config and the journal."""

import sys
from typing import Annotated, Literal

import typer

from gateway.base import units
from gateway.base.clock import Clock
from gateway.base.errors import BadInputError
from gateway.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, flag_value, print_json, print_table
from gateway.config.load import load_config
from gateway.journal.history import TIME_COLUMNS, read_history
from gateway.tables.writing import write_csv

TableName = Literal["limits", "breaches", "charges", "decisions"]


def check(config: ConfigOption = DEFAULT_CONFIG, json: JsonOption = False) -> None:
    """Check the config file, touching no device."""
    try:
        settings = load_config(config)
        if settings.faults:
            raise BadInputError("\n".join(settings.faults))
    except BadInputError as error:
        if json:
            print_json({"ok": False, "errors": str(error).splitlines(), "notes": []})
        raise
    loads = settings.load_names
    if json:
        print_json({"ok": True, "errors": [], "notes": settings.notes, "loads": loads})
        return
    for note in settings.notes:
        print(f"note: {note}")
    print(f"{config} is valid; it controls {', '.join(loads) or 'nothing'}")


def history(
    since: Annotated[
        str | None, typer.Option(help="How far back, like 7d. Default: all that is kept.")
    ] = None,
    as_csv: Annotated[TableName | None, typer.Option("--csv", help="Print this table as CSV.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    json: JsonOption = False,
) -> None:
    """Export the journal: limits, breaches, charges and decisions."""
    settings = load_config(config)
    oldest = Clock().now() - flag_value("--since", units.duration_s, since) if since else 0.0
    if json and as_csv:
        raise BadInputError("give either --json or --csv")
    tables, columns = read_history(settings.state_dir, oldest, settings.home.zone, as_csv)
    if json:
        print_json(tables)
    elif as_csv:
        write_csv(sys.stdout, [columns[as_csv], *(row.values() for row in tables[as_csv])])
    else:
        for name, rows in tables.items():
            print(f"{name.capitalize()}: {len(rows) or 'none'}")
            if rows:
                print_table(
                    [
                        columns[name],
                        *([_shorten_time(key, value) for key, value in row.items()] for row in rows),
                    ]
                )
            print()


def _shorten_time(column: str, value: object) -> object:
    return str(value)[:19].replace("T", " ") if column in TIME_COLUMNS and value else value
