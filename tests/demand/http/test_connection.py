"""Replies in every framing, whole and broken."""

import gzip

import pytest

from adserver.demand.http.endpoint import Endpoint
from tests.support.raw_http import OK, framed, outcome, peer

GZIP = b"Content-Encoding: gzip\r\n"
REPLIES = {
    "length": (framed(b"hi"), (200, b"hi")),
    "chunks": (
        OK + b"Transfer-Encoding: chunked\r\n\r\n1\r\nh\r\n1\r\ni\r\n0\r\n\r\n",
        (200, b"hi"),
    ),
    "until close": (b"HTTP/1.0 200 OK\r\n\r\nhi", (200, b"hi")),
    "early hints": (b"HTTP/1.1 103 Early Hints\r\n\r\n" + framed(b"hi"), (200, b"hi")),
    "no content": (b"HTTP/1.1 204 No Content\r\n\r\n", (204, b"")),
    "redirect": (b"HTTP/1.1 302 Found\r\nLocation: /x\r\nContent-Length: 0\r\n\r\n", (302, b"")),
    "gzip": (framed(gzip.compress(b"hi"), GZIP), (200, b"hi")),
    "gzip cut short": (framed(gzip.compress(b"hi")[:-4], GZIP), "malformed"),
    "gzip that swells": (framed(gzip.compress(bytes(5 << 20)), GZIP), "oversized"),
    "endless header": (OK + b"X: " + b"x" * (2 << 20), "oversized"),
    "cut short": (framed(b"hello")[:-1], "connection"),
    "not HTTP": (b"SSH-2.0-OpenSSH\r\n", "malformed"),
    "two replies": (framed(b"a") + framed(b"b"), "malformed"),
}


@pytest.mark.parametrize("name", REPLIES)
async def test_replies(transport, name):
    reply, expected = REPLIES[name]
    async with peer(reply) as (url, _):
        assert await outcome(transport, Endpoint(url), None, 5) == expected
