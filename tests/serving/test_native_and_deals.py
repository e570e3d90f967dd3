"""Native ads, deals and other currencies, from the request to the books."""

import json

import pytest

from adserver import ConfigError, NativeSlot, Slot
from adserver.config.loading import as_config
from tests.support.in_process import contract
from tests.support.servers import eventually, exchange, running, slot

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


async def test_a_sale_keeps_its_rate_over_a_reload(tmp_path, mock_exchange):
    def write(rate):
        path.write_text(
            f'currency = "EUR"\ncount_on = "render"\ncurrency_rates = {{ USD = {rate} }}\n'
            "[auction]\nmin_floor = 1.0\n[header_bidding]\n"
            f'[[exchanges]]\nname = "x"\nurl = "{mock_exchange.url}"\ncurrency = "USD"\n'
            "timeout_ms = 5000\n"
        )

    path, mock_exchange.bids["top"] = tmp_path / "adserver.toml", 10.0
    write(0.9)
    async with running(path) as client:
        before = await client.ad()
        write(0.5)
        await client.server.reload()
        assert (before["price"], (await client.ad())["price"]) == (9.0, 5.0)
        imps = [request["imp"][0] for request in mock_exchange.requests]
        assert [(i["bidfloor"], i["bidfloorcur"]) for i in imps] == [(1.111112, "USD"), (2, "USD")]

        await client.ok("GET", before["impression_url"])
        assert (await client.report())["revenue"] == 0.009
        assert await billed(mock_exchange) == ["10"]
        sold = (await client.events())[0]["ads"][0]
        assert (sold["currency"], sold["rate"]) == ("USD", 0.9)

        bids = [
            {"id": currency, "bidder": "b", "cpm": cpm, "size": "300x250", "currency": currency}
            for currency, cpm in (("USD", 14.0), ("EUR", 6.0), ("GBP", 19.0))
        ]
        ad = await client.ad(slot(header_bids=bids))
        assert (ad["header_bid"], ad["price"]) == ("USD", 7.0)
        mock_exchange.script("wrong-currency")
        assert (await client.ad())["source"] == "none"


EXCHANGE = {"name": "x", "url": "https://ssp.example/"}


@pytest.mark.parametrize(
    ("config", "key"),
    [
        ({"currency_rates": {"eur": 1.1}}, "currency_rates"),
        ({"currency_rates": {"EUR": 0}}, "currency_rates.EUR"),
        ({"currency_rates": {"USD": 0.9}}, "currency_rates.USD"),
        ({"exchanges": [EXCHANGE | {"currency": "EUR"}]}, "exchanges[0].currency"),
        ({"exchanges": [EXCHANGE | {"deals": [{"id": "d"}] * 2}]}, "exchanges[0].deals[1].id"),
        ({"house": [{"html": "<p>"}]}, "house[0].size"),
        ({"house": [{"size": "1x1", "native": {"title": "Tea"}}]}, "house[0].size"),
        ({"house": [{"video": {"duration": 15}}]}, "house[0].video.files"),
        ({"house": [{"native": {"title": "T", "icon_url": "x"}}]}, "house[0].native.icon_url"),
    ],
)
def test_a_mistake_in_the_configuration_is_named(config, key):
    with pytest.raises(ConfigError) as refusal:
        as_config(config)
    assert str(refusal.value).startswith(f"{key}: ")
