"""The fast path answers decisions and beacons as aiohttp would."""

import asyncio
import gzip
import json
import re

from tests.support.in_process import contract
from tests.support.processes import ad_server, write_config
from tests.support.servers import Client, eventually, exchange, session, slot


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
