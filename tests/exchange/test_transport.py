import asyncio
import gzip
import ssl
from contextlib import asynccontextmanager, suppress

import pytest
import trustme
from aiohttp import web

from adserver.demand.http.connection import HttpFailure
from adserver.demand.http.endpoint import Endpoint
from adserver.demand.http.pool import ConnectionPool
from tests.support.servers import eventually, listening

OK = b"HTTP/1.1 200 OK\r\n"


def framed(body, headers=b""):
    return OK + headers + b"Content-Length: %d\r\n\r\n%b" % (len(body), body)


@pytest.fixture
async def transport():
    pool = ConnectionPool()
    yield pool
    await pool.close()


@asynccontextmanager
async def peer(*replies, gate=None):
    """Answers requests with `replies` in turn, in small pieces, and hangs up after the last."""
    waiting, heads, handlers = list(replies), [], []

    async def answer(reader, writer):
        handlers.append(asyncio.current_task())
        with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            while waiting:
                heads.append((len(handlers), await reader.readuntil(b"\r\n\r\n")))
                if gate:
                    await gate.wait()
                reply = waiting.pop(0)
                for piece in (reply[:9], reply[9:]):
                    writer.write(piece)
                    await asyncio.sleep(0.001)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", heads
        for handler in handlers:
            handler.cancel()
        await asyncio.gather(*handlers)


async def outcome(transport, *request):
    reply = await transport.request(*request)
    return reply.kind if isinstance(reply, HttpFailure) else (reply.status, reply.body)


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


async def test_a_late_reply_is_dropped_and_its_connection_used_again(transport):
    gate = asyncio.Event()
    async with peer(framed(b"late", b"Set-Cookie: a=b\r\n"), framed(b"fresh"), gate=gate) as (
        url,
        heads,
    ):
        assert await outcome(transport, Endpoint(url), None, 0.3) == "timeout"
        gate.set()
        await eventually(lambda: any(transport._idle.values()))
        assert await outcome(transport, Endpoint(url), None, 5) == (200, b"fresh")
    assert heads[0] == heads[1]  # The same connection, and no cookie.


async def test_a_url_cannot_add_headers(transport):
    async with peer(framed(b"")) as (url, heads):
        await outcome(transport, Endpoint(url + "?a=b c\r\nX-Added: é#fragment"), None, 5)
    assert heads[0][1].startswith(b"GET /?a=b%20c%0D%0AX-Added:%20%C3%A9 HTTP/1.1\r\n")


@pytest.mark.parametrize(
    ("name", "trusted", "works"),
    [("127.0.0.1", True, True), ("other.example", True, False), ("127.0.0.1", False, False)],
)
async def test_tls_certificates_are_checked(transport, monkeypatch, tmp_path, name, trusted, works):
    async def echo(request):
        return web.Response(body=await request.read())

    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(name).configure_cert(context)
    (authority if trusted else trustme.CA()).cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    app = web.Application()
    app.router.add_post("/", echo)
    async with listening(app, ssl_context=context) as url:
        reply = await outcome(transport, Endpoint(url.replace("http", "https")), b"hi", 5)
    assert reply == ((200, b"hi") if works else "connection")
