"""The `password` command."""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from gateway.base import passwords
from gateway.base.document import read_document
from gateway.base.errors import BadInputError, FailureError
from gateway.base.fields import parse
from gateway.cli.common import DEFAULT_CONFIG, ConfigOption
from gateway.config.web import WebSection


def password(
    config: ConfigOption = DEFAULT_CONFIG,
    file: Annotated[
        Path | None, typer.Option(help="Write the hash here, in place of the config's web.password_file.")
    ] = None,
) -> None:
    """Set the page's password, from a prompt or from standard input. Only its hash is stored."""
    path = file or _configured_file(config)
    if path.exists() and (not path.is_file() or (config.exists() and path.samefile(config))):
        raise BadInputError(f"{path} cannot hold the password: choose a file of its own")
    chosen = _read_password()
    if not (passwords.SHORTEST <= len(chosen) <= passwords.LONGEST and chosen.isprintable()):
        raise BadInputError(
            f"a password has {passwords.SHORTEST} to {passwords.LONGEST} printable characters, in UTF-8"
        )
    if chosen != chosen.strip():
        raise BadInputError("a password cannot begin or end with a space")
    try:
        _replace_atomically(path.resolve(), passwords.hash_password(chosen) + "\n")
    except OSError as error:
        raise FailureError(f"{path} cannot be written: {error.strerror}") from None
    print(f"Wrote the password's hash to {path}. Restart the gateway to use it; that ends every login.")


def _configured_file(config: Path) -> Path:
    document = read_document(config)
    section = parse(document, ("web",), WebSection, document.root.get("web"))
    document.raise_problems()
    if section is None or section.password_file is None:
        raise BadInputError(
            f"{config}: first add 'password_file: credentials/web-password' under 'web:', or give --file"
        )
    return document.beside(section.password_file)


def _read_password() -> str:
    if sys.stdin.isatty():
        return str(typer.prompt("New password", hide_input=True, confirmation_prompt=True))
    line = sys.stdin.buffer.readline(4 * passwords.LONGEST + 3)
    return line.decode(errors="surrogateescape").rstrip("\r\n")


def _replace_atomically(path: Path, text: str) -> None:
    """Writes the file whole or not at all.

    Only its owner may read a new one; an old one keeps its readers.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "w") as draft:
            with suppress(FileNotFoundError, PermissionError):
                old = path.stat()
                os.fchown(descriptor, old.st_uid, old.st_gid)
                os.fchmod(descriptor, old.st_mode & 0o640)
            draft.write(text)
            draft.flush()
            os.fsync(descriptor)
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)
