"""The fast path: a way past aiohttp for the two requests that every page view makes.

A plain decision or beacon goes straight to the `Router`, which saves the framework's cost for each.
Every other request on the same connection is handed to aiohttp, which is the slow path.

Answers have to leave in the order of their requests, so the two paths take turns. While the fast
path answers, new bytes are held back. While aiohttp owes an answer, it gets every new request too.
"""

import asyncio
import logging
import re
import time
from email.utils import formatdate
from functools import lru_cache
from http import HTTPStatus
from typing import cast

from aiohttp import web
from aiohttp.abc import AbstractAccessLogger

from adserver.errors import OverloadedError
from adserver.serving.tracking import IMPRESSION_PATH
from adserver.web.http import Request, Response, json_response, refusal
from adserver.web.router import Router
from adserver.web.standalone.plain_requests import PlainRequest, PlainRequests

log = logging.getLogger(__name__)

_DECISION_ROUTE = "/v1/decisions"
_BEACON_ROUTE = IMPRESSION_PATH + "{ticket}"
_BEACON_TARGET = re.compile(IMPRESSION_PATH + r"([\w-]+)(?:\?([\w=&]*))?", re.ASCII)
_STATUS_LINES = {each.value: f"HTTP/1.1 {each.value} {each.phrase}\r\n" for each in HTTPStatus}

_OVERLOADED = refusal(OverloadedError())
_OVERLOADED.headers["Access-Control-Allow-Origin"] = "*"  # It tells a page only to come back later.

# aiohttp closes a connection on which it has seen nothing for an hour, so now and then it sees one.
_MOST_SECONDS_PAST_AIOHTTP = 1800


class FastPath:
    """The state that all connections share: the router, and the fast path's requests in flight."""

    def __init__(self, router: Router) -> None:
        self.router = router
        self.is_open = True
        self.in_flight: set[asyncio.Task[None]] = set()
        self.queued_decisions = 0  # They have been read, and will start on the loop's next turn.
        self._shedder = router.node.decisions.shedder
        self._metrics = router.node.metrics

    def admits_decision(self) -> bool:
        """Whether load shedding lets one more page view in. A refusal is counted in the metrics."""
        if self._shedder.is_full(self.queued_decisions):
            self._metrics.count_overload()
            return False
        return True

    async def drain(self, seconds: float) -> None:
        """Take no more requests, wait for those in flight, and cancel any that outlast `seconds`.

        Call it before aiohttp stops, which takes these connections for idle.
        """
        self.is_open = False
        if self.in_flight:
            await asyncio.wait(self.in_flight, timeout=seconds)
        for task in self.in_flight:
            task.cancel()


class SlowPathObserver(AbstractAccessLogger):
    """An access logger that logs nothing, and tells a connection that aiohttp has answered on it.

    Give it to aiohttp as `access_log_class`. Without it, a connection stays on the slow path from
    its first request there.
    """

    def log(self, request: web.BaseRequest, response: web.StreamResponse, time: float) -> None:
        """Pass on that the last byte of an answer has been written to the transport."""
        if request.transport is None:
            return
        if not response.keep_alive or request.content.exception():
            return  # aiohttp is about to close the connection, so nothing may start on it.

        protocol = request.transport.get_protocol()
        if isinstance(protocol, FastPathProtocol):
            protocol.slow_path_answered()


class FastPathProtocol(asyncio.Protocol):
    """One connection's protocol, which answers a request itself or hands it to aiohttp's."""

    def __init__(self, slow_path: asyncio.Protocol, fast_path: FastPath) -> None:
        self._slow_path = slow_path
        self._fast_path = fast_path
        self._loop = asyncio.get_running_loop()
        self._requests = PlainRequests()

        self._is_answering = False  # On the fast path.
        self._held_back = b""  # What has arrived meanwhile.
        self._is_writing_paused = False

        self._owed_by_slow_path = 0  # Requests that aiohttp has been handed, and has not answered.
        self._slow_path_used_at = time.monotonic()

    def data_received(self, data: bytes) -> None:
        """Hold the bytes back, answer them on the fast path, or hand them to aiohttp."""
        if self._is_answering:
            self._held_back += data
            self._transport.pause_reading()
            return

        plain = self._requests.read(data)
        if plain and self._may_take_fast_path() and self._take(plain):
            return

        # Counted where they begin, since aiohttp may answer a request before its body has ended.
        self._owed_by_slow_path += self._requests.begun_in_last_read
        self._slow_path_used_at = time.monotonic()
        self._slow_path.data_received(data)

    def slow_path_answered(self) -> None:
        """Note that aiohttp has written one whole answer, and keeps the connection open."""
        self._owed_by_slow_path -= 1

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """Keep the transport and the peer's address. aiohttp writes to the same transport."""
        self._transport = cast(asyncio.Transport, transport)
        peer_name = transport.get_extra_info("peername")
        self._peer = peer_name[0] if peer_name else None
        self._slow_path.connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        """Free the parser, and tell aiohttp."""
        self._requests.close()
        self._slow_path.connection_lost(exc)

    def eof_received(self) -> bool | None:
        """Let aiohttp say whether a half-closed connection stays open."""
        return self._slow_path.eof_received()

    def pause_writing(self) -> None:
        """Leave new requests to aiohttp, which waits for a client that reads slowly."""
        self._is_writing_paused = True
        self._slow_path.pause_writing()

    def resume_writing(self) -> None:
        """Allow the fast path again, now that the write buffer has drained."""
        self._is_writing_paused = False
        self._slow_path.resume_writing()

    def _may_take_fast_path(self) -> bool:
        if self._owed_by_slow_path or self._is_writing_paused or not self._fast_path.is_open:
            return False
        return time.monotonic() < self._slow_path_used_at + _MOST_SECONDS_PAST_AIOHTTP

    def _take(self, plain: PlainRequest) -> bool:
        """Start to answer a decision or a beacon. False for any other request."""
        request = Request(plain.method, plain.headers, self._peer, "http", "", body=plain.body)
        if plain.target == _DECISION_ROUTE and plain.method == "POST":
            if not self._fast_path.admits_decision():
                self._transport.write(_encoded(_OVERLOADED))
                return True
            path = _DECISION_ROUTE
            self._fast_path.queued_decisions += 1
        elif plain.method in ("GET", "POST") and (beacon := _BEACON_TARGET.fullmatch(plain.target)):
            path = _BEACON_ROUTE
            request.parameter = beacon[1]
            request.query_string = beacon[2] or ""
        else:
            return False

        request.has_left = self._transport.is_closing
        self._is_answering = True
        self._task = self._loop.create_task(self._answer(path, request))
        self._fast_path.in_flight.add(self._task)
        return True

    async def _answer(self, path: str, request: Request) -> None:
        if path is _DECISION_ROUTE:
            self._fast_path.queued_decisions -= 1

        try:
            response = await self._fast_path.router.handle(path, request)
        except Exception:
            log.exception("a request has failed")
            response = json_response({"error": "internal error; the log has the cause"}, 500)

        # Writing once this turn's answers are all made keeps that code in the CPU's cache.
        self._loop.call_soon(self._send, _encoded(response))

    def _send(self, message: bytes) -> None:
        self._fast_path.in_flight.discard(self._task)
        if self._transport.is_closing():
            return
        self._transport.write(message)
        self._is_answering = False

        if data := self._held_back:
            self._held_back = b""
            self._transport.resume_reading()
            self.data_received(data)


def _encoded(response: Response) -> bytes:
    fields = "".join([f"{name}: {value}\r\n" for name, value in response.headers.items()])
    framing = f"Content-Length: {len(response.body)}\r\nDate: {_date(int(time.time()))}\r\n\r\n"
    return f"{_STATUS_LINES[response.status]}{fields}{framing}".encode() + response.body


@lru_cache(maxsize=1)
def _date(second: int) -> str:
    return formatdate(second, usegmt=True)
