"""Addresses, proxies and TLS. The tests resolve names, and only to loopback."""

import asyncio
import base64
import ssl
from contextlib import asynccontextmanager, suppress

import pytest
import trustme
from aiohttp import web

from adserver.demand.http import connecting
from adserver.demand.http.endpoint import Endpoint
from tests.support.bidder import bidding
from tests.support.raw_http import outcome
from tests.support.servers import eventually, listening

INSIDE = """127.0.0.1 10.1.2.3 172.16.0.1 192.168.1.1 169.254.169.254 100.64.0.1 0.0.0.0 224.0.0.1
255.255.255.255 192.0.0.8 168.63.129.16 ::1 :: fe80::1 fd00::1 fec0::1 ff0e::1 ::ffff:10.0.0.1
::10.0.0.1 64:ff9b::a00:1 2002:a00:1:: 2001::1"""


def test_which_addresses_are_public():
    assert list(filter(connecting.is_public, INSIDE.split())) == []
    assert all(map(connecting.is_public, ["93.184.215.14", "2606:4700::1", "64:ff9b::5db8:d70e"]))


@pytest.fixture
async def anywhere(bidder, serve, monkeypatch):
    """A server that allows any public host. 127.0.0.1 plays one, and 127.0.0.2 is inside."""
    monkeypatch.setattr(connecting, "is_public", lambda a: connecting.ip_address(a).packed[-1] == 1)
    client = await serve(exchanges=[bidder.exchange(notice_hosts=["*"])])
    client.names, client.port = {}, bidder.url.rpartition(":")[2]

    async def resolve(host):
        return client.names[host]

    async def settled():
        billing = (await client.report())["billing"]
        counts = billing["billed"]["impressions"], billing["given_up"]["impressions"]
        return not billing["waiting"]["impressions"] and counts

    client.node.pool.resolver, client.settled = resolve, settled
    bidder.more = {"nurl": None, "burl": f"http://dsp.example:{client.port}/bill"}
    return client


async def test_a_public_name_is_checked_at_each_connection(bidder, anywhere):
    bidder.answer_bill = lambda _: web.Response(headers={"Connection": "close"})
    for found, expected in ((["127.0.0.1"], (1, 0)), (["127.0.0.1", "127.0.0.2"], (1, 1))):
        anywhere.names["dsp.example"] = found
        assert (await anywhere.ad())["source"] == "exchange"
        assert await eventually(anywhere.settled) == expected
    assert len(bidder.heard("bill")) == 1
    assert (await anywhere.ad())["source"] == "none"  # Such a host no longer wins.


async def test_a_redirect_to_an_inside_address_is_not_followed(bidder, anywhere):
    anywhere.names |= {"dsp.example": ["127.0.0.1"], "inside.example": ["127.0.0.2"]}
    target = f"http://inside.example:{anywhere.port}/bill"
    bidder.answer_bill = lambda _: web.Response(status=307, headers={"Location": target})
    await anywhere.ad()
    assert await eventually(anywhere.settled) == (0, 1)
    (trouble,) = (await anywhere.report())["exchanges"][0]["troubles"]
    assert "inside.example has an address that is not public" in trouble["cause"]


@asynccontextmanager
async def http_proxy(port):
    """Sends whatever it is asked for to one loopback port, and keeps the first head of each."""
    heads, tasks = [], []

    async def pump(source, sink):
        with suppress(OSError):
            while data := await source.read(1 << 16):
                sink.write(data)
        sink.close()

    async def link(reader, writer):
        tasks.append(asyncio.current_task())
        heads.append(head := await reader.readuntil(b"\r\n\r\n"))
        target_in, target_out = await asyncio.open_connection("127.0.0.1", port)
        if head.startswith(b"CONNECT"):
            writer.write(b"HTTP/1.1 200 Connection established\r\n\r\n")
        else:
            target_out.write(head)
        with suppress(asyncio.CancelledError):
            await asyncio.gather(pump(reader, target_out), pump(target_in, writer))
        writer.close()
        target_out.close()

    async with await asyncio.start_server(link, "127.0.0.1", 0) as server:
        yield f"http://ads:p%40ss@127.0.0.1:{server.sockets[0].getsockname()[1]}", heads
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks)


@pytest.mark.parametrize("scheme", ["http", "https"])
async def test_bids_and_notices_go_through_a_proxy(serve, monkeypatch, tmp_path, scheme):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("ssp.example").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))

    async def no_look_up(host):
        raise AssertionError(host)

    async with bidding(ssl_context=context if scheme == "https" else None) as bidder:
        port, bidder.url = int(bidder.url.rpartition(":")[2]), f"{scheme}://ssp.example"
        async with http_proxy(port) as (proxy, heads):
            client = await serve(exchanges=[bidder.exchange()], outgoing={"proxy": proxy})
            client.node.pool.resolver = no_look_up
            assert (await client.ad())["source"] == "exchange"
            await eventually(lambda: bidder.heard("bill") and bidder.heard("win"))
    first = b"POST http://ssp.example/bid " if scheme == "http" else b"CONNECT ssp.example:443 "
    assert heads[0].startswith(first)
    assert all(base64.b64encode(b"ads:p@ss") in head for head in heads)
    assert scheme == "http" or "Proxy-Authorization" not in bidder.calls[0][2].headers


async def test_hosts_in_no_proxy_are_called_directly(bidder, serve):
    async with http_proxy(1) as (proxy, heads):
        outgoing = {"proxy": proxy, "no_proxy": ["127.0.0.1"]}
        client = await serve(exchanges=[bidder.exchange()], outgoing=outgoing)
        assert ((await client.ad())["source"], heads) == ("exchange", [])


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
