"""Checks each request's Host and Origin, so that no other site can use the owner's browser."""

import re
import socket
from ipaddress import ip_address

from aiohttp.web import Request

from gateway.config.web import Web
from gateway.frontends.web.messages import RefusedError


def known_names(web: Web) -> frozenset[str]:
    """Returns the names, besides IP addresses, by which the page may be opened."""
    own = socket.gethostname().lower()
    # Anybody on the network can answer for a `.local` name, so those count only where a password is needed.
    return frozenset(("localhost", *web.hosts, *(() if web.is_local else (own, f"{own}.local"))))


def check_host(request: Request, web: Web, names: frozenset[str]) -> None:
    """Raises RefusedError unless the request is addressed to the gateway.

    Another site can point its own name at the gateway (DNS rebinding), but the browser then sends that name.
    """
    match = re.fullmatch(r"(\[[^\]]+\]|[^:]+)(:\d{1,5})?", request.headers.get("Host", "").lower())
    name = match[1].rstrip(".") if match else ""
    try:
        is_known = ip_address(name.strip("[]")).is_loopback or not web.is_local
    except ValueError:
        is_known = False
    if not (is_known or name in names):
        problem = f"{name[:64]!r} is not a name of this gateway: use its address, or add it to 'web.hosts'"
        raise RefusedError(403, problem, "Host")


def check_origin(request: Request) -> None:
    """Raises RefusedError if a browser says that the request comes from another site.

    A script sends neither header, and is let through: no other site can make it send a request.
    """
    host = request.headers.get("Host", "").lower()
    own_origins = (f"http://{host}", f"https://{host}")
    is_foreign = any(origin.lower() not in own_origins for origin in request.headers.getall("Origin", ()))
    if request.method not in ("GET", "HEAD"):
        is_foreign |= request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    if is_foreign:
        raise RefusedError(403, "requests from another site are refused", "Origin")
