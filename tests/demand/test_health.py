"""The breaker, and the log of an exchange's troubles."""

import asyncio
import time

from aiohttp import web

from adserver import Slot
from adserver.demand import health
from exchange_mock import MockExchange
from tests.support.contracts import contract
from tests.support.processes import free_port
from tests.support.reports import outcomes
from tests.support.servers import eventually, listening, running, sign_in


async def test_a_dead_exchange_trips_the_breaker_and_is_retried(serve, monkeypatch):
    monkeypatch.setattr(health, "RETRY_SECONDS", 2)
    port = free_port()
    client = await serve(
        exchanges=[
            {"name": "x", "url": f"http://127.0.0.1:{port}/openrtb2/auction", "timeout_ms": 5000}
        ]
    )
    for _ in range(13):
        await client.ad()
    assert await outcomes(client) == [{"connection": 10, "breaker_open": 3}]

    async def sold():
        return (await client.ad())["source"] == "exchange"

    async with MockExchange(port=port) as mock:
        mock.bids["top"] = 1.0
        await eventually(sold)
        assert await sold()


async def test_each_cause_of_trouble_is_logged_once_and_reported(serve, caplog):
    async def refuse(http):
        return web.Response(status=400, text=f"<b>{(await http.json())['id']}: site.id\nmissing")

    app = web.Application()
    app.router.add_post("/", refuse)
    async with listening(app) as url:
        urls = {"plain": url, "tls": url.replace("http", "https")}
        client = await serve(
            exchanges=[{"name": name, "url": url, "timeout_ms": 5000} for name, url in urls.items()]
        )
        for _ in "123":
            await client.ad()
        (plain,), (tls,) = (each["troubles"] for each in (await client.report())["exchanges"])
        page = await client.ok("GET", "/dashboard", (await sign_in(client))[0])
    assert (plain["count"], tls["count"], "SSL" in tls["cause"]) == (3, 3, True)
    assert caplog.text.count("site.id missing") == caplog.text.count("SSL:") == 1
    assert b"status 400: &lt;b&gt;" in page


async def test_the_servers_own_delay_does_not_open_a_breaker(bidder, sqlite_store):
    bidder.delay = 3
    config = {"store": sqlite_store, "contracts": [contract(impressions=99)]}
    async with running(config | {"exchanges": [bidder.exchange(timeout_ms=200)]}) as client:
        calls = asyncio.gather(*(client.server.decide([Slot("s", ["300x250"])]) for _ in range(20)))
        asyncio.get_running_loop().call_later(0.1, time.sleep, 0.4)
        await calls
        (exchange,) = (await client.report())["exchanges"]
    assert (exchange["outcomes"], exchange["breaker_open"]) == ({"timeout": 20}, False)
    assert exchange["tmax"] == 180
