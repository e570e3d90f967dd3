"""Native ads from contracts and from bids, as plain fields."""

import json

import pytest

from adserver import NativeSlot, Slot
from adserver.campaigns.creatives import FORMATS
from tests.support.bids import BANNER, BOTH, NATIVE, read_bid
from tests.support.contracts import contract
from tests.support.mock_exchange import billed
from tests.support.servers import exchange, slot

NATIVE_REQUEST = {"id": "top", "native": {}}
TITLE, LINK = {"id": 1, "title": {"text": "<b>Hi</b>"}}, {"url": "https://shop.example/"}


def native(*assets, **more):
    return json.dumps({"assets": [TITLE, *assets], "link": LINK, **more})


async def test_a_contracts_native_ad_is_plain_fields(serve):
    creative = {"native": {"title": "<b>Tea</b> & cake"}, "click_url": "https://shop.example/"}
    client = await serve(
        contracts=[contract(advertiser="Acme", creatives=[creative]), contract("banner", cpm=1.0)]
    )
    ad = await client.ad(NATIVE_REQUEST, headers={})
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


def test_a_native_bid_becomes_plain_fields():
    adm = native(
        {"id": 2, "img": {"url": "//dsp.example/main.png"}},
        {"id": 77, "img": {"type": 1, "url": "https://dsp.example/icon.png"}},
        {"id": 4, "data": {"value": "Body"}},
        {"id": 5, "data": {"value": ["not", "text"]}},
        imptrackers=["https://dsp.example/i?p=${AUCTION_PRICE}", "javascript:1", 7],
        eventtrackers=[
            {"event": 1, "method": 2, "url": "https://dsp.example/script.js"},
            {"event": 2, "method": 1, "url": "https://dsp.example/seen"},
        ],
        jstracker="<script></script>",
    )
    ad = read_bid(NATIVE, adm=adm, adomain=["shop.example"])[1].ad.content
    assert (ad.title, ad.body, ad.cta, ad.sponsor) == ("<b>Hi</b>", "Body", None, "shop.example")
    assert ad.image_url == "https://dsp.example/main.png"
    assert ad.icon_url == "https://dsp.example/icon.png"
    assert ad.impression_trackers == ["https://dsp.example/i?p=2"]
    assert ad.viewable_trackers == ["https://dsp.example/seen"]


@pytest.mark.parametrize(
    ("outcome", "size", "slot", "bid"),
    [
        ("bid", "native", BOTH, {"adm": native()}),
        ("bid", "300x250", BOTH, {"adm": "<p>"}),
        ("bid", "native", NATIVE, {"adm": f'{{"native": {native()}}}'}),
        ("bid", "native", NATIVE, {"adm_native": json.loads(native())}),
        ("wrong_format", "", BOTH, {"adm": native(), "mtype": 1}),
        ("wrong_format", "native", NATIVE, {"adm": "<p>"}),
        ("wrong_format", "", BANNER, {"adm": native()}),
        ("missing_asset", "native", NATIVE, {"adm": native(link={"url": "javascript:1"})}),
        (
            "missing_asset",
            "native",
            NATIVE,
            {"adm": native(link={"url": "https://a/" + "é" * 4000})},
        ),
        ("missing_asset", "native", Slot("1", native=NativeSlot(["body"])), {"adm": native()}),
    ],
)
def test_a_native_bid_must_fit_its_slot(outcome, size, slot, bid):
    found, bid = read_bid(slot, **bid)
    taken_as_native = bid.ad_format is FORMATS["native"]
    assert (found, "native" if taken_as_native else bid.size) == (outcome, size)
