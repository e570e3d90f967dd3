"""Refuse decisions before aiohttp reads them, while the node is overloaded.

At three times capacity, two requests in three are refused. Through aiohttp that would take about
half of the node's time. Whatever is not plainly one whole decision request goes the usual way.
"""

import asyncio
import re
from collections.abc import Callable
from typing import cast

from adserver.errors import OverloadedError
from adserver.web.http import refusal

_DECISION = b"POST /v1/decisions HTTP/1.1\r\n"
_LENGTH = re.compile(rb"\r\ncontent-length: *(\d{1,7})\r\n")
_UNUSUAL = re.compile(rb"\r\n(transfer-encoding|expect|upgrade|connection: *close)")


def _refusal_message() -> bytes:
    response = refusal(OverloadedError())
    headers = response.headers | {
        "Content-Length": str(len(response.body)),
        "Access-Control-Allow-Origin": "*",  # It tells a page nothing but to come back later.
    }
    head = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    return f"HTTP/1.1 503 Service Unavailable\r\n{head}\r\n".encode() + response.body


_REFUSAL = _refusal_message()


class Gatekeeper:
    """A page enters two turns of the loop after it is read, so those on their way count too."""

    def __init__(self, is_full: Callable[[int], bool], count: Callable[[], None]) -> None:
        self._is_full, self.count_refusal = is_full, count
        self._loop = asyncio.get_running_loop()
        self._this_turn = self._last_turn = 0

    def admits(self) -> bool:
        if self._is_full(self._this_turn + self._last_turn):
            return False
        if not self._this_turn and not self._last_turn:
            self._loop.call_soon(self._next_turn)
        self._this_turn += 1
        return True

    def _next_turn(self) -> None:
        self._this_turn, self._last_turn = 0, self._this_turn
        if self._last_turn:
            self._loop.call_soon(self._next_turn)


class Gate(asyncio.Protocol):
    """Stands before aiohttp's protocol on one connection."""

    def __init__(self, inner: asyncio.Protocol, keeper: Gatekeeper) -> None:
        self._inner, self._keeper = inner, keeper

    def data_received(self, data: bytes) -> None:
        if data.startswith(_DECISION) and not self._keeper.admits() and self._is_all_there_is(data):
            self._transport.write(_REFUSAL)
            self._keeper.count_refusal()
        else:
            self._inner.data_received(data)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._inner.connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._inner.connection_lost(exc)

    def eof_received(self) -> bool | None:
        return self._inner.eof_received()

    def pause_writing(self) -> None:
        self._inner.pause_writing()

    def resume_writing(self) -> None:
        self._inner.resume_writing()

    def _is_all_there_is(self, data: bytes) -> bool:
        # Should aiohttp rename this, refusals only become slower.
        waiter = getattr(self._inner, "_waiter", None)
        idle = waiter is not None and not waiter.done()
        return idle and _is_one_request(data) and not self._transport.get_write_buffer_size()


def _is_one_request(data: bytes) -> bool:
    head = data[: data.find(b"\r\n\r\n") + 4].lower()
    length = _LENGTH.search(head)
    return bool(length and len(head) + int(length[1]) == len(data) and not _UNUSUAL.search(head))
