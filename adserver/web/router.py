"""All routes, behind the checks that they share: token or key, role, origin and rate limit."""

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
    """The paths are known from the start, for a framework's router. Requests need `attach`."""

    def __init__(self, config: ServerConfig, token: str | None) -> None:
        self.callers = CallerResolver(config, token)
        self.prefix = ""
        self._rate_limit = RateLimit(config.rate_limit, config.rate_burst)
        self._services: Services | None = None
        self._creatives = CreativeOrigin(config) if config.creative_origin else None

        routes = [
            *ads.ROUTES,
            *reports.ROUTES,
            *contracts.ROUTES,
            *images.ROUTES,
            *forecasts.ROUTES,
            _file_route("/tag.js", "tag.js", "text/javascript", "The ad tag"),
        ]
        document = _constant(msgspec.json.encode(openapi_document(routes)), JSON)
        routes += [Route("GET", "/openapi.json", document, "open", ""), *console.ROUTES]
        if self._creatives:
            routes.append(Route("GET", FRAME_PATH, _not_on_this_host, "open", ""))
        if config.sample_page:
            routes.append(_file_route("/sample", "sample.html", "text/html", ""))
        self.routes: dict[str, dict[str, Route]] = {}  # By path, then method.
        for route in routes:
            self.routes.setdefault(route.path, {})[route.method] = route
        self.upload_paths = {route.path for route in routes if route.uploads}

    def pattern_of_parameter(self, path: str) -> str:
        """A regular expression for the variable part of a route's path."""
        return "(?s:.+)" if any(r.access == "link" for r in self.routes[path].values()) else "[^/]+"

    def mount_at(self, prefix: str) -> None:
        self.prefix = f"/{prefix.strip('/')}".rstrip("/")

    def attach(self, node: Node, directory: UserDirectory) -> None:
        frame_url = self._creatives.frame_url if self._creatives else None
        self._services = Services(node, directory, self.callers, frame_url)

    def detach(self) -> None:
        self._services = None

    @property
    def services(self) -> Services:
        """What handlers are given. Raises StoreError unless the server is running."""
        if self._services is None:
            raise StoreError(_NOT_RUNNING)
        return self._services

    @property
    def node(self) -> Node:
        """The running node."""
        return self.services.node

    async def allow_upload(self, path: str, request: Request) -> None:
        """Raise the request's limit, before its body is read, if it is from one who may upload."""
        if self._services and request.method == "POST":
            with suppress(StoreError):
                found = await signed_in(self._services, request)
                if found and found.caller.role in roles_for("POST", path):
                    request.limit = UPLOAD_BODY

    async def handle(self, path: str, request: Request) -> Response:
        services = self._services
        methods = self.routes[path]
        if self._creatives and self._creatives.is_named(request):
            return self._creatives.answer(path, request)
        if services is None:
            return refusal(StoreError(_NOT_RUNNING), trusted=True)
        route = methods.get(request.method) or _implied(methods, request.method)
        origin = request.headers.get("Origin") if route and route.cors else None
        allowed = origin is not None and self.callers.allows_origin(request, origin)
        try:
            if route is None:
                raise HttpError(405, f"this route takes {', '.join(methods)}")
            if "Authorization" in request.headers:
                await self._identify(services.directory, route, request)
            if not request.trusted:
                self._admit(route, request, foreign=origin is not None and not allowed)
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
        if origin and allowed:
            response.headers |= {"Access-Control-Allow-Origin": origin, "Vary": "Origin"}
            if route and route.credentials:
                response.headers["Access-Control-Allow-Credentials"] = "true"
        elif route and route.readable_anywhere:
            response.headers["Access-Control-Allow-Origin"] = "*"
        return response

    async def _identify(self, directory: UserDirectory, route: Route, request: Request) -> None:
        """A key revoked on another node ends here at once, and for decisions at the next commit."""
        caller = self.callers.bearer(request, directory.keys)
        if route.access == "trusted" and caller is not TOKEN_HOLDER:
            with suppress(StoreError):  # Metrics are wanted most when the store is down.
                await directory.sync()
            caller = self.callers.bearer(request, directory.keys)
        request.caller = caller
        request.trusted = caller is not None and caller.role == "admin"

    def _admit(self, route: Route, request: Request, *, foreign: bool) -> None:
        if route.access == "open":
            return
        if route.access == "trusted" and request.caller:
            require_role(request.caller, route.method, route.path)
            return
        if not self._rate_limit.allows(self.callers.address(request) or "", monotonic()):
            if route.access != "link":
                raise HttpError(429, "too many requests from this address")
            request.over_limit = True
        if route.access == "trusted":
            raise HttpError(401, "this route needs the token, as Authorization: Bearer")
        if foreign:  # Without this, any site could use up the contracts.
            raise HttpError(403, "is not listed in server.cors_origins", "Origin")


async def _not_on_this_host(services: Services, request: Request) -> Response:
    raise HttpError(404, "the frame is served only on server.creative_origin")


def _implied(methods: dict[str, Route], method: str) -> Route | None:
    if method == "OPTIONS":
        return next((route for route in methods.values() if route.cors), None)
    return methods.get("GET") if method == "HEAD" else None


def _file_route(path: str, name: str, media_type: str, summary: str) -> Route:
    body = files(__package__).joinpath("static", name).read_bytes()
    handler = _constant(body, f"{media_type}; charset=utf-8")
    return Route("GET", path, handler, "open", summary, gives=media_type)


def _constant(body: bytes, content_type: str) -> Handler:
    async def serve(services: Services, request: Request) -> Response:
        response = respond(body, content_type)
        response.headers["Cache-Control"] = "public, max-age=300"
        return response

    return serve
