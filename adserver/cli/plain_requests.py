"""Pick out the requests that arrive whole, alone, and with nothing unusual about them."""

from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from msgspec import Struct
from multidict import CIMultiDict

_LARGEST = 8190  # Bytes, and so within every limit that aiohttp sets on a part of a request.
_UNUSUAL = frozenset({b"content-encoding", b"expect", b"transfer-encoding", b"upgrade"})


class PlainRequest(Struct, gc=False):
    method: str
    target: bytes
    headers: CIMultiDict[str]
    body: bytes


class PlainRequests:
    """Feed it all of a connection's bytes, so that it knows where each request begins."""

    def __init__(self) -> None:
        self._parser: HttpRequestParser | None = HttpRequestParser(self)
        self._between = True  # No request has begun that has not ended.

    def read(self, data: bytes) -> PlainRequest | None:
        if not (parser := self._parser):
            return None
        self._plain, self._begun = self._between and len(data) <= _LARGEST, 0
        self._target = self._body = b""
        self._headers: list[tuple[str, str]] = []
        try:
            parser.feed_data(data)
        except (HttpParserError, HttpParserUpgrade):
            self._parser = None
            return None
        if not (self._plain and self._between and self._begun == 1):
            return None
        headers = CIMultiDict(self._headers)
        if len(headers) > 64 or len(headers.getall("Host", ())) != 1:
            return None
        return PlainRequest(parser.get_method().decode(), self._target, headers, self._body)

    def close(self) -> None:
        self._parser = None  # It refers back to this object.

    def on_message_begin(self) -> None:
        self._between, self._begun = False, self._begun + 1

    def on_url(self, part: bytes) -> None:
        self._target += part

    def on_header(self, name: bytes, value: bytes) -> None:
        if name.lower() in _UNUSUAL or not value.isascii():
            self._plain = False
        elif self._plain:
            self._headers.append((name.decode(), value.decode().rstrip(" \t")))

    def on_body(self, part: bytes) -> None:
        if self._plain:
            self._body += part

    def on_message_complete(self) -> None:
        assert self._parser
        if not self._parser.should_keep_alive() or self._parser.get_http_version() != "1.1":
            self._plain = False
        self._between = True
