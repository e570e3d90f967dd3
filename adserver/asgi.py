"""The public API that mounts the ad server in an ASGI application, such as FastAPI."""

import asyncio
import re
from collections import deque
from collections.abc import Awaitable, Callable, Mapping, MutableMapping
from contextlib import AsyncExitStack
from os import PathLike
from typing import Any, NamedTuple, TypeAlias

from multidict import CIMultiDict

from adserver.config import Config
from adserver.errors import AdServerError
from adserver.web.http import BodyLimit, Request, UnreadBody
from adserver.web.router import Router
from adserver.web.server import Ads, AdServer

__all__ = ["AdServerMiddleware", "ads"]

_Message: TypeAlias = MutableMapping[str, Any]
_Receive: TypeAlias = Callable[[], Awaitable[_Message]]
_Send: TypeAlias = Callable[[_Message], Awaitable[None]]
_App: TypeAlias = Callable[[_Message, _Receive, _Send], Awaitable[None]]


class AdServerMiddleware:
    """ASGI middleware that answers the ad server's routes under `prefix`.

    It also starts and stops the server with the application's lifespan.
    """

    def __init__(
        self, app: _App, server: AdServer | Config | str | PathLike[str], *, prefix: str = "/ads"
    ) -> None:
        self._app = app
        self._server = server if isinstance(server, AdServer) else AdServer(server)
        self._router = self._server._router
        self._router.mount_at(prefix)

        self._patterns = {}
        for path in self._router.routes:
            parameter = f"({self._router.pattern_of_parameter(path)})"
            literal = re.escape(self._router.prefix + path)
            self._patterns[path] = re.compile(re.sub(r"\\\{\w+\\\}", parameter, literal))

    async def __call__(self, scope: _Message, receive: _Receive, send: _Send) -> None:
        if scope["type"] == "lifespan":
            return await self._lifespan(scope, receive, send)
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        root = scope.get("root_path", "").rstrip("/")
        asked = scope["path"]
        mount = _Mount(self._router, root + self._router.prefix, _DisconnectWatcher(receive))
        try:
            # Servers put `root_path` before the path, and FastAPI's own setting does not.
            for candidate in dict.fromkeys((asked.removeprefix(root), asked)):
                for path, pattern in self._patterns.items():
                    if match := pattern.fullmatch(candidate):
                        return await _answer(mount, path, "".join(match.groups()), scope, send)
            return await self._app({**scope, "adserver": mount}, mount.client.receive, send)
        finally:
            mount.client.close()

    async def _lifespan(self, scope: _Message, receive: _Receive, send: _Send) -> None:
        """Start before the application does and stop after it, so that it can always decide."""
        unread = [await receive()]
        async with AsyncExitStack() as running:
            try:
                await running.enter_async_context(self._server)
            except AdServerError as error:
                await send({"type": "lifespan.startup.failed", "message": str(error)})
                return

            async def receive_again() -> _Message:
                return unread.pop() if unread else await receive()

            async def stop_before_sending(message: _Message) -> None:
                if message["type"] != "lifespan.startup.complete":
                    await running.aclose()
                await send(message)

            try:
                await self._app(scope, receive_again, stop_before_sending)
            except Exception:
                if not unread:
                    raise
            if unread:  # The application has no lifespan of its own.
                await send({"type": "lifespan.startup.complete"})
                await receive()
                await stop_before_sending({"type": "lifespan.shutdown.complete"})


class _DisconnectWatcher:
    """A wrapper of ASGI's `receive` that, on demand, reads ahead to see if the client left."""

    def __init__(self, receive: _Receive) -> None:
        self._receive = receive
        self._read: deque[_Message] = deque()
        self._next: asyncio.Future[_Message] | None = None
        self._left = False
        self._watching = False

    async def receive(self) -> _Message:
        while not self._read:
            if not self._watching and not self._next:
                self._read.append(await self._receive())
            else:
                await asyncio.shield(self._read_ahead())
        return self._read.popleft()

    def has_left(self) -> bool:
        """Whether the client is known to have disconnected. The first call starts watching."""
        if not self._watching and not self._left:
            self._watching = True
            self._read_ahead()
        return self._left

    def close(self) -> None:
        self._watching = False
        if self._next:
            self._next.cancel()

    def _read_ahead(self) -> asyncio.Future[_Message]:
        if not self._next:
            self._next = asyncio.ensure_future(self._receive())
            self._next.add_done_callback(self._keep)
        return self._next

    def _keep(self, arrived: asyncio.Future[_Message]) -> None:
        self._next = None
        if arrived.cancelled() or arrived.exception():
            return

        message = arrived.result()
        self._read.append(message)
        self._left = message["type"] == "http.disconnect"
        # A long body is the application's to read at its own pace.
        if self._watching and not (self._left or message.get("more_body") or len(self._read) > 1):
            self._read_ahead()


class _Mount(NamedTuple):
    """What one request needs of the mounted server: its router, its URL prefix, and the client."""

    router: Router
    prefix: str
    client: _DisconnectWatcher


def ads(request: Mapping[str, Any]) -> Ads:
    """The ad server for this visitor. Takes a Starlette or FastAPI request, or an ASGI scope."""
    if "adserver" not in request:
        raise RuntimeError("add AdServerMiddleware to the application")
    return Ads(request["adserver"].router, _request(request, request["adserver"]))


async def _answer(mount: _Mount, path: str, parameter: str, scope: _Message, send: _Send) -> None:
    """Handle a request to one of the ad server's routes, and send the response."""
    request = _request(scope, mount)
    if path in mount.router.upload_paths:
        await mount.router.allow_upload(path, request)
    request.parameter = parameter
    request.body = await _read_body(mount.client.receive, request.limit)
    response = await mount.router.handle(path, request)

    if response.status != 204:
        response.headers["Content-Length"] = str(len(response.body))
    headers = [(name.lower().encode(), text.encode()) for name, text in response.headers.items()]
    await send({"type": "http.response.start", "status": response.status, "headers": headers})

    body = b"" if request.method == "HEAD" else response.body
    if body and response.is_long:
        async for part in response.slices():
            await send({"type": "http.response.body", "body": part, "more_body": True})
        body = b""
    await send({"type": "http.response.body", "body": body})


def _request(scope: Mapping[str, Any], mount: _Mount) -> Request:
    return Request(
        scope["method"],
        CIMultiDict((k.decode("latin-1"), v.decode("latin-1")) for k, v in scope["headers"]),
        scope["client"][0] if scope.get("client") else None,
        scope.get("scheme", "http"),
        mount.prefix,
        scope.get("query_string", b"").decode("latin-1"),
        has_left=mount.client.has_left,
    )


async def _read_body(receive: _Receive, limit: BodyLimit) -> bytes | UnreadBody:
    body = bytearray()
    try:
        async with asyncio.timeout(limit.seconds):
            while True:
                message = await receive()
                if message["type"] != "http.request":
                    break
                body += message.get("body", b"")
                if len(body) > limit.size:
                    return UnreadBody.TOO_LARGE
                if not message.get("more_body"):
                    return bytes(body)
    except TimeoutError:
        pass
    return UnreadBody.INCOMPLETE
