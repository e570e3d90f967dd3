"""The aiohttp plugin, which mounts the ad server in an aiohttp application."""

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial
from os import PathLike

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from adserver.config import Config
from adserver.web.http import BodyLimit, Request, Response, UnreadBody
from adserver.web.router import Router
from adserver.web.server import Ads, AdServer

_ROUTER_KEY = web.RequestKey("adserver", Router)


def setup(
    app: web.Application, server: AdServer | Config | str | PathLike[str], *, prefix: str = "/ads"
) -> AdServer:
    """Add the ad server's routes under `prefix`, and start and stop it with the application."""
    ad_server = server if isinstance(server, AdServer) else AdServer(server)
    router = ad_server._router
    router.mount_at(prefix)

    async def lifetime(app: web.Application) -> AsyncIterator[None]:
        # In a sub-application, the router has put the parent's prefix before ours by now.
        router.mount_at(resources["/healthz"].canonical.removesuffix("/healthz"))
        async with ad_server:
            yield

    @web.middleware
    async def provide_ads(request: web.Request, handler: Handler) -> web.StreamResponse:
        request[_ROUTER_KEY] = router
        return await handler(request)

    resources = {}
    for path in router.routes:
        parameter = f"{{parameter:{router.pattern_of_parameter(path)}}}"
        pattern = re.sub(r"\{\w+\}", parameter, path)
        resources[path] = app.router.add_resource(router.prefix + pattern)
        resources[path].add_route("*", _handler(router, path))
    app.cleanup_ctx.append(lifetime)
    app.middlewares.append(provide_ads)
    return ad_server


def ads(request: web.Request) -> Ads:
    """The ad server for this request's visitor, with which a handler decides a page view."""
    if _ROUTER_KEY not in request:
        raise RuntimeError("call adserver.setup(app, ...) before the application starts")

    router = request[_ROUTER_KEY]
    ours = Request(request.method, request.headers, request.remote, request.scheme, router.prefix)
    ours.has_left = partial(_has_left, request)
    return Ads(router, ours)


def _has_left(request: web.Request) -> bool:
    return request.transport is None or request.transport.is_closing()


def _handler(router: Router, path: str) -> Handler:
    """An aiohttp handler for one of the router's paths."""

    async def handle(request: web.Request) -> web.StreamResponse:
        ours = Request(
            request.method,
            request.headers,
            request.remote,
            request.scheme,
            router.prefix,
            request.rel_url.raw_query_string,
            request.match_info.get("parameter", ""),
            has_left=partial(_has_left, request),
        )

        if path in router.upload_paths:
            await router.allow_upload(path, ours)
        ours.body = await _read_body(request, ours.limit)

        response = await router.handle(path, ours)
        if response.is_long and request.method != "HEAD":
            return await _stream(request, response)
        return web.Response(status=response.status, body=response.body, headers=response.headers)

    return handle


async def _stream(request: web.Request, response: Response) -> web.StreamResponse:
    stream = web.StreamResponse(status=response.status, headers=response.headers)
    stream.content_length = len(response.body)
    with suppress(ConnectionError):
        await stream.prepare(request)
        async for part in response.slices():
            await stream.write(part)
    return stream


async def _read_body(request: web.Request, limit: BodyLimit) -> bytes | UnreadBody:
    """The whole body, or why it could not be read within the limit."""
    content = request.content
    try:
        if content.at_eof():  # There is none, or the host's middleware has read it.
            body = await request.read()
        elif content.is_eof():
            body = content.read_nowait()
        elif (request.content_length or 0) > limit.size:
            return UnreadBody.TOO_LARGE
        else:
            received = bytearray()
            async with asyncio.timeout(limit.seconds):
                while len(received) <= limit.size and (chunk := await content.readany()):
                    received += chunk
            body = bytes(received)
    except (OSError, HttpProcessingError, web.RequestPayloadError):
        return UnreadBody.INCOMPLETE
    return body if len(body) <= limit.size else UnreadBody.TOO_LARGE
