"""Who may come in: the password, the throttle on guessing it, and the sessions that it opens."""

import asyncio
import base64
import hashlib
import hmac
import json
import re
import secrets
import time
from pathlib import Path

from aiohttp import web

from gateway.base import passwords
from gateway.base.errors import FieldError
from gateway.base.logs import Outage, log
from gateway.base.wholefile import write_whole
from gateway.config.web import Web
from gateway.frontends.web.connection import connection_of
from gateway.frontends.web.messages import RefusedError, json_response, parse_fields, too_many
from gateway.frontends.web.rates import RateLimit

_SESSION_S = 90 * 86400
_MAX_SESSIONS = 64
_MAX_PEERS = 256


class Logins:
    """Checks who is asking, and answers at /api/v1/session. With no password, everybody may come in."""

    def __init__(self, settings: Web, state_dir: Path) -> None:
        password_hash = settings.password_hash
        self._throttle = LoginThrottle(password_hash) if password_hash else None
        self._sessions = Sessions(state_dir, password_hash) if password_hash else None
        # The name has the port in it, as a browser shares cookies between the ports of a host.
        self._cookie_name = f"energy-gateway-{settings.port}"

    async def require(self, request: web.Request) -> None:
        """Raises RefusedError unless the request has a session's cookie or the password."""
        if self._throttle is None or self._is_logged_in(request):
            return
        if (password := _password_in_header(request)) is None:
            raise _unauthorized("this needs the password")
        await self._throttle.check(password, connection_of(request).peer)

    async def show_session(self, request: web.Request) -> web.Response:
        return self._session_response(self._is_logged_in(request))

    async def log_in(self, request: web.Request) -> web.Response:
        fields = parse_fields(request)
        if not isinstance(password := fields.get("password"), str):
            raise FieldError("password", "expected the password, as text")
        if self._throttle is None or self._sessions is None:
            raise FieldError("password", "this gateway has no password, and needs no login")
        await self._throttle.check(password, connection_of(request).peer)
        return self._set_cookie(request, await self._sessions.open())

    async def log_out(self, request: web.Request) -> web.Response:
        if self._sessions:
            await self._sessions.close(self._token(request))
        return self._set_cookie(request, "")

    def _is_logged_in(self, request: web.Request) -> bool:
        return self._sessions is not None and self._sessions.is_open(self._token(request))

    def _token(self, request: web.Request) -> str:
        """Returns the session's token, whatever cookies other programs on this host have set.

        `request.cookies` would log those that are malformed.
        """
        cookies = "; ".join(request.headers.getall("Cookie", ()))
        match = re.search(rf"(?:^|; *){self._cookie_name}=([\w-]+)", cookies)
        return match[1] if match else ""

    def _session_response(self, is_logged_in: bool) -> web.Response:
        return json_response({"password": self._sessions is not None, "logged_in": is_logged_in})

    def _set_cookie(self, request: web.Request, token: str) -> web.Response:
        """Returns a response that stores the token in the browser. An empty one deletes the cookie."""
        max_age_s = _SESSION_S if token else 0
        cookie = f"{self._cookie_name}={token}; Max-Age={max_age_s}; Path=/; HttpOnly; SameSite=Strict"
        if request.headers.get("Origin", "").startswith("https:"):
            # The gateway is behind a proxy that has TLS.
            cookie += "; Secure"
        response = self._session_response(bool(token))
        response.headers["Set-Cookie"] = cookie
        return response


class LoginThrottle:
    """Checks passwords one at a time, and limits the wrong ones by address and in all."""

    def __init__(self, password_hash: str) -> None:
        self._password_hash = password_hash
        self._one_at_a_time = asyncio.Lock()
        self._wrong_by_all = RateLimit(20, 15.0)
        self._wrong_by: dict[str, RateLimit] = {}
        # Addresses that have given the password, oldest first. The guesses of others do not hold them up.
        self._trusted: dict[str, None] = {}
        # A fast hash of the password once it has been given, so that each scrape does not cost a slow one.
        self._fast_key = secrets.token_bytes(32)
        self._fast_hash = b""

    async def check(self, password: str, peer: str) -> None:
        """Raises RefusedError for a wrong password, and for any password while `peer` is throttled."""
        async with self._one_at_a_time:
            own_limit = self._wrong_by.get(peer) or RateLimit(5, 60.0)
            shared_wait_s = 0.0 if peer in self._trusted else self._wrong_by_all.wait_s()
            if wait_s := max(own_limit.wait_s(), shared_wait_s):
                raise too_many("wrong passwords", wait_s)
            is_right = False
            try:
                is_right = await self._matches(password)
            finally:
                # An attempt that is cut short counts too, as it has cost as much.
                if not is_right:
                    self._count_failure(peer, own_limit)
            if not is_right:
                raise _unauthorized("that is not the password")
            self._trusted[peer] = None
            if len(self._trusted) > _MAX_PEERS:
                del self._trusted[next(iter(self._trusted))]

    async def _matches(self, password: str) -> bool:
        fast_hash = hmac.digest(self._fast_key, password.encode(errors="surrogatepass"), "sha256")
        if not self._fast_hash and await asyncio.to_thread(passwords.matches, password, self._password_hash):
            self._fast_hash = fast_hash
        return hmac.compare_digest(fast_hash, self._fast_hash)

    def _count_failure(self, peer: str, own_limit: RateLimit) -> None:
        own_limit.spend()
        if peer not in self._trusted:
            self._wrong_by_all.spend()
        if peer not in self._wrong_by:
            log.warning("wrong password for the page", peer=peer)
        # Moves it to the end, so that the address that has been quiet for longest is forgotten first.
        self._wrong_by[peer] = self._wrong_by.pop(peer, own_limit)
        if len(self._wrong_by) > _MAX_PEERS:
            del self._wrong_by[next(iter(self._wrong_by))]


class Sessions:
    """The open sessions, kept in a file across restarts.

    The file has only each token's hash, keyed with the password's hash, so a new password ends them all.
    """

    def __init__(self, state_dir: Path, password_hash: str) -> None:
        self._path = state_dir / "web-sessions.json"
        self._key = hashlib.sha256(password_hash.encode()).hexdigest()
        self._writing = asyncio.Lock()
        self._outage = Outage("saving the page's logins")
        try:
            self._expiries = {name: float(end) for name, end in json.loads(self._path.read_bytes()).items()}
        except (OSError, ValueError, TypeError, AttributeError, RecursionError):
            self._expiries = {}

    def is_open(self, token: str) -> bool:
        return time.time() < self._expiries.get(self._hash(token), 0.0)

    async def open(self) -> str:
        """Returns the token of a new session, and ends the oldest if there are too many."""
        token = secrets.token_urlsafe(32)
        self._expiries[self._hash(token)] = time.time() + _SESSION_S
        self._expiries = dict([*self._expiries.items()][-_MAX_SESSIONS:])
        await self._save()
        return token

    async def close(self, token: str) -> None:
        if self._expiries.pop(self._hash(token), None):
            await self._save()

    def _hash(self, token: str) -> str:
        return hmac.digest(self._key.encode(), token.encode(), "sha256").hex()

    async def _save(self) -> None:
        async with self._writing:
            try:
                await asyncio.to_thread(write_whole, self._path, json.dumps(self._expiries).encode(), 0o600)
                self._outage.end()
            except OSError as error:
                self._outage.begin(str(error))


def _password_in_header(request: web.Request) -> str | None:
    """Returns the password in `Authorization`: a bearer token, or Basic with any user name."""
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    raw = value.encode(errors="surrogateescape").strip()
    try:
        match scheme.lower():
            case "bearer":
                return raw.decode()
            case "basic":
                return base64.b64decode(raw).decode().partition(":")[2]
    except ValueError:
        raise _unauthorized("the Authorization header cannot be read") from None
    return None


def _unauthorized(problem: str) -> RefusedError:
    # The scheme is not Basic, for which a browser would open a dialog of its own.
    return RefusedError(401, problem, "password", {"WWW-Authenticate": 'Bearer realm="energy-gateway"'})
