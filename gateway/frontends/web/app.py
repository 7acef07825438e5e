"""The aiohttp application: what each address answers, and the checks that every request passes first."""

from functools import partial

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from gateway.base.errors import FailureError, FieldError
from gateway.base.logs import log
from gateway.config.settings import Config
from gateway.config.web import Web
from gateway.frontends.control_socket import Json
from gateway.frontends.web import origins, records
from gateway.frontends.web.api import Api
from gateway.frontends.web.assets import read_assets
from gateway.frontends.web.connection import invite_small_body, receive_whole_request
from gateway.frontends.web.logins import Logins
from gateway.frontends.web.messages import SECURITY_HEADERS, RefusedError, json_response
from gateway.ports.household import Household

_route = partial(web.route, expect_handler=invite_small_body)


def make_app(config: Config, settings: Web, household: Household) -> web.Application:
    """Returns the application. It blocks, as it reads the page's files and the stored sessions."""
    api = Api(config, household)
    logins = Logins(settings, config.state_dir)
    # These need no password. The page's files hold nothing of the house.
    public = [
        *(_route("GET", path, asset.serve) for path, asset in read_assets().items()),
        _route("GET", "/healthz", api.health),
        _route("GET", "/api/v1/session", logins.show_session),
        _route("POST", "/api/v1/session", logins.log_in),
        _route("DELETE", "/api/v1/session", logins.log_out),
    ]
    private = [
        _route("GET", "/metrics", api.metrics),
        _route("GET", "/api/v1/status", api.status),
        _route("GET", "/api/v1/chart", api.chart),
        _route("GET", "/api/v1/history", api.history),
        _route("GET", f"/api/v1/history/{{table:{'|'.join(records.TABLES)}}}.csv", api.history_csv),
        _route("POST", "/api/v1/commands/{command:.*}", api.command),
    ]
    app = web.Application(
        middlewares=[
            receive_whole_request,
            _errors_as_json(),
            _refuse_other_sites(settings),
            _refuse_unknown_routes,
            _require_login(logins, {route.handler for route in public}),
        ]
    )
    app.add_routes([*public, *private])
    app.on_response_prepare.append(_set_common_headers)
    return app


def _errors_as_json() -> Middleware:
    """Returns the middleware that turns an exception into a response. Each kind of bug is logged once."""
    logged: set[type[Exception]] = set()

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await handler(request)
        except RefusedError as refusal:
            return refusal.response
        except FieldError as error:
            body: Json = {"error": str(error), "field": error.field}
            if error.code:
                body |= {"code": error.code, "params": error.params}
            return json_response(body, 400)
        except FailureError as error:
            return RefusedError(503, str(error)).response
        except Exception as error:
            if request.writer.output_size > 0:
                # A download was cut short. No second response can follow, so the connection is closed.
                raise
            if type(error) not in logged:
                logged.add(type(error))
                log.exception("the page failed to answer", path=request.rel_url.raw_path[:64])
            return RefusedError(500, "the gateway failed to answer: see its log").response

    return middleware


def _refuse_other_sites(settings: Web) -> Middleware:
    names = origins.known_names(settings)

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        origins.check_host(request, settings, names)
        origins.check_origin(request)
        return await handler(request)

    return middleware


@web.middleware
async def _refuse_unknown_routes(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Words the router's 404 and 405 as the API's other refusals."""
    error = request.match_info.http_exception
    if isinstance(error, web.HTTPMethodNotAllowed):
        methods = [method for method in ("GET", "POST", "DELETE") if method in error.allowed_methods]
        raise RefusedError(405, f"use {' or '.join(methods)} here", headers={"Allow": ", ".join(methods)})
    if error is not None:
        path = request.raw_path.partition("?")[0]
        raise RefusedError(404, f"there is nothing at {path[:64]!r}: the page is at /")
    return await handler(request)


def _require_login(logins: Logins, public_handlers: set[object]) -> Middleware:
    """Returns the middleware that asks for the password on every route that is not listed as public."""

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.match_info.handler not in public_handlers:
            await logins.require(request)
        return await handler(request)

    return middleware


async def _set_common_headers(request: web.Request, response: web.StreamResponse) -> None:
    for name, value in SECURITY_HEADERS.items():
        response.headers.setdefault(name, value)
    # aiohttp has added its version, and the time by a clock that may be wrong.
    del response.headers["Server"]
    del response.headers["Date"]
