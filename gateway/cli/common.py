"""What the commands of `energy-gateway` and `dso-sim` share: options, output, exit status, signals."""

import asyncio
import codecs
import io
import json
import signal
import sys
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager, AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, TextIO, TypeVar

import typer

from gateway.base import systemd
from gateway.base.errors import BadInputError, FailureError

DEFAULT_CONFIG = Path("/etc/energy-gateway/config.yaml")

ConfigOption = Annotated[
    Path, typer.Option("--config", envvar="ENERGY_GATEWAY_CONFIG", help="The house's YAML file.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]

Parsed = TypeVar("Parsed")
Item = TypeVar("Item")
Service = TypeVar("Service")


def new_app(summary: str) -> typer.Typer:
    return typer.Typer(
        help=summary,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


def run_app(app: typer.Typer) -> None:
    """Runs the program. On bad input it exits with 2, and on a failure with 1, naming the cause."""
    _make_printing_safe()
    try:
        app()
    except (BadInputError, FailureError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, BadInputError) else 1)


def _make_printing_safe() -> None:
    """Lets stdout take any character, whatever the locale. Python does that for stderr already.

    A file or a pipe gets UTF-8, like the files that the programs write themselves, so that CSV loses nothing.
    A terminal keeps its encoding, and shows an escape for each character that it lacks.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        codecs.register_error("gateway.escape", _escape_character)
        encoding = sys.stdout.encoding if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="gateway.escape")


def _escape_character(error: UnicodeError) -> tuple[bytes, int]:
    """Returns what to print for the first character that cannot be encoded, and where to go on."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    # Python keeps a byte of a file name that it could not decode as one of these. It goes out as it came in.
    is_raw_byte = "\udc80" <= character <= "\udcff"
    return character.encode(
        "ascii", "surrogateescape" if is_raw_byte else "backslashreplace"
    ), error.start + 1


def flag_value(flag: str, parse: Callable[[str], Parsed], text: str) -> Parsed:
    """Returns the parsed value of an option. Raises BadInputError, naming the option."""
    try:
        return parse(text)
    except ValueError as error:
        raise BadInputError(f"{flag}: {error}") from None


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_table(rows: Iterable[Sequence[object]]) -> None:
    cells = [["-" if cell is None else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def with_progress(
    items: Iterable[Item], label: str, total: int, even_in_a_log: bool = False
) -> Iterable[Item]:
    from rich.console import Console  # the daemon has no use for these
    from rich.progress import track

    console = Console(stderr=True)
    return track(items, label, total, console=console, disable=not (console.is_terminal or even_in_a_log))


def output_file(
    flag: str, path: Path | None, inputs: Iterable[Path | None]
) -> AbstractContextManager[TextIO | None]:
    """Checks the path and opens it for writing. With no path, the block gets None."""
    if path is None:
        return nullcontext()
    check_output(flag, path, inputs)
    return path.open("w", encoding="utf-8")


def check_output(flag: str, path: Path, inputs: Iterable[Path | None]) -> None:
    """Raises BadInputError if the path cannot be written, or is one of the inputs.

    It leaves the file's content alone, so it can be called before the work is done.
    """
    existed = path.exists()
    if path.is_file() and any(source and source.exists() and path.samefile(source) for source in inputs):
        raise BadInputError(f"{flag}: {path} is one of the inputs, and would be overwritten")
    try:
        if not path.is_fifo():
            path.open("a").close()
    except OSError as error:
        raise BadInputError(f"{flag}: {path} cannot be written: {error.strerror}") from None
    if not existed:
        path.resolve().unlink()


def run_until_stopped(
    service: AbstractAsyncContextManager[Service], reload: Callable[[Service], Awaitable[None]] | None = None
) -> None:
    """Runs the service until SIGTERM or SIGINT. SIGHUP calls `reload` if it can, and else stops it too."""
    # In a terminal, SIGHUP means that the terminal is gone.
    on_hangup = None if sys.stderr.isatty() else reload

    async def serve() -> None:
        signals: asyncio.Queue[int] = asyncio.Queue()
        handled = [signal.SIGTERM, signal.SIGINT]
        # Under nohup, SIGHUP is ignored, and must not begin to stop the program.
        if on_hangup or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            handled.append(signal.SIGHUP)
        for number in handled:
            asyncio.get_running_loop().add_signal_handler(number, signals.put_nowait, number)
        async with service as running:
            systemd.notify("READY=1")
            while await signals.get() == signal.SIGHUP and on_hangup:
                await on_hangup(running)
            systemd.notify("STOPPING=1")

    asyncio.run(serve())
