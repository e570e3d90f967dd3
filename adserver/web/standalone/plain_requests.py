"""Pick out the requests that arrive whole, alone, and with nothing unusual about them."""

import re

from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from msgspec import Struct
from multidict import CIMultiDict

_LARGEST = 8190  # Bytes, and so within every limit that aiohttp sets on a part of a request.
_MOST_FIELDS = 64
_UNUSUAL = "Content-Encoding", "Expect", "Sec-WebSocket-Key1", "Transfer-Encoding", "Upgrade"
_FIELD = re.compile(r"\n([^:]+): *([^\r]*)")


class PlainRequest(Struct, gc=False):
    method: str
    target: str
    headers: CIMultiDict[str]
    body: bytes


class PlainRequests:
    """Feed it all of a connection's bytes. llhttp checks them, and says where each request ends."""

    def __init__(self) -> None:
        self._parser: HttpRequestParser | None = HttpRequestParser(self)
        self._between = True  # No request has begun that has not ended.

    def read(self, data: bytes) -> PlainRequest | None:
        if not self._parser:
            return None
        was_between = self._between
        self._begun = 0
        try:
            self._parser.feed_data(data)
        except (HttpParserError, HttpParserUpgrade):
            self._parser = None
            return None
        whole = was_between and self._between and self._begun == 1
        return _parsed(data) if whole and self._kept_alive and len(data) <= _LARGEST else None

    def close(self) -> None:
        self._parser = None  # It refers back to this object.

    def on_message_begin(self) -> None:
        self._between = False
        self._begun = self._begun + 1

    def on_message_complete(self) -> None:
        assert self._parser
        self._between = True
        self._kept_alive = self._parser.should_keep_alive()


def _parsed(message: bytes) -> PlainRequest | None:
    raw, _, body = message.partition(b"\r\n\r\n")
    if not raw.isascii() or "\t" in (head := raw.decode()) or " \r" in head or head.endswith(" "):
        return None
    start = head.partition("\r")[0].split(" ")
    headers = CIMultiDict(_FIELD.findall(head))
    if (
        start[2:] != ["HTTP/1.1"]
        or not len(set(map(str.lower, headers))) == head.count("\n") <= _MOST_FIELDS  # None twice.
        or any(map(headers.__contains__, _UNUSUAL))
        or "Host" not in headers
        or headers.get("Content-Length", "0") != str(len(body))
    ):
        return None
    return PlainRequest(start[0], start[1], headers, body)
