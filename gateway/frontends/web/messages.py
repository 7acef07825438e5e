"""What all requests and responses have in common: JSON bodies, refusals, gzip and the security headers."""

import gzip
import json
import re
from collections.abc import Mapping
from math import ceil

from aiohttp import web

from gateway.frontends.control_socket import Json

# Where a request keeps its body, which is received in full before any handler runs.
BODY = web.RequestKey("body", bytes)
JSON_TYPE = "application/json"
SECURITY_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; manifest-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
# Matches `gzip` in Accept-Encoding, unless its weight is 0.
_ACCEPTS_GZIP = re.compile(r"gzip(?! *; *q=0(?!\.0*[1-9]))", re.IGNORECASE)


class RefusedError(Exception):
    """Ends a request with this status and a JSON body. `field` names what was wrong, if one thing was."""

    def __init__(
        self, status: int, problem: str, field: str | None = None, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(problem)
        self.status = status
        self.body: Json = {"error": problem, "field": field}
        self.headers = headers

    @property
    def response(self) -> web.Response:
        return json_response(self.body, self.status, self.headers)


def too_many(what: str, wait_s: float) -> RefusedError:
    """Returns the refusal that tells a client how long to wait."""
    seconds = str(ceil(wait_s))
    return RefusedError(429, f"too many {what}: try again in {seconds} s", headers={"Retry-After": seconds})


def encode_json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def gzip_json(value: object) -> bytes:
    return gzip.compress(encode_json(value), compresslevel=3)


def json_response(value: object, status: int = 200, headers: Mapping[str, str] | None = None) -> web.Response:
    return web.Response(body=encode_json(value), status=status, content_type=JSON_TYPE, headers=headers)


def gzip_response(request: web.Request, gzipped: bytes, content_type: str = JSON_TYPE) -> web.Response:
    """Returns a body that is already compressed, or decompresses it for a client that does not take gzip."""
    headers = {"Content-Type": content_type, "Vary": "Accept-Encoding"}
    if _ACCEPTS_GZIP.search(request.headers.get("Accept-Encoding", "")):
        return web.Response(body=gzipped, headers=headers | {"Content-Encoding": "gzip"})
    return web.Response(body=gzip.decompress(gzipped), headers=headers)


def parse_fields(request: web.Request) -> Json:
    """Returns the JSON object in the body, or raises RefusedError.

    JSON's content type is required because no form on another site can send it.
    """
    if request.headers.get("Content-Type", "").partition(";")[0].strip().lower() != JSON_TYPE:
        raise RefusedError(415, f"send the header 'Content-Type: {JSON_TYPE}'", "Content-Type")
    try:
        fields = json.loads(request[BODY])
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise RefusedError(400, 'expected one flat JSON object, like {"name": "garage"}', "body")
    return fields
