"""The `web` section. What is wrong with its values costs the page, never the control of the house."""

import re
from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator

from gateway.base import passwords
from gateway.base.errors import BadInputError
from gateway.base.fields import FileName, Section, key, matching
from gateway.base.textfile import read_text
from gateway.config.sections import credential_path
from gateway.ports.kinds import Context

_LOOPBACK = "127.0.0.1"
_PORT = 8080
_HostName = Annotated[
    str, matching(r"[A-Za-z0-9][A-Za-z0-9._-]{0,252}", "expected a name with no port, like energy.fritz.box")
]
_HostNames = Annotated[
    tuple[_HostName, ...],
    BeforeValidator(
        lambda raw: [raw] if isinstance(raw, str) else raw, json_schema_input_type=str | list[str]
    ),
]


class WebSection(Section):
    listen: str = key(
        f"{_LOOPBACK}:{_PORT}",
        "Where [the page](web.md) is served. Beyond loopback, like `0.0.0.0:8080`, it needs a password",
    )
    password_file: FileName | None = key(None, "Holds the hash that `energy-gateway password` writes")
    hosts: _HostNames | None = key(
        None, "More names that the page is opened by, like `[energy.fritz.box]`. Others are refused"
    )


@dataclass(frozen=True)
class Web:
    host: str
    port: int
    hosts: tuple[str, ...] = ()
    password_hash: str | None = field(default=None, repr=False)

    @property
    def is_local(self) -> bool:
        return ip_address(self.host).is_loopback

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def read_web(context: Context, section: WebSection) -> Web | None:
    """Returns the page's settings, or None if a fault in them switches the page off."""
    try:
        host, port = _parse_address(section.listen)
    except ValueError:
        context.fault(
            ("web", "listen"),
            f"{section.listen[:64]!r} is not an IP address and a port, so the page is off: write "
            "127.0.0.1:8080 for this machine alone, or 0.0.0.0:8080 for the home network",
        )
        return None
    hosts = tuple(name.lower().rstrip(".") for name in section.hosts or ())
    if section.password_file:
        try:
            return Web(host, port, hosts, _read_password_hash(context.document.beside(section.password_file)))
        except BadInputError as error:
            context.fault(
                ("web", "password_file"),
                f"{error}. The page is off until `energy-gateway password` writes it",
            )
            return None
    if not ip_address(host).is_loopback:
        context.fault(
            ("web", "listen"),
            "beyond loopback the page needs a password: add 'password_file: credentials/web-password' and "
            f"run `energy-gateway password`. Until then it listens on {_LOOPBACK} alone",
        )
        return Web(_LOOPBACK, port)
    if hosts:
        context.note(("web", "hosts"), "whoever reaches the page by these names needs no password")
    return Web(host, port, hosts)


def _parse_address(listen: str) -> tuple[str, int]:
    """Returns the host and the port of `HOST:PORT`, or of either alone. Raises ValueError."""
    text = listen.strip()
    if text.isdigit():
        text = f"{_LOOPBACK}:{text}"
    match = re.fullmatch(r"(\[.+\]|[^:]+)(?::(\d{1,5}))?", text)
    if match is None or not 0 < (port := int(match[2] or _PORT)) < 65536:
        raise ValueError(listen)
    host = _LOOPBACK if match[1].lower() == "localhost" else match[1].strip("[]")
    return str(ip_address(host)), port


def _read_password_hash(path: Path) -> str:
    text = read_text(credential_path(path), 4096).strip()
    if not passwords.is_hash(text):
        raise BadInputError(f"{path}: it must hold a password's hash, never the password as plain text")
    return text
