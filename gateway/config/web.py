"""The `web` section."""

from dataclasses import dataclass

from gateway.config.fields import Section, key
from gateway.config.loads import Context


class WebSection(Section):
    listen: str | None = key(None, "Has no effect yet")


@dataclass(frozen=True)
class Web:
    host: str
    port: int


def read_web(context: Context, section: WebSection) -> Web | None:
    return None
