"""Keeping other sites out of the owner's browser: the Host and Origin of each request."""

import re
import socket
from ipaddress import ip_address

from gateway.config.web import Web
from gateway.frontends.web.exchange import RefusedError, Request


def known_names(web: Web) -> frozenset[str]:
    own = socket.gethostname().lower()
    # Anybody on the network can answer for a `.local` name, so those count only where a password is needed.
    return frozenset(("localhost", *web.hosts, *(() if web.is_local else (own, f"{own}.local"))))


def check_host(request: Request, web: Web, names: frozenset[str]) -> None:
    """A site can point its own name at the gateway (DNS rebinding), but it cannot change that name."""
    match = re.fullmatch(r"(\[[^\]]+\]|[^:]+)(:\d{1,5})?", request.headers.get("host", "").lower())
    name = match[1].rstrip(".") if match else ""
    try:
        is_known = ip_address(name.strip("[]")).is_loopback or not web.is_local
    except ValueError:
        is_known = False
    if not (is_known or name in names):
        problem = f"{name[:64]!r} is not a name of this gateway: use its address, or add it to 'web.hosts'"
        raise RefusedError(403, problem, "Host")


def check_origin(request: Request) -> None:
    """A browser says where a request comes from. A script says nothing, and no site can borrow it."""
    host, origin = request.headers.get("host", "").lower(), request.headers.get("origin")
    is_foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
    if request.method != "GET":
        is_foreign |= request.headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
    if is_foreign:
        raise RefusedError(403, "requests from another site are refused", "Origin")
