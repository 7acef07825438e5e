"""What each address answers, and to whom."""

import re
from collections.abc import Mapping
from functools import partial

from gateway.base.errors import FailureError, FieldError
from gateway.base.logs import log
from gateway.config.settings import Config
from gateway.config.web import Web
from gateway.frontends.web import origins, records
from gateway.frontends.web.api import Api
from gateway.frontends.web.assets import read_assets
from gateway.frontends.web.connection import Handler
from gateway.frontends.web.exchange import RefusedError, Request, Response, fields_of, json_response
from gateway.frontends.web.logins import SESSION_S, Doorkeeper, Sessions, offered_password, unauthorized
from gateway.ports.household import Household

_API = "/api/v1"
_COMMANDS = f"{_API}/commands/"
# The page's files are open too: they hold nothing of the house.
_OPEN = ("/healthz", f"{_API}/session")


class Site:
    def __init__(self, config: Config, web: Web, household: Household) -> None:
        self._web, self._names, self._assets = web, origins.known_names(web), read_assets()
        self._api = api = Api(config, household)
        stored = web.password_hash
        self._lock = (Doorkeeper(stored), Sessions(config.state_dir, stored)) if stored else None
        # A browser shares cookies between the ports of a host.
        self._cookie = f"energy-gateway-{web.port}"
        self._reported: set[type[Exception]] = set()
        self._routes: dict[str, Mapping[str, Handler]] = {
            **{path: {"GET": self._asset} for path in self._assets},
            "/healthz": {"GET": api.health},
            "/metrics": {"GET": api.metrics},
            f"{_API}/status": {"GET": api.status},
            f"{_API}/chart": {"GET": api.chart},
            f"{_API}/history": {"GET": api.history},
            **{f"{_API}/history/{one}.csv": {"GET": partial(api.history_csv, one)} for one in records.TABLES},
            f"{_API}/session": {"GET": self._session, "POST": self._log_in, "DELETE": self._log_out},
        }

    async def answer(self, request: Request) -> Response:
        try:
            origins.check_host(request, self._web, self._names)
            origins.check_origin(request)
            handle = self._handler(request)
            if request.path not in self._assets and request.path not in _OPEN:
                await self._identify(request)
            return await handle(request)
        except RefusedError as refusal:
            return refusal.response
        except FieldError as error:
            return RefusedError(400, str(error), error.field).response
        except FailureError as error:
            return RefusedError(503, str(error)).response
        except Exception as error:
            if type(error) not in self._reported:
                self._reported.add(type(error))
                log.exception("the page failed to answer", path=request.path[:64])
            return RefusedError(500, "the gateway failed to answer: see its log").response

    def _handler(self, request: Request) -> Handler:
        methods = self._routes.get(request.path)
        if request.path.startswith(_COMMANDS):
            methods = {"POST": partial(self._api.command, request.path.removeprefix(_COMMANDS))}
        if methods is None:
            raise RefusedError(404, f"there is nothing at {request.path[:64]!r}: the page is at /")
        if request.method not in methods:
            raise RefusedError(405, f"use {' or '.join(methods)} here", headers={"Allow": ", ".join(methods)})
        return methods[request.method]

    async def _identify(self, request: Request) -> None:
        if self._lock is None:
            return
        doorkeeper, sessions = self._lock
        if not sessions.has(self._token(request)):
            if (password := offered_password(request)) is None:
                raise unauthorized("this needs the password")
            await doorkeeper.check(password, request.peer)

    async def _asset(self, request: Request) -> Response:
        return self._assets[request.path].response(request)

    async def _session(self, request: Request) -> Response:
        is_in = bool(self._lock and self._lock[1].has(self._token(request)))
        return json_response({"password": bool(self._lock), "logged_in": is_in})

    async def _log_in(self, request: Request) -> Response:
        if not isinstance(password := fields_of(request).get("password"), str):
            raise FieldError("password", "expected the password, as text")
        if self._lock is None:
            raise FieldError("password", "this gateway has no password, and needs no login")
        doorkeeper, sessions = self._lock
        await doorkeeper.check(password, request.peer)
        return self._with_cookie(request, await sessions.open())

    async def _log_out(self, request: Request) -> Response:
        if self._lock:
            await self._lock[1].close(self._token(request))
        return self._with_cookie(request, "")

    def _token(self, request: Request) -> str:
        match = re.search(rf"(?:^|; *){self._cookie}=([\w-]+)", request.headers.get("cookie", ""))
        return match[1] if match else ""

    def _with_cookie(self, request: Request, token: str) -> Response:
        cookie = (
            f"{self._cookie}={token}; Max-Age={SESSION_S if token else 0}; Path=/; HttpOnly; SameSite=Strict"
        )
        # Behind a proxy that has TLS.
        cookie += "; Secure" * request.headers.get("origin", "").startswith("https:")
        answer = {"password": bool(self._lock), "logged_in": bool(token)}
        return json_response(answer, headers={"Set-Cookie": cookie})
