"""The fast path answers as aiohttp would, and the two take turns on a connection."""

import asyncio
import gzip
import json
import re
from contextlib import asynccontextmanager
from typing import NamedTuple

import pytest

from tests.support.contracts import contract
from tests.support.processes import ad_server, write_config
from tests.support.servers import TOKEN, Client, eventually, exchange, session, slot


def post(slot_id, *headers, encode=bytes):
    body = encode(json.dumps({"slots": [slot(slot_id)]}).encode())
    lines = "POST /v1/decisions HTTP/1.1", "Host: ads", f"Content-Length: {len(body)}", *headers
    return "\r\n".join([*lines, "", ""]).encode() + body


async def answer(reader):
    head = (await reader.readuntil(b"\r\n\r\n")).decode()
    body = await reader.readexactly(int(re.search(r"Content-Length: (\d+)", head)[1]))
    fields = dict(line.split(": ", 1) for line in head.splitlines()[1:-1])
    return int(head.split()[1]), fields, body


async def caught_up(server):
    """Once a later connection has been answered, the server has read what was sent before it."""
    async with session() as http:
        await Client(http, server.url).ok("GET", "/healthz")


async def test_one_connection_mixes_the_fast_path_and_aiohttp_in_order(tmp_path, mock_exchange):
    settings = {"contracts": [contract(impressions=100)], "exchanges": [exchange(mock_exchange)]}
    mock_exchange.configure(bidders=[], latency_ms=100)
    async with ad_server(
        write_config(tmp_path / "a.toml", count_on="render", **settings)
    ) as server:
        reader, writer = await asyncio.open_connection("127.0.0.1", server.port)

        async def send(*parts):
            for part in parts:
                await caught_up(server)
                writer.write(part)

        async def slot_answered():
            status, fields, body = await answer(reader)
            assert status == 200
            return json.loads(body)["ads"][0]["slot"], "Server" not in fields

        origin, health = "Origin: http://ads", b"GET /healthz HTTP/1.1\r\nHost: ads\r\n\r\n"
        await send(health)
        await answer(reader)
        await send(post("fast", origin))
        _, fast_path, body = await answer(reader)
        await send(post("usual", origin)[:40], post("usual", origin)[40:])
        _, usual, _ = await answer(reader)
        assert usual.keys() - fast_path.keys() == {"Server"}
        assert {name for name in fast_path if fast_path[name] != usual[name]} <= {
            "Date",
            "Content-Length",
        }

        await send(post("1"), health, post("2") + post("3"))  # The last three wait for the first.
        assert await slot_answered() == ("1", True)
        assert json.loads((await answer(reader))[2]) == {"status": "ok"}
        assert [await slot_answered(), await slot_answered()] == [("2", False), ("3", False)]
        await send(post("zipped", "Content-Encoding: gzip", encode=gzip.compress))
        assert await slot_answered() == ("zipped", False)

        # A body that looks like a request is a body.
        inner = post("smuggled")
        await send(
            b"POST /healthz HTTP/1.1\r\nHost: ads\r\nContent-Length: %d\r\n\r\n" % len(inner), inner
        )
        assert (await answer(reader))[0] == 405
        await send(post("foreign", "Origin: https://other.example"))
        assert (await answer(reader))[0] == 403

        beacon = json.loads(body)["ads"][0]["impression_url"].removeprefix("http://ads")
        for target, status in (
            (beacon, 200),
            (beacon + "?event=viewable", 200),
            (beacon + "x", 404),
        ):
            await send(f"GET {target} HTTP/1.1\r\nHost: ads\r\n\r\n".encode())
            found, fields, _ = await answer(reader)
            assert (found, fields["Access-Control-Allow-Origin"], "Server" in fields) == (
                status,
                "*",
                False,
            )

        await send(post("leaves"))
        await eventually(lambda: len(mock_exchange.requests) == 7)
        writer.close()
        async with session() as http:
            client = Client(http, server.url)

            async def abandoned():
                return (await client.report())["unserved"]["abandoned"]

            await eventually(abandoned)
            row = await client.account()
            assert ((await client.report())["pages"], row["delivered"], row["viewable"]) == (
                6,
                1,
                1,
            )


async def test_an_overloaded_server_refuses_and_keeps_the_connection(bidder, tmp_path, http):
    async def statuses(*messages):
        for message in messages:
            writer.write(message)
            await caught_up(server)
        answers = await reader.read(1 << 16)
        return [int(status) for status in re.findall(rb"HTTP/1.1 (\d+)", answers)]

    body = json.dumps({"slots": [slot()]}).encode()
    head = b"POST /v1/decisions HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n" % len(body)
    settings = {"server": {"decision_target_ms": 1}, "exchanges": [bidder.exchange()]}
    bidder.delay = 4
    async with ad_server(write_config(tmp_path / "a.toml", **settings)) as server:
        client = Client(http, server.url)
        admitted = asyncio.gather(*(client.ad() for _ in range(100)))
        await eventually(lambda: len(bidder.requests) == 100)
        reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
        assert await statuses(b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n") == [200]
        assert await statuses(head + body) == [503]
        assert await statuses(head, body) == [503]
        writer.close()
        await admitted
        assert b"\nadserver_overloaded_total 2.0\n" in await client.ok("GET", "/metrics")


def head(method, target, *headers):
    return "\r\n".join([f"{method} {target} HTTP/1.1", "Host: ads", *headers, "", ""]).encode()


def page_view(slot_id):
    return json.dumps({"slots": [slot(slot_id)]}).encode()


def decision(slot_id, *headers):
    body = page_view(slot_id)
    return head("POST", "/v1/decisions", f"Content-Length: {len(body)}", *headers) + body


HEALTH = head("GET", "/healthz")
# The fast path would answer this at once, and so overtake any decision that waits for its auction.
BAD_BEACON = head("GET", "/v1/impressions/none")
NOT_PLAIN = "X-Note: a\tb"


class Answer(NamedTuple):
    status: int
    path: str
    body: bytes


class Connection:
    def __init__(self, reader, writer):
        self.reader = reader
        self.send = writer.write

    async def answer(self, has_body=True):
        status_line, *lines = (await self.reader.readuntil(b"\r\n\r\n")).decode().splitlines()
        fields = dict(line.split(": ", 1) for line in lines if line)
        length = int(fields.get("Content-Length", 0)) if has_body else 0
        path = "slow" if "Server" in fields else "fast"  # Only aiohttp names itself.
        return Answer(int(status_line.split()[1]), path, await self.reader.readexactly(length))

    async def decided(self):
        """The slot of the next answer, and the path that it came by."""
        answer = await self.answer()
        assert answer.status == 200, answer
        return json.loads(answer.body)["ads"][0]["slot"], answer.path

    async def assert_takes_fast_path(self):
        self.send(decision("plain"))
        assert await self.decided() == ("plain", "fast")


@pytest.fixture
async def connect(tmp_path, mock_exchange):
    """Opens connections to `adserver serve`, whose auctions take a while."""
    mock_exchange.configure(bidders=[], latency_ms=200)
    bulky = {"size": "1x1", "html": "x" * 50_000}
    contracts = [contract(f"bulky-{n}", creatives=[bulky]) for n in range(160)]
    config = write_config(
        tmp_path / "ads.toml",
        contracts=[contract(impressions=1000), *contracts],
        exchanges=[exchange(mock_exchange)],
    )

    @asynccontextmanager
    async def connection():
        reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
        try:
            async with asyncio.timeout(30):
                yield Connection(reader, writer)
        finally:
            writer.close()

    async with ad_server(config) as server:
        yield connection


async def test_the_fast_path_is_taken_at_first_and_after_each_kind_of_slow_answer(connect):
    async with connect() as connection:
        await connection.assert_takes_fast_path()

        for request, status in (
            (HEALTH, 200),
            (head("HEAD", "/tag.js"), 200),
            (head("GET", "/nowhere"), 404),
            (head("GET", "/"), 302),  # Raised as an exception.
            (head("GET", "/v1/vast"), 400),
            (head("GET", "/healthz", "Expect: nonsense"), 417),
            (head("POST", "/healthz", "Transfer-Encoding: chunked") + b"1\r\nx\r\n0\r\n\r\n", 405),
        ):
            connection.send(request)
            answer = await connection.answer(has_body=not request.startswith(b"HEAD"))
            assert (answer.status, answer.path) == (status, "slow")
            await connection.assert_takes_fast_path()


async def test_no_request_overtakes_one_that_is_being_answered(connect, mock_exchange):
    async def send_and_await_auction(requests):
        before = len(mock_exchange.requests)
        connection.send(requests)
        await eventually(lambda: len(mock_exchange.requests) > before)

    async with connect() as connection:
        await send_and_await_auction(decision("fast"))
        connection.send(HEALTH)
        assert await connection.decided() == ("fast", "fast")
        assert json.loads((await connection.answer()).body) == {"status": "ok"}

        await send_and_await_auction(decision("slow", NOT_PLAIN))
        connection.send(BAD_BEACON)
        assert await connection.decided() == ("slow", "slow")
        assert (await connection.answer()).status == 404
        await connection.assert_takes_fast_path()

        # Of three requests in one packet, aiohttp has answered two, and still owes one.
        await send_and_await_auction(HEALTH + HEALTH + decision("pipelined"))
        connection.send(BAD_BEACON)
        for _ in range(2):
            assert json.loads((await connection.answer()).body) == {"status": "ok"}
        assert await connection.decided() == ("pipelined", "slow")
        assert (await connection.answer()).status == 404
        await connection.assert_takes_fast_path()

        # The answer to the first request shows that the server has read half of the second.
        split = decision("split")
        connection.send(HEALTH + split[:40])
        assert (await connection.answer()).status == 200
        await send_and_await_auction(split[40:])
        connection.send(BAD_BEACON)
        assert await connection.decided() == ("split", "slow")
        assert (await connection.answer()).status == 404
        await connection.assert_takes_fast_path()

        # "100 Continue" is not the answer.
        body = page_view("expected")
        connection.send(decision("expected", "Expect: 100-continue").removesuffix(body))
        assert (await connection.answer()).status == 100
        await send_and_await_auction(body)
        connection.send(BAD_BEACON)
        assert await connection.decided() == ("expected", "slow")
        assert (await connection.answer()).status == 404
        await connection.assert_takes_fast_path()


async def test_a_body_that_is_refused_early_stays_a_body(connect):
    async with connect() as connection:
        body = decision("inside").ljust(300_000)
        connection.send(head("POST", "/v1/decisions", f"Content-Length: {len(body)}"))
        assert (await connection.answer()).status == 413

        connection.send(body + HEALTH)
        assert json.loads((await connection.answer()).body) == {"status": "ok"}
        await connection.assert_takes_fast_path()


async def test_nothing_is_written_into_a_long_streamed_answer(connect):
    async with connect() as connection:
        connection.send(head("GET", "/v1/contracts", f"Authorization: Bearer {TOKEN}"))
        assert await connection.reader.readexactly(4) == b"HTTP"
        connection.send(BAD_BEACON)

        listing = await connection.answer()
        assert len(listing.body) > 8_000_000
        assert len(json.loads(listing.body)["contracts"]) == 161
        assert (await connection.answer()).status == 404
        await connection.assert_takes_fast_path()


async def test_a_malformed_request_gets_the_last_answer_of_its_connection(connect):
    too_long_for_aiohttp = head("GET", "/healthz", "X-Note: " + "x" * 9000)
    for request in (b"not HTTP\r\n\r\n", too_long_for_aiohttp):
        async with connect() as connection:
            await connection.assert_takes_fast_path()

            connection.send(request)
            assert (await connection.answer()).status == 400
            assert await connection.reader.read() == b""
