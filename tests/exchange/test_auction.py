import asyncio
import json
from typing import get_args

import jsonschema
import pytest
from aiohttp import web

from adserver.demand import health
from exchange_mock import MockExchange
from exchange_mock.settings import Fault
from tests.support.in_process import contract
from tests.support.processes import data_folder, free_port
from tests.support.servers import eventually, exchange, listening, running, sign_in, slot

OUTCOME_OF = {
    "timeout": "timeout",
    "disconnect": "connection",
    "server-error": "http_error",
    "oversized": "oversized",
    "malformed": "malformed",
    "wrong-id": "wrong_id",
    "wrong-currency": "wrong_currency",
    "wrong-size": "wrong_size",
    "bad-price": "bad_price",
    "below-floor": "below_floor",
}


async def outcomes(client):
    return [each["outcomes"] for each in (await client.report())["exchanges"]]


@pytest.mark.parametrize("fault", get_args(Fault))
async def test_a_fault_is_a_counted_no_bid_and_the_next_auction_works(serve, mock_exchange, fault):
    client = await serve(
        contracts=[contract()], exchanges=[exchange(mock_exchange, timeout_ms=1000)]
    )
    mock_exchange.script(fault, 9.0)
    assert [(await client.ad())["source"] for _ in "12"] == ["contract", "exchange"]
    assert await outcomes(client) == [{OUTCOME_OF[fault]: 1, "bid": 1}]
    assert (await client.report())["timeouts"] == (fault == "timeout")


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


@pytest.fixture
async def full_request(serve, mock_exchange):
    prebid = {
        "ext": {"prebid": {"debug": True}},
        "imp_ext": {"gpid": "any"},
        "slot_ext": {"top": {"gpid": "top"}},
    }
    client = await serve(
        currency="EUR",
        site={"id": "s", "domain": "news.example", "publisher_id": "p"},
        auction={
            "min_floor": 0.25,
            "blocked_domains": ["bad.example"],
            "blocked_categories": ["IAB7"],
        },
        exchanges=[exchange(mock_exchange, schain=[{"asi": "ssp.example", "sid": "17"}], **prebid)],
    )
    privacy = {
        "gdpr": True,
        "consent": "CP",
        "gpp": "DB",
        "gpp_sid": [2],
        "coppa": True,
        "gpc": True,
    }
    await client.decide(
        slot(sizes=["300x250", "728x90"]), slot("b"), url="https://news.example/a", privacy=privacy
    )
    return mock_exchange.requests[0]


def test_what_a_bid_request_holds(full_request):
    assert (full_request["at"], full_request["tmax"], full_request["cur"]) == (1, 4500, ["EUR"])
    assert (full_request["badv"], full_request["bcat"]) == (["bad.example"], ["IAB7"])
    assert full_request["ext"] == {"prebid": {"debug": True}}
    assert full_request["site"] == {
        "id": "s",
        "domain": "news.example",
        "publisher": {"id": "p"},
        "page": "https://news.example/a",
    }
    assert full_request["source"]["schain"]["nodes"] == [
        {"asi": "ssp.example", "sid": "17", "hp": 1}
    ]
    top, other = full_request["imp"]
    assert top["banner"]["format"] == [{"w": 300, "h": 250}, {"w": 728, "h": 90}]
    assert (top["bidfloor"], top["bidfloorcur"], top["secure"]) == (0.25, "EUR", 1)
    assert (top["ext"], other["ext"]) == ({"gpid": "top"}, {"gpid": "any"})


def test_a_bid_request_fits_the_schema_with_no_unknown_field(full_request):
    def close(node):
        if isinstance(node, dict):
            if node.get("type") == "object" and "properties" in node:
                node["additionalProperties"] = False
            for child in node.values():
                close(child)

    schema = json.loads((data_folder() / "openrtb" / "schema-2.6.json").read_text())
    close(schema)
    jsonschema.validate(full_request, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(
            full_request | {"imp": [full_request["imp"][0] | {"bidflor": 1}]}, schema
        )


async def test_the_margin_follows_an_exchange_that_answers_after_tmax(serve):
    async def late(http):
        request = await http.json()
        await asyncio.sleep(request["tmax"] / 1000 + 0.2)
        return web.Response(status=204)

    app = web.Application()
    app.router.add_post("/", late)
    async with listening(app) as url:
        client = await serve(exchanges=[{"name": "x", "url": url, "timeout_ms": 1000}])
        for _ in range(4):
            await client.ad()
        assert (await outcomes(client))[0]["no_bid"] >= 2


async def test_tmax_can_be_set_and_openrtb_2_5_gets_its_own_fields(serve, mock_exchange):
    chain = [{"asi": "ssp.example", "sid": "17"}]
    client = await serve(
        exchanges=[exchange(mock_exchange, tmax_ms=77, openrtb="2.5", schain=chain)]
    )
    await client.ad(
        privacy={"gdpr": 1, "consent": "CP", "coppa": 1, "gpc": 1, "us_privacy": "1---"}
    )
    (request,) = mock_exchange.requests
    assert (request["tmax"], request["user"]) == (77, {"ext": {"consent": "CP"}})
    assert request["regs"] == {"coppa": 1, "ext": {"gpc": "1", "gdpr": 1, "us_privacy": "1---"}}
    assert request["source"].keys() == {"fd", "ext"}
    assert request["source"]["ext"]["schain"]["nodes"][0]["sid"] == "17"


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
