"""The page's own files, read once and kept compressed."""

import gzip
import hashlib
from dataclasses import dataclass
from pathlib import Path

from aiohttp import web

from gateway.frontends.web.messages import gzip_response

_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


@dataclass(frozen=True)
class Asset:
    gzipped: bytes
    content_type: str
    etag: str

    async def serve(self, request: web.Request) -> web.Response:
        """Returns the file, or 304 if the browser already has this version of it."""
        if request.headers.get("If-None-Match") == self.etag:
            response = web.Response(status=304, headers={"Content-Type": self.content_type})
        else:
            response = gzip_response(request, self.gzipped, self.content_type)
        response.headers.update({"ETag": self.etag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"})
        return response


def read_assets() -> dict[str, Asset]:
    """Returns each file by its address, so that no part of a request is ever used as a file's name."""
    assets = {}
    for file in Path(__file__).with_name("page").iterdir():
        if file.suffix in _TYPES:
            gzipped = gzip.compress(file.read_bytes(), mtime=0)
            etag = f'W/"{hashlib.sha256(gzipped).hexdigest()[:16]}"'
            path = "/" if file.name == "index.html" else f"/{file.name}"
            assets[path] = Asset(gzipped, _TYPES[file.suffix], etag)
    return assets
