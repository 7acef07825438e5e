"""The page's own files, read once and kept compressed."""

import gzip
import hashlib
from dataclasses import dataclass
from pathlib import Path

from gateway.frontends.web.exchange import Request, Response, packed_response

_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


@dataclass(frozen=True)
class Asset:
    packed: bytes
    content_type: str
    tag: str

    def response(self, request: Request) -> Response:
        headers = {"ETag": self.tag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
        if request.headers.get("if-none-match") == self.tag:
            return Response(b"", self.content_type, 304, headers)
        return packed_response(request, self.packed, self.content_type, headers)


def read_assets() -> dict[str, Asset]:
    """By path. No part of a request is ever used as a file's name."""
    assets = {}
    for file in Path(__file__).with_name("page").iterdir():
        if file.suffix in _TYPES:
            packed = gzip.compress(file.read_bytes(), mtime=0)
            path = "/" if file.name == "index.html" else f"/{file.name}"
            assets[path] = Asset(
                packed, _TYPES[file.suffix], f'W/"{hashlib.sha256(packed).hexdigest()[:16]}"'
            )
    return assets
