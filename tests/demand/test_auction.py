"""One page's auction, across exchanges and slots."""

import asyncio

import pytest
from aiohttp import web

from exchange_mock import MockExchange
from tests.support.contracts import contract
from tests.support.reports import outcomes
from tests.support.servers import exchange, listening, running, slot


async def test_the_best_valid_bid_wins_and_every_bidder_hears_once(sqlite_store):
    async with MockExchange() as low, MockExchange() as high, MockExchange() as bad:
        mocks = {"low": low, "high": high, "bad": bad}
        for mock, step in zip(mocks.values(), (3.0, 3.5, "wrong-size"), strict=True):
            mock.script(step)
            mock.configure(gzip=True)
        config = {
            "store": sqlite_store,
            "exchanges": [exchange(m, name=name) for name, m in mocks.items()],
        }
        async with running(config) as client:
            decision = await client.decide(slot('a&b="c"'))
    assert (decision["ads"][0]["exchange"], decision["ads"][0]["price"]) == ("high", 3.5)
    heard = [sorted((n.kind, n.price, n.loss) for n in mock.notices) for mock in mocks.values()]
    assert heard == [
        [("loss", "", "102")],
        [("billing", "3.5", "0"), ("win", "3.5", "0")],
        [("loss", "", "203")],
    ]
    assert (high.notices[0].auction, high.notices[0].slot) == (decision["id"], 'a&b="c"')


async def test_a_bid_declined_for_the_sake_of_the_page_is_not_billed(sqlite_store, mock_exchange):
    config = {
        "store": sqlite_store,
        "contracts": [contract()],
        "exchanges": [exchange(mock_exchange)],
    }
    async with running(config) as client:
        mock_exchange.script({"one": 1.0, "two": 1.5})  # Either slot would do for the contract.
        ads = (await client.decide(slot("one"), slot("two")))["ads"]
    assert [(ad["source"], ad["reserve"]) for ad in ads] == [("contract", 0), ("exchange", 0)]
    assert [n.kind for n in mock_exchange.notices if n.slot == "one"] == ["loss"]


async def test_markup_may_come_on_the_win_notice(sqlite_store, mock_exchange):
    mock_exchange.configure(markup_on_win=True, script=[])
    mock_exchange.script(9.0)
    async with running({"store": sqlite_store, "exchanges": [exchange(mock_exchange)]}) as client:
        assert "Bidder scripted" in (await client.ad())["html"]
    assert [notice.kind for notice in mock_exchange.notices] == ["win", "billing"]


async def test_auctions_overlap(serve, mock_exchange):
    mock_exchange.configure(latency_ms=60_000)
    client = await serve(
        contracts=[contract(impressions=1000)], exchanges=[exchange(mock_exchange, timeout_ms=3000)]
    )
    ads = await asyncio.gather(*(client.ad() for _ in range(150)))
    # Had any waited for a connection or a lock, it would have timed out unsent.
    assert len(mock_exchange.requests) == 150
    assert {ad["source"] for ad in ads} == {"contract"}


@pytest.mark.parametrize(
    ("body", "media_type", "outcome"),
    [
        (b"GIF89a\x01\x00\x01\x00\x80", "text/html", "wrong_format"),
        (b"\x89PNG", "image/png", "wrong_format"),
        (b"<VAST/>", "text/xml", "wrong_format"),
        (b"${AUCTION_ID}" * 50_000, "text/html", "oversized"),
        (b"", "text/html", "no_markup"),
        (b"OK", "text/plain", "no_markup"),
    ],
    ids=["gif", "png", "vast", "macros", "nothing", "ok"],
)
async def test_useless_markup_costs_a_page_three_win_notices_at_most(
    serve, body, media_type, outcome
):
    async def auction(http):
        bids = [{"impid": "top", "price": 10 + n, "nurl": f"{url}/win"} for n in range(256)]
        return web.json_response({"id": (await http.json())["id"], "seatbid": [{"bid": bids}]})

    async def win(http):
        wins.append(http)
        return web.Response(body=body, content_type=media_type)

    app, wins = web.Application(), []
    app.add_routes([web.post("/", auction), web.get("/win", win)])
    async with listening(app) as url:
        settings = {"name": "x", "url": url, "timeout_ms": 5000}
        client = await serve(contracts=[contract()], exchanges=[settings])
        assert (await client.ad())["source"] == "contract"
    assert (len(wins), await outcomes(client)) == (3, [{outcome: 1}])
