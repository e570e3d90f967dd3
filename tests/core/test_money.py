"""Prices in other currencies."""

from decimal import ROUND_CEILING, ROUND_HALF_UP, Decimal

from hypothesis import given
from hypothesis import strategies as st

from adserver.core.money import Rate
from tests.support.bids import BANNER, read_bid
from tests.support.mock_exchange import billed
from tests.support.servers import running, slot


@given(floor=st.integers(1, 10**9), worth=st.decimals("0.00005", "500", places=6))
def test_a_bid_at_the_floor_sells_in_any_currency_and_one_under_it_does_not(floor, worth):
    rate = Rate("XTS", float(worth))
    sent = (floor / worth).quantize(Decimal(1), ROUND_CEILING)
    assert rate.to_theirs(floor) == sent

    def bid_of(micros):
        return read_bid(
            BANNER, floor, None, {"XTS": rate}, "XTS", adm="<p>", price=int(micros) / 1e6
        )

    outcome, bid = bid_of(sent)
    assert (outcome, bid.price) == ("bid", (sent * worth).quantize(Decimal(1), ROUND_HALF_UP))
    assert bid.price >= floor
    assert Decimal(bid.expand("${AUCTION_PRICE}")) * 10**6 == sent
    assert bid_of(sent - 1)[0] == "below_floor"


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
