"""Native ads, deals and other currencies, from the request to the books."""

import json

import pytest

from adserver import NativeSlot, Slot
from tests.support.in_process import contract
from tests.support.servers import eventually, exchange, slot

NATIVE = {"id": "top", "native": {}}


def billed(mock):
    return eventually(lambda: [n.price for n in mock.notices if n.kind == "billing"])


async def test_a_contracts_native_ad_is_plain_fields(serve):
    creative = {"native": {"title": "<b>Tea</b> & cake"}, "click_url": "https://shop.example/"}
    client = await serve(
        contracts=[contract(advertiser="Acme", creatives=[creative]), contract("banner", cpm=1.0)]
    )
    ad = await client.ad(NATIVE, headers={})
    assert (ad["native"], ad["html"]) == ({"title": "<b>Tea</b> & cake", "sponsor": "Acme"}, None)
    assert (await client.call("GET", ad["click_url"])).headers["Location"] == creative["click_url"]
    assert (await client.ad(slot(native={})))["contract"] == "a"
    assert (await client.ad(slot(native={"required": ["image_url"]})))["contract"] == "banner"
    (ad,) = (await client.server.decide([Slot("top", native=NativeSlot())])).ads
    assert (ad.native.sponsor, ad.size) == ("Acme", None)


@pytest.mark.parametrize("on_win", [False, True])
async def test_an_exchanges_native_ad_has_its_trackers_and_a_counted_link(
    serve, mock_exchange, on_win
):
    mock_exchange.configure(markup_on_win=on_win)
    mock_exchange.bids["top"] = 3.0
    client = await serve(exchanges=[exchange(mock_exchange)])
    ad = await client.ad(slot(native={}))
    (imp,) = mock_exchange.requests[0]["imp"]
    assert "banner" in imp
    assert json.loads(imp["native"]["request"])["ver"] == "1.2"
    assert (ad["native"]["title"], ad["native"]["cta"]) == ("An offer from scripted", "Learn more")
    assert len(ad["native"]["impression_trackers"]) == 1
    assert "/track/landing" in (await client.call("GET", ad["click_url"])).headers["Location"]
    click = (await client.events())[-1]
    assert (click["type"], click["bidder"], click["size"]) == ("click", "scripted", "native")
    assert await billed(mock_exchange) == ["3"]

    mock_exchange.configure(prefer_native=False)
    ad = await client.ad(slot(native={}))
    assert (ad["size"], "native" in ad) == ("300x250", False)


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
