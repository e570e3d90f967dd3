"""Nothing is booked for a page that nobody will see."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest
import uvicorn
from aiohttp import web
from crawleruseragents import CRAWLER_USER_AGENTS_DATA
from fastapi import FastAPI, Request

import adserver
import adserver.asgi
from adserver.inputs.validation import convert
from adserver.visitors.crawlers import is_crawler
from tests.support.in_process import contract
from tests.support.processes import free_port
from tests.support.servers import TOKEN, Client, eventually, listening, session, slot

GOOGLEBOT = "Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)"
WEBKIT = "AppleWebKit/537.36 (KHTML, like Gecko)"
PEOPLE = [
    "curl/8.5.0",
    "Python/3.11 aiohttp/3.14.5",
    "python-requests/2.32",
    "okhttp/4.12.0",
    f"Mozilla/5.0 (X11; Linux x86_64) {WEBKIT} HeadlessChrome/140.0.0.0 Safari/537.36",
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:140.0) Gecko/20100101 Firefox/140.0",
    "Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) Mobile/15E148 [FBAN/FBIOS;FBAV/480]",
    f"Mozilla/5.0 (Linux; Android 9; CUBOT X19) {WEBKIT} Chrome/90 Mobile Safari/537.36",
    f"Mozilla/5.0 (Linux; Android 12) {WEBKIT} Chrome/99 SogouMSE,SogouMobileBrowser/5.28",
]


def test_listed_crawlers_are_known_and_people_and_their_tools_are_not():
    tools = {"http-library", "browser-automation"}
    listed = [c for c in CRAWLER_USER_AGENTS_DATA if not tools & set(c["tags"])]
    agents = [agent for crawler in listed for agent in crawler["instances"]]
    assert len(agents) > 1000
    assert [agent for agent in agents if not is_crawler(agent)] == []
    assert is_crawler("BrandNewBot/0.1")
    assert list(filter(is_crawler, PEOPLE)) == []


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_a_crawler_gets_no_auction_booking_or_hold(bidder, serve, count_on):
    bidder.price = lambda _: None
    terms = contract(impressions=2, hard_cap=True)
    client = await serve(count_on=count_on, contracts=[terms], exchanges=[bidder.exchange()])
    for asked in ({"headers": {"User-Agent": GOOGLEBOT}}, {"device": {"ua": GOOGLEBOT}}) * 2:
        assert (await client.ad(**asked))["source"] == "none"
    report = await client.report()
    assert (report["pages"], report["unserved"]["crawler"], bidder.requests) == (0, 4, [])
    assert [(await client.ad())["source"] for _ in "123"] == ["contract", "contract", "none"]


async def test_a_publishing_system_with_the_token_is_no_crawler(serve):
    client = await serve(contracts=[contract()])
    for agent, token, source in (
        ("WordPress/6.4; https://news.example", True, "contract"),
        ("WordPress/6.4; https://news.example", False, "none"),
        (GOOGLEBOT, True, "none"),
        ("facebookexternalhit/1.1", True, "none"),
    ):
        headers = {"User-Agent": agent} | ({"Authorization": f"Bearer {TOKEN}"} if token else {})
        assert (await client.ad(headers=headers))["source"] == source


async def test_a_prefetch_is_booked_and_billed_only_at_its_beacon(bidder, serve, store):
    bidder.price = {"sold": 9.0}.get
    terms = contract(impressions=1, hard_cap=True)
    client = await serve(store=store, contracts=[terms], exchanges=[bidder.exchange()])
    prefetch = {"Sec-Purpose": "prefetch"}
    pages = [(await client.decide(slot(), slot("sold"), headers=prefetch))["ads"] for _ in "12"]
    assert ((await client.report())["revenue"], bidder.heard("bill")) == (0, {})
    for ad in (*pages[0], *pages[0], pages[1][0]):  # The last would pass the cap.
        await client.ok("GET", ad["impression_url"], {})
    await eventually(lambda: bidder.heard("bill"))
    assert ((await client.report())["revenue"], (await client.account())["delivered"]) == (0.013, 1)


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
