"""One keep-alive HTTP/1.1 connection. llhttp, through httptools, does the parsing."""

import asyncio
import zlib
from collections.abc import Callable
from typing import Literal, TypeAlias, cast

from httptools import HttpParserError, HttpParserUpgrade, HttpResponseParser
from msgspec import Struct

MAX_REPLY_BYTES = 1 << 20  # As sent, and again once decompressed.


class HttpReply(Struct, gc=False):
    """An HTTP response: its status, its decompressed body, and the two headers that we use."""

    status: int
    body: bytes
    location: str = ""
    content_type: str = ""


class HttpFailure(Struct, gc=False):
    """A call that brought no usable reply, with its cause in words."""

    kind: Literal["timeout", "connection", "oversized", "malformed", "forbidden"]
    cause: str
    ours: bool = False  # The other side is not to blame.
    stale: bool = False  # A kept connection had been closed, and nothing came back on it.


HttpResult: TypeAlias = HttpReply | HttpFailure


_CLOSED = HttpFailure("connection", "the connection was closed before the reply had come")
_STALE = HttpFailure("connection", "a kept connection had been closed", stale=True)
_OVERSIZED = HttpFailure("oversized", f"the reply is over {MAX_REPLY_BYTES:,} bytes")
_NOT_HTTP = HttpFailure("malformed", "the reply is not valid HTTP")
_NOT_GZIP = HttpFailure("malformed", "the reply is not valid gzip")


class Connection(asyncio.Protocol):
    """A keep-alive connection that carries one request at a time.

    It calls `on_idle` whenever it is free for another. asyncio and the parser call the methods from
    `connection_made` to `on_message_complete`.
    """

    def __init__(self, on_idle: Callable[["Connection"], None]) -> None:
        self.open = True
        self.close_at = float("inf")  # When the pool gives it up, by the monotonic clock.
        self._on_idle = on_idle
        self._parser: HttpResponseParser | None = HttpResponseParser(self)
        self._reply: asyncio.Future[HttpResult] | None = None
        self._calls = 0

    def send(self, message: bytes, reply: asyncio.Future[HttpResult], *, head_only: bool) -> None:
        """Send a request, and set `reply` to its result.

        With `head_only`, the reply comes with its status, whatever becomes of its body.
        """
        self._reply = reply
        self._head_only = head_only
        self._calls += 1
        self._received = 0
        self._status = 0
        self._location = ""
        self._content_type = ""
        self._chunks: list[bytes] = []
        self._compressed = False
        self._framed = False  # Whether the headers say where the body ends.
        self._complete = False

        # Writing once this turn's requests are all priced keeps that code in the CPU's cache.
        reply.get_loop().call_soon(self._write, message)

    def close(self, cause: HttpFailure = _CLOSED) -> None:
        """Close the socket at once, and fail any request under way with this cause."""
        self._resolve(cause)
        self.open = False
        self._transport.abort()

    def abandon(self) -> None:
        """Close, and leave any request to its own time-out."""
        self._reply = None
        self.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """Keep the transport of the newly opened socket."""
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        """End any request under way: with its reply if that is whole, or else with a failure."""
        self.open = False
        self._parser = None
        if self._reply and self._status >= 200 and not self._framed and not exc:
            self._resolve(self._content())  # With no stated length, the end of the stream ends it.
        self._resolve(_STALE if self._calls > 1 and not self._received else _CLOSED)

    def data_received(self, data: bytes) -> None:
        """Parse more of the reply, and hand it over once it is complete."""
        if self._reply is None or self._parser is None:
            return self.close()  # Nothing was asked.

        self._received += len(data)
        if self._received > MAX_REPLY_BYTES:
            return self.close(_OVERSIZED)
        try:
            self._parser.feed_data(data)
        except (HttpParserError, HttpParserUpgrade):
            return self.close(_NOT_HTTP)
        if self._complete:
            self._resolve(self._content())
            return self._on_idle(self) if self._keep_alive else self.close()
        return None

    def on_header(self, name: bytes, value: bytes) -> None:
        """Note a header that says how to read the body, or where a redirect leads."""
        name = name.lower()
        if name == b"content-encoding":
            self._compressed = value.strip().lower() != b"identity"
        elif name in (b"content-length", b"transfer-encoding"):
            self._framed = True
        elif name == b"location":
            self._location = value.strip().decode(errors="replace")
        elif name == b"content-type":
            self._content_type = value.strip().lower().decode("latin-1")

    def on_headers_complete(self) -> None:
        """Note the status, which is all that a `head_only` request waits for."""
        assert self._parser
        if self._complete:
            raise HttpParserError("two replies to one request")
        self._status = self._parser.get_status_code()
        self._keep_alive = self._parser.should_keep_alive()
        if self._head_only and self._status >= 200 and self._reply and not self._reply.done():
            self._reply.set_result(HttpReply(self._status, b"", self._location))

    def on_body(self, chunk: bytes) -> None:
        """Keep a piece of the body."""
        self._chunks.append(chunk)

    def on_message_complete(self) -> None:
        """Mark the reply as complete, unless it was an interim one such as 100 Continue."""
        self._complete = self._status >= 200

    def _write(self, message: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(message)

    def _content(self) -> HttpResult:
        body = b"".join(self._chunks)
        self._chunks.clear()
        if self._compressed and body:
            inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
            try:
                body = inflater.decompress(body, MAX_REPLY_BYTES + 1)
            except zlib.error:
                return _NOT_GZIP
            if len(body) > MAX_REPLY_BYTES:
                return _OVERSIZED
            if not inflater.eof:
                return _NOT_GZIP
        return HttpReply(self._status, body, self._location, self._content_type)

    def _resolve(self, result: HttpResult) -> None:
        if self._reply and not self._reply.done():
            self._reply.set_result(result)
        self._reply = None
