"""An express lane past aiohttp, for the two requests that every page view makes.

A plain decision or beacon goes straight to the `Router`, which saves the framework's cost for each.
Every other request on the same connection goes the usual way.
"""

import asyncio
import logging
import re
import time
from email.utils import formatdate
from functools import lru_cache
from http import HTTPStatus
from typing import cast

from adserver.errors import OverloadedError
from adserver.serving.tracking import IMPRESSION_PATH
from adserver.web.http import Request, Response, json_response, refusal
from adserver.web.router import Router
from adserver.web.standalone.plain_requests import PlainRequest, PlainRequests

log = logging.getLogger(__name__)

_DECISIONS = "/v1/decisions"
_BEACONS = IMPRESSION_PATH + "{ticket}"
_BEACON = re.compile(IMPRESSION_PATH + r"([\w-]+)(?:\?([\w=&]*))?", re.ASCII)
_STATUS_LINES = {each.value: f"HTTP/1.1 {each.value} {each.phrase}\r\n" for each in HTTPStatus}
_OVERLOADED = refusal(OverloadedError())
_OVERLOADED.headers["Access-Control-Allow-Origin"] = "*"  # It tells a page only to come back later.
# aiohttp closes a connection on which it has seen nothing for an hour, so now and then it sees one.
_UNSEEN_SECONDS = 1800


class FastPath:
    """What all connections share."""

    def __init__(self, router: Router) -> None:
        self.router = router
        self.is_open = True
        self.under_way: set[asyncio.Task[None]] = set()
        self._shedder = router.node.decisions.shedder
        self._metrics = router.node.metrics
        self.coming = 0  # Pages that have been read, and will enter on the loop's next turn.

    def admits(self) -> bool:
        if self._shedder.is_full(self.coming):
            self._metrics.count_overload()
            return False
        return True

    async def drain(self, seconds: float) -> None:
        """Finish before aiohttp stops, which takes these connections for idle."""
        self.is_open = False
        if self.under_way:
            await asyncio.wait(self.under_way, timeout=seconds)
        for task in self.under_way:
            task.cancel()


class FastPathProtocol(asyncio.Protocol):
    """Stands before aiohttp's protocol on one connection."""

    def __init__(self, usual: asyncio.Protocol, fast_path: FastPath) -> None:
        self._usual = usual
        self._fast_path = fast_path
        self._loop = asyncio.get_running_loop()
        self._requests = PlainRequests()
        self._busy = False
        self._congested = False
        self._held_back = b""
        self._seen_at = time.monotonic()

    def data_received(self, data: bytes) -> None:
        if self._busy:  # Answers have to leave in the order of their requests.
            self._held_back += data
            self._transport.pause_reading()
        elif not ((plain := self._requests.read(data)) and self._is_clear() and self._take(plain)):
            self._seen_at = time.monotonic()
            self._usual.data_received(data)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._peer = (transport.get_extra_info("peername") or [None])[0]
        self._usual.connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._requests.close()
        self._usual.connection_lost(exc)

    def eof_received(self) -> bool | None:
        return self._usual.eof_received()

    def pause_writing(self) -> None:
        self._congested = True
        self._usual.pause_writing()

    def resume_writing(self) -> None:
        self._congested = False
        self._usual.resume_writing()

    def _is_clear(self) -> bool:
        # Should aiohttp rename this, all requests go the usual way, and are only slower.
        waiter = getattr(self._usual, "_waiter", None)
        if waiter is None or waiter.done() or self._congested or not self._fast_path.is_open:
            return False
        return time.monotonic() < self._seen_at + _UNSEEN_SECONDS

    def _take(self, plain: PlainRequest) -> bool:
        request = Request(plain.method, plain.headers, self._peer, "http", "", body=plain.body)
        if plain.target == _DECISIONS and plain.method == "POST":
            if not self._fast_path.admits():
                self._transport.write(_message(_OVERLOADED))
                return True
            path = _DECISIONS
            self._fast_path.coming = self._fast_path.coming + 1
        elif plain.method in ("GET", "POST") and (beacon := _BEACON.fullmatch(plain.target)):
            path = _BEACONS
            request.parameter = beacon[1]
            request.query_string = beacon[2] or ""
        else:
            return False
        request.has_left = self._transport.is_closing
        self._busy = True
        self._task = self._loop.create_task(self._answer(path, request))
        self._fast_path.under_way.add(self._task)
        return True

    async def _answer(self, path: str, request: Request) -> None:
        self._fast_path.coming -= path is _DECISIONS
        try:
            response = await self._fast_path.router.handle(path, request)
        except Exception:
            log.exception("a request has failed")
            response = json_response({"error": "internal error; the log has the cause"}, 500)
        # Writing once this turn's answers are all made keeps that code in the CPU's cache.
        self._loop.call_soon(self._send, _message(response))

    def _send(self, message: bytes) -> None:
        self._fast_path.under_way.discard(self._task)
        if self._transport.is_closing():
            return
        self._transport.write(message)
        self._busy = False
        if data := self._held_back:
            self._held_back = b""
            self._transport.resume_reading()
            self.data_received(data)


def _message(response: Response) -> bytes:
    fields = "".join([f"{name}: {value}\r\n" for name, value in response.headers.items()])
    framing = f"Content-Length: {len(response.body)}\r\nDate: {_date(int(time.time()))}\r\n\r\n"
    return f"{_STATUS_LINES[response.status]}{fields}{framing}".encode() + response.body


@lru_cache(maxsize=1)
def _date(second: int) -> str:
    return formatdate(second, usegmt=True)
