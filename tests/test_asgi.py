"""The server mounted in a host application, by ASGI and by aiohttp for comparison."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest
import uvicorn
from aiohttp import web
from fastapi import FastAPI, Request

import adserver
import adserver.asgi
from adserver.inputs.validation import convert
from tests.support.contracts import contract
from tests.support.processes import free_port
from tests.support.servers import TOKEN, Client, eventually, listening, session, slot


@asynccontextmanager
async def mounted(kind, config):
    """The URL of the host's own page, and of the ad server."""
    server = adserver.AdServer(convert(config, adserver.Config), token=TOKEN)
    slots = [adserver.Slot("top", ["300x250"])]
    if kind == "sub-application":

        async def page(request):
            decision = await adserver.ads(request).decide(slots)
            return web.json_response(decision.ads[0].impression_url)

        parent, child = web.Application(), web.Application()
        adserver.setup(child, server)
        child.router.add_post("/page", page)
        parent.add_subapp("/shop", child)
        async with listening(parent) as url:
            yield url + "/shop/page", url + "/shop/ads"
        return

    app, port = FastAPI(), free_port()
    app.root_path = "/ads" if kind == "root path" else ""  # The same as the prefix.
    app.add_middleware(adserver.asgi.AdServerMiddleware, server=server)

    @app.post("/page")
    async def own_page(request: Request):
        decision = await adserver.asgi.ads(request).decide(slots)
        await request.body()  # Watching the client has not taken it away.
        return decision.ads[0].impression_url

    host = uvicorn.Server(uvicorn.Config(app, port=port, log_level="critical", ws="none"))
    serving = asyncio.create_task(host.serve())
    await eventually(lambda: host.started)
    yield f"http://127.0.0.1:{port}/page", f"http://127.0.0.1:{port}/ads"
    host.should_exit = True
    await serving


@pytest.mark.parametrize("kind", ["sub-application", "asgi", "root path"])
async def test_tracking_urls_lead_back_to_where_the_server_is_mounted(sqlite_store, kind):
    config = {"store": sqlite_store, "contracts": [contract()], "count_on": "render"}
    async with mounted(kind, config) as (page, url), session() as http:
        client = Client(http, url)
        for beacon in (
            await client.ok("POST", page, data="x"),
            (await client.ad())["impression_url"],
        ):
            assert beacon.startswith(url + "/ads" * (kind == "root path") + "/v1/")
            await client.ok("GET", beacon, {})
        assert (await client.account())["delivered"] == 2


@pytest.mark.parametrize("kind", ["sub-application", "asgi"])
async def test_a_client_that_leaves_during_the_auction_books_nothing(bidder, sqlite_store, kind):
    config = {"store": sqlite_store, "exchanges": [bidder.exchange()]}
    bidder.delay, body = 0.5, json.dumps({"slots": [slot()]})
    async with mounted(kind, config) as (page, url), session() as http:
        client = Client(http, url)
        calls = [http.post(to, data=body) for to in (page, url + "/v1/decisions") * 3]
        calls = list(map(asyncio.ensure_future, calls))
        await eventually(lambda: len(bidder.requests) == 6)
        for call in calls:
            call.cancel()
        await eventually(lambda: len(bidder.heard("loss")) == 6)
        report = await client.report()
    assert (report["pages"], report["revenue"], report["unserved"]["abandoned"]) == (0, 0, 6)
    assert {kind for kind, *_ in bidder.calls} == {"loss"}
