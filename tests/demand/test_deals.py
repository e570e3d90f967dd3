"""Which deals are offered, and which bids meet them."""

import pytest

from adserver.config.schema import Deal
from adserver.demand.deals import DealIndex
from tests.support.bids import BANNER, read_bid
from tests.support.contracts import contract
from tests.support.mock_exchange import billed
from tests.support.servers import exchange, slot

DEALS = [
    Deal("pmp", 6.0),
    Deal("fixed", 4.0, fixed_price=True),
    Deal("theirs", 1.0, seats=["other"]),
    Deal("video", 1.0, private=True, formats=["video"]),
    Deal("news", 3.0, private=True, targeting={"section": "news"}),
]


@pytest.mark.parametrize(
    ("section", "reserve", "deal", "price", "outcome", "result"),
    [
        ("", 2, None, 2.5, "bid", 2.5),
        ("", 2, "pmp", 6.5, "bid", 6.5),
        ("", 2, "fixed", 9.0, "bid", 4.0),
        ("", 4, "fixed", 4.0, "bid", 4.0),
        ("news", 2, "news", 3.0, "bid", 3.0),
        ("", 2, "pmp", 5.9, "below_deal_floor", 101),
        ("", 7, "pmp", 6.5, "below_deal_floor", 101),
        ("", 5, "fixed", 9.0, "unknown_deal", 4),
        ("", 2, "news", 9.0, "unknown_deal", 4),
        ("", 2, "video", 9.0, "unknown_deal", 4),
        ("", 2, "theirs", 9.0, "wrong_seat", 104),
        ("news", 2, None, 9.0, "deal_required", 4),
    ],
)
def test_deals(section, reserve, deal, price, outcome, result):
    terms = DealIndex(DEALS).terms(BANNER, {"section": section}, reserve * 10**6)
    found, bid = read_bid(BANNER, reserve * 10**6, terms, adm="<p>", dealid=deal, price=price)
    assert (found, bid.loss if bid.fault else bid.price / 1e6) == (outcome, result)


def test_an_exchange_without_deals_may_name_its_own():
    outcome, bid = read_bid(BANNER, adm="<p>", dealid="its-own")
    assert (outcome, bid.deal) == ("bid", "")


async def test_no_deal_is_offered_under_the_reserve(serve, mock_exchange):
    deals = [
        {"id": "low", "floor": 1.0, "seats": ["other"]},
        {"id": "high", "floor": 6.0},
        {"id": "cheap", "floor": 1.0, "fixed_price": True},
        {"id": "phones", "floor": 3.0, "targeting": {"device": "mobile"}},
    ]
    client = await serve(  # With a goal of 1, the weight is 1/2, so the reserve is 2.
        contracts=[contract(impressions=1)],
        exchanges=[exchange(mock_exchange, deals=deals)],
        detect={},
    )
    mock_exchange.script(7.0, 7.0)
    assert (await client.ad())["deal"] == "high"
    pmp = mock_exchange.requests[0]["imp"][0]["pmp"]
    assert {deal["id"]: deal["bidfloor"] for deal in pmp["deals"]} == {"low": 2.0, "high": 6.0}
    assert (pmp["private_auction"], pmp["deals"][0]["wseat"]) == (0, ["other"])
    assert "deal" not in await client.ad(headers={"User-Agent": "Mozilla/5.0 (iPhone) Mobile"})
    assert mock_exchange.requests[1]["imp"][0]["pmp"]["deals"][-1]["id"] == "phones"
    assert (await client.events())[0]["ads"][0]["deal"] == "high"
    rows = (await client.ok("GET", "/v1/report/breakdown?by=deal"))["rows"]
    assert sum(row["revenue"] for row in rows if row["deal"]) == 0.014


async def test_a_private_fixed_price_is_what_is_paid_or_else_nothing_is_offered(
    serve, mock_exchange
):
    deals = [{"id": "d", "floor": 3.0, "fixed_price": True, "private": True}]
    client = await serve(
        contracts=[contract(impressions=1)], exchanges=[exchange(mock_exchange, deals=deals)]
    )
    mock_exchange.bids["top"] = 50.0
    assert (await client.ad())["price"] == 3.0
    assert await billed(mock_exchange) == ["3"]
    assert (await client.ad(slot(values={"a": 6.1})))["source"] == "contract"
    assert len(mock_exchange.requests) == 1
