"""A request and its answer, apart from the wire."""

import gzip
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import ceil
from typing import IO

from gateway.frontends.control_socket import Json

_JSON = "application/json"
# A weight of 0 refuses it.
_TAKES_GZIP = re.compile(r"gzip(?! *; *q=0(?!\.0*[1-9]))", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    query: Mapping[str, str]
    # By name in lower case.
    headers: Mapping[str, str] = field(repr=False)
    body: bytes = field(repr=False)
    peer: str


@dataclass(frozen=True)
class Response:
    # A file is closed once it is sent.
    body: bytes | IO[bytes]
    content_type: str = _JSON
    status: int = 200
    headers: Mapping[str, str] = field(default_factory=dict)


class RefusedError(Exception):
    """Ends a request with this status. `field` names what was wrong, if one thing was."""

    def __init__(
        self, status: int, problem: str, field: str | None = None, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(problem)
        self.response = json_response({"error": problem, "field": field}, status, headers)


def too_many(what: str, wait_s: float) -> RefusedError:
    seconds = str(ceil(wait_s))
    return RefusedError(429, f"too many {what}: try again in {seconds} s", headers={"Retry-After": seconds})


def json_response(value: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(_encoded(value), _JSON, status, headers or {})


def packed_json(value: object) -> bytes:
    return gzip.compress(_encoded(value), compresslevel=3)


def packed_response(
    request: Request, packed: bytes, content_type: str = _JSON, headers: Mapping[str, str] | None = None
) -> Response:
    """Unpacked for a client that does not take gzip."""
    headers = {**(headers or {}), "Vary": "Accept-Encoding"}
    if _TAKES_GZIP.search(request.headers.get("accept-encoding", "")):
        return Response(packed, content_type, 200, headers | {"Content-Encoding": "gzip"})
    return Response(gzip.decompress(packed), content_type, 200, headers)


def _encoded(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def fields_of(request: Request) -> Json:
    """No form on another site can send JSON's content type, which is why it is required."""
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != _JSON:
        raise RefusedError(415, f"send the header 'Content-Type: {_JSON}'", "Content-Type")
    try:
        fields = json.loads(request.body)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise RefusedError(400, 'expected one flat JSON object, like {"name": "garage"}', "body")
    return fields
