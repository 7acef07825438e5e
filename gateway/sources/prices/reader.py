"""Reads a price file for the daemon, as a process of its own: JSON in its argument, and JSON out.

A thread would hold the interpreter's lock against the control loop, and leave its memory behind.
"""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from gateway.base.errors import BadInputError
from gateway.base.textfile import read_text
from gateway.core.model.localtime import iso
from gateway.sources.prices.files import PriceFormat, parse_stretches
from gateway.sources.prices.stretches import MAX_STRETCHES, within
from gateway.tables.errors import AmbiguousError, BadRowsError

# These keep the reader within the service's share of memory.
MAX_BYTES = 8 * 1024 * 1024
MAX_LINES = 40_000
_MAX_LINE_LENGTH = 10_000


def answer_to(request: dict[str, Any]) -> dict[str, object]:
    """Reads the file that the request names, and returns its prices within the request's horizon."""
    path = Path(request["path"])
    zone = ZoneInfo(request["zone"])
    notes: list[str] = []
    text = read_text(path, MAX_BYTES)
    if text.count("\n") > MAX_LINES or max(map(len, text.split("\n"))) > _MAX_LINE_LENGTH:
        raise BadInputError(
            f"{path}: more than {MAX_LINES} lines, or {_MAX_LINE_LENGTH} characters in one: remove old rows"
        )
    price_format = PriceFormat(request["date_order"], request["decimal"], request["unit"])
    whole = parse_stretches(path, text, request["column"], zone, notes, price_format)
    stretches = within(whole, *request["horizon"])
    if len(stretches) > MAX_STRETCHES:
        raise BadInputError(f"{path}: its steps are too fine: use 5 minutes or more")
    return {
        "stretches": stretches,
        "notes": notes,
        "covers": f"{path} has prices from {iso(whole[0][0], zone)} until {iso(whole[-1][1], zone)}",
        "ends_in_mid_line": not text.endswith("\n"),
    }


def main() -> None:
    with suppress(OSError):
        os.nice(19)
    try:
        answer = answer_to(json.loads(sys.argv[1]))
    except AmbiguousError as error:
        answer = {"problem": error.for_config}
    except BadRowsError as error:
        answer = {"problem": error.problems[0]}
    except BadInputError as error:
        answer = {"problem": str(error)}
    json.dump(answer, sys.stdout)


if __name__ == "__main__":
    main()
