"""Who may come in: the password, the throttle on guessing it, and the sessions that it opens."""

import asyncio
import base64
import hashlib
import hmac
import json
import secrets
import time
from pathlib import Path

from gateway.base import passwords
from gateway.base.logs import Outage, log
from gateway.base.wholefile import write_whole
from gateway.frontends.web.exchange import RefusedError, Request, too_many
from gateway.frontends.web.rates import Rate

SESSION_S = 90 * 86400
_MAX_SESSIONS = 64
_MAX_PEERS = 256


def unauthorized(problem: str) -> RefusedError:
    # Not Basic, for which a browser would open a dialog of its own.
    return RefusedError(401, problem, "password", {"WWW-Authenticate": 'Bearer realm="energy-gateway"'})


def offered_password(request: Request) -> str | None:
    """From `Authorization`: a bearer token, or Basic with any user name."""
    scheme, _, value = request.headers.get("authorization", "").partition(" ")
    raw = value.strip().encode("latin-1")
    try:
        match scheme.lower():
            case "bearer":
                return raw.decode()
            case "basic":
                return base64.b64decode(raw).decode().partition(":")[2]
    except ValueError:
        raise unauthorized("the Authorization header cannot be read") from None
    return None


class Doorkeeper:
    def __init__(self, stored: str) -> None:
        self._stored, self._one_at_a_time = stored, asyncio.Lock()
        self._wrong_by_all = Rate(20, 15.0)
        self._wrong_by: dict[str, Rate] = {}
        # Those who have known the password are not held up by the guesses of others.
        self._trusted: dict[str, None] = {}
        # A fast hash of the password once it has been seen, so that each scrape does not cost a slow one.
        self._key, self._seen = secrets.token_bytes(32), b""

    async def check(self, password: str, peer: str) -> None:
        """Raises RefusedError. While it is throttled, even the right password gets no answer."""
        async with self._one_at_a_time:
            own = self._wrong_by.get(peer) or Rate(5, 60.0)
            if wait_s := max(own.wait_s(), 0.0 if peer in self._trusted else self._wrong_by_all.wait_s()):
                raise too_many("wrong passwords", wait_s)
            fast = hmac.digest(self._key, password.encode(errors="surrogatepass"), "sha256")
            is_right = hmac.compare_digest(fast, self._seen)
            try:
                if not self._seen:
                    is_right = await asyncio.to_thread(passwords.matches, password, self._stored)
            finally:
                # Also an attempt that is cut short counts, as it has cost as much.
                if not is_right:
                    self._count(peer, own)
            if not is_right:
                raise unauthorized("that is not the password")
            self._seen, self._trusted[peer] = fast, None
            if len(self._trusted) > _MAX_PEERS:
                del self._trusted[next(iter(self._trusted))]

    def _count(self, peer: str, own: Rate) -> None:
        own.spend()
        if peer not in self._trusted:
            self._wrong_by_all.spend()
        if peer not in self._wrong_by:
            log.warning("wrong password for the page", peer=peer)
        self._wrong_by[peer] = self._wrong_by.pop(peer, own)
        if len(self._wrong_by) > _MAX_PEERS:
            del self._wrong_by[next(iter(self._wrong_by))]


class Sessions:
    """The file has each token's hash, keyed with the password's: a new password ends them all."""

    def __init__(self, state_dir: Path, stored: str) -> None:
        self._path, self._key = state_dir / "web-sessions.json", hashlib.sha256(stored.encode()).hexdigest()
        self._writing, self._outage = asyncio.Lock(), Outage("saving the page's logins")
        try:
            self._ends = {name: float(end) for name, end in json.loads(self._path.read_bytes()).items()}
        except (OSError, ValueError, TypeError, AttributeError, RecursionError):
            self._ends = {}

    def has(self, token: str) -> bool:
        return time.time() < self._ends.get(self._name(token), 0.0)

    async def open(self) -> str:
        token = secrets.token_urlsafe(32)
        self._ends[self._name(token)] = time.time() + SESSION_S
        self._ends = dict([*self._ends.items()][-_MAX_SESSIONS:])
        await self._save()
        return token

    async def close(self, token: str) -> None:
        if self._ends.pop(self._name(token), None):
            await self._save()

    def _name(self, token: str) -> str:
        return hmac.digest(self._key.encode(), token.encode(), "sha256").hex()

    async def _save(self) -> None:
        async with self._writing:
            try:
                await asyncio.to_thread(write_whole, self._path, json.dumps(self._ends).encode(), 0o600)
                self._outage.end()
            except OSError as error:
                self._outage.begin(str(error))
