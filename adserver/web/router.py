"""The router: all routes, behind their shared checks of token or key, role, origin and rate."""

from contextlib import suppress
from importlib.resources import files
from time import monotonic

import msgspec

from adserver.config.schema import ServerConfig
from adserver.errors import AdServerError, OverloadedError, StoreError
from adserver.node import Node
from adserver.web.access import require_role, roles_for
from adserver.web.api import ads, contracts, forecasts, images, reports
from adserver.web.api.openapi import openapi_document
from adserver.web.callers import CallerResolver
from adserver.web.console import routes as console
from adserver.web.console.cookies import signed_in
from adserver.web.creative_origin import FRAME_PATH, CreativeOrigin
from adserver.web.http import (
    JSON,
    UPLOAD_BODY,
    HttpError,
    Request,
    Response,
    refusal,
    respond,
)
from adserver.web.rate_limit import RateLimit
from adserver.web.route import Handler, Route, Services
from adserver.web.users.directory import UserDirectory
from adserver.web.users.roles import TOKEN_HOLDER

_NOT_RUNNING = "the ad server is not running; its application has not started it"
_ALLOWED_METHODS = "Access-Control-Allow-Methods"
_PREFLIGHT = {
    "Access-Control-Allow-Headers": "Content-Type",
    "Access-Control-Max-Age": "7200",
}


class Router:
    """The table of all routes, and the one way from a request to its handler.

    The paths are known from the start, for a framework's router. Requests need `attach`.
    """

    def __init__(self, config: ServerConfig, token: str | None) -> None:
        self.callers = CallerResolver(config, token)
        self.prefix = ""
        self._rate_limit = RateLimit(config.rate_limit, config.rate_burst)
        self._services: Services | None = None
        self._creative_origin = CreativeOrigin(config) if config.creative_origin else None

        routes = [
            *ads.ROUTES,
            *reports.ROUTES,
            *contracts.ROUTES,
            *images.ROUTES,
            *forecasts.ROUTES,
            _file_route("/tag.js", "tag.js", "text/javascript", "The ad tag"),
        ]
        document = _constant_handler(msgspec.json.encode(openapi_document(routes)), JSON)

        # The document leaves out the routes from here on.
        routes += [Route("GET", "/openapi.json", document, "open", ""), *console.ROUTES]
        if self._creative_origin:
            routes.append(Route("GET", FRAME_PATH, _not_on_this_host, "open", ""))
        if config.sample_page:
            routes.append(_file_route("/sample", "sample.html", "text/html", ""))

        self.routes: dict[str, dict[str, Route]] = {}  # By path, then method.
        for route in routes:
            self.routes.setdefault(route.path, {})[route.method] = route
        self.upload_paths = {route.path for route in routes if route.uploads}

    def pattern_of_parameter(self, path: str) -> str:
        """A regular expression for the variable part of a route's path."""
        is_link = any(route.access == "link" for route in self.routes[path].values())
        return "(?s:.+)" if is_link else "[^/]+"

    def mount_at(self, prefix: str) -> None:
        """Set the path under which the routes are served, with or without slashes around it."""
        self.prefix = f"/{prefix.strip('/')}".rstrip("/")

    def attach(self, node: Node, directory: UserDirectory) -> None:
        """Start to answer requests from a running node."""
        frame_url = self._creative_origin.frame_url if self._creative_origin else None
        self._services = Services(node, directory, self.callers, frame_url)

    def detach(self) -> None:
        """Refuse requests with 503 from now on, as the node is stopping."""
        self._services = None

    @property
    def services(self) -> Services:
        """The services that handlers are given. Raises StoreError unless the server is running."""
        if self._services is None:
            raise StoreError(_NOT_RUNNING)
        return self._services

    @property
    def node(self) -> Node:
        """The running node. Raises StoreError if there is none."""
        return self.services.node

    async def allow_upload(self, path: str, request: Request) -> None:
        """Raise a request's body limit if its user may upload. Call it before reading the body."""
        if self._services and request.method == "POST":
            with suppress(StoreError):
                session = await signed_in(self._services, request)
                if session and session.caller.role in roles_for("POST", path):
                    request.limit = UPLOAD_BODY

    async def handle(self, path: str, request: Request) -> Response:
        """Check a request and run its handler. An AdServerError becomes an error response.

        `path` is the key in `routes`, such as "/v1/contracts/{id}".
        """
        services = self._services
        methods = self.routes[path]
        if self._creative_origin and self._creative_origin.is_host_of(request):
            return self._creative_origin.answer(path, request)
        if services is None:
            return refusal(StoreError(_NOT_RUNNING), trusted=True)

        route = methods.get(request.method) or _implied_route(methods, request.method)
        origin = request.headers.get("Origin") if route and route.cors else None
        origin_allowed = origin is not None and self.callers.allows_origin(request, origin)

        try:
            if route is None:
                raise HttpError(405, f"this route takes {', '.join(methods)}")
            if "Authorization" in request.headers:
                await self._identify(services.directory, route, request)
            if not request.trusted:
                self._admit(route, request, foreign=origin is not None and not origin_allowed)
            if request.method == "OPTIONS":
                response = Response(204, b"", _PREFLIGHT | {_ALLOWED_METHODS: route.method})
            else:
                response = await route.handler(services, request)
        except AdServerError as error:
            response = refusal(error, trusted=request.trusted)
            if isinstance(error, OverloadedError):
                services.node.metrics.count_overload()
            else:
                services.node.metrics.count_refusal(response.status)
            if route is None:
                response.headers["Allow"] = ", ".join(methods)

        if origin and origin_allowed:
            response.headers |= {"Access-Control-Allow-Origin": origin, "Vary": "Origin"}
            if route and route.credentials:
                response.headers["Access-Control-Allow-Credentials"] = "true"
        elif route and route.readable_anywhere:
            response.headers["Access-Control-Allow-Origin"] = "*"
        return response

    async def _identify(self, directory: UserDirectory, route: Route, request: Request) -> None:
        """Set the request's caller from its bearer token or API key.

        A key revoked on another node ends here at once, and for decisions at the next commit.
        """
        caller = self.callers.bearer(request, directory.keys)
        if route.access == "private" and caller is not TOKEN_HOLDER:
            with suppress(StoreError):  # Metrics are wanted most when the store is down.
                await directory.sync()
            caller = self.callers.bearer(request, directory.keys)
        request.caller = caller
        request.trusted = caller is not None and caller.role == "admin"

    def _admit(self, route: Route, request: Request, *, foreign: bool) -> None:
        """Raise HttpError unless the role, the rate limit and the origin let the request in."""
        if route.access == "open":
            return
        if route.access == "private" and request.caller:
            require_role(request.caller, route.method, route.path)
            return

        if not self._rate_limit.allows(self.callers.address(request) or "", monotonic()):
            if route.access != "link":
                raise HttpError(429, "too many requests from this address")
            request.over_limit = True
        if route.access == "private":
            raise HttpError(401, "this route needs the token, as Authorization: Bearer")
        if foreign:  # Without this, any site could use up the contracts.
            raise HttpError(403, "is not listed in server.cors_origins", "Origin")


async def _not_on_this_host(services: Services, request: Request) -> Response:
    raise HttpError(404, "the frame is served only on server.creative_origin")


def _implied_route(methods: dict[str, Route], method: str) -> Route | None:
    """The route that answers a CORS preflight or a HEAD, which have none of their own."""
    if method == "OPTIONS":
        return next((route for route in methods.values() if route.cors), None)
    return methods.get("GET") if method == "HEAD" else None


def _file_route(path: str, name: str, media_type: str, summary: str) -> Route:
    body = files(__package__).joinpath("static", name).read_bytes()
    handler = _constant_handler(body, f"{media_type}; charset=utf-8")
    return Route("GET", path, handler, "open", summary, gives=media_type)


def _constant_handler(body: bytes, content_type: str) -> Handler:
    async def serve(services: Services, request: Request) -> Response:
        response = respond(body, content_type)
        response.headers["Cache-Control"] = "public, max-age=300"
        return response

    return serve
