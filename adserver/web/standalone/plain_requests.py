"""Finding plain requests: those that arrive whole, alone, and with nothing unusual about them."""

import re

from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from msgspec import Struct
from multidict import CIMultiDict

_MOST_BYTES = 8190  # Within every limit that aiohttp sets on a part of a request.
_MOST_FIELDS = 64
_UNUSUAL = "Content-Encoding", "Expect", "Sec-WebSocket-Key1", "Transfer-Encoding", "Upgrade"
_FIELD = re.compile(r"\n([^:]+): *([^\r]*)")


class PlainRequest(Struct, gc=False):
    """A parsed HTTP/1.1 request that is simple enough for the fast path."""

    method: str
    target: str
    headers: CIMultiDict[str]
    body: bytes


class PlainRequests:
    """A parser of one connection's bytes, which counts requests and picks out the plain ones.

    Feed it all of the bytes. llhttp checks them, and says where each request begins and ends.
    """

    def __init__(self) -> None:
        self._parser: HttpRequestParser | None = HttpRequestParser(self)
        self._is_between_requests = True  # Every request that has begun has ended.
        self._keeps_alive = False  # Said of the last request that ended.
        self.begun_in_last_read = 0  # How many requests, plain or not.

    def read(self, data: bytes) -> PlainRequest | None:
        """Take the connection's next bytes, and return their request if they are one plain one.

        After a malformed request or an upgrade, it is None for the rest of the connection.
        """
        self.begun_in_last_read = 0
        if not self._parser:
            return None

        was_between_requests = self._is_between_requests
        try:
            self._parser.feed_data(data)
        except (HttpParserError, HttpParserUpgrade):
            self._parser = None
            return None

        is_whole = was_between_requests and self._is_between_requests
        is_alone = self.begun_in_last_read == 1
        if is_whole and is_alone and self._keeps_alive and len(data) <= _MOST_BYTES:
            return _parsed(data)
        return None

    def close(self) -> None:
        """Free the parser at once, without waiting for the garbage collector."""
        self._parser = None  # It refers back to this object.

    def on_message_begin(self) -> None:
        """The parser's callback at the first byte of a request."""
        self._is_between_requests = False
        self.begun_in_last_read += 1

    def on_message_complete(self) -> None:
        """The parser's callback at the last byte of a request."""
        assert self._parser
        self._is_between_requests = True
        self._keeps_alive = self._parser.should_keep_alive()


def _parsed(message: bytes) -> PlainRequest | None:
    """The parts of one request that llhttp has accepted, or None if it is not plain."""
    raw_head, _, body = message.partition(b"\r\n\r\n")
    if not raw_head.isascii():
        return None
    head = raw_head.decode()
    if "\t" in head or " \r" in head or head.endswith(" "):  # White space that needs trimming.
        return None

    request_line = head.partition("\r")[0].split(" ")
    headers = CIMultiDict(_FIELD.findall(head))
    field_count = head.count("\n")
    if (
        request_line[2:] != ["HTTP/1.1"]
        or field_count > _MOST_FIELDS
        or len(set(map(str.lower, headers))) != field_count  # A name comes twice.
        or any(map(headers.__contains__, _UNUSUAL))
        or "Host" not in headers
        or headers.get("Content-Length", "0") != str(len(body))
    ):
        return None
    return PlainRequest(request_line[0], request_line[1], headers, body)
