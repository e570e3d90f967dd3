"""The traffic sample of a running server."""

import zlib

import pytest

from tests.support.contracts import contract
from tests.support.sampling import HOUR, pages, stored
from tests.support.servers import Clock, running, slot


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_it_is_bounded_weighted_and_outlasts_a_restart(store, count_on):
    config, clock = {"store": store, "sample": {"pages_per_hour": 8}, "count_on": count_on}, Clock()
    async with running(config, clock) as client:
        await pages(client, 40)
    async with running(config, clock) as client:
        await pages(client, 24)
        clock.now += HOUR
        await pages(client, 3)
        assert [visit.weight for visit in await stored(client)] == [8] * 8 + [1] * 3

        clock.now += 2 * HOUR
        await client.node.housekeeping.once()
        assert len((await client.node.context.ledger.store.documents("sample"))[1]) == 2
        assert [visit.weight for visit in await stored(client)] == [8] * 8 + [1] * 3

        clock.now += (28 * 24 - 2) * HOUR
        await client.node.housekeeping.once()
        assert len((await client.node.context.ledger.store.documents("sample"))[1]) == 1


async def test_hidden_bids_are_marked_and_nothing_names_the_visitor(bidder, serve):
    client = await serve(
        contracts=[contract(impressions=1000, targeting={"k": "v"})],
        exchanges=[bidder.exchange()],
    )
    private = {
        "user": "user-4711",
        "url": "https://news.example/secret",
        "device": {"ip": "192.0.2.77"},
    }
    ad = await client.ad(targeting={"k": "v", "user": "x9", "id": "user-4711"}, **private)
    bidder.price = lambda _: None
    await client.decide()
    bidder.price = lambda _: 3.0
    await client.decide()
    found = {(visit.view.slots[0].bid, visit.hidden_under(0)) for visit in await stored(client)}
    assert found == {(None, ad["reserve"]), (None, 0), (3, 0)}
    assert ad["reserve"] > 2
    _, documents = await client.node.context.ledger.store.documents("sample")
    kept = b"".join(map(zlib.decompress, documents.values()))
    assert [word for word in (b"4711", b"x9", b"secret", b"192.0.2", b'"v"') if word in kept] == [
        b'"v"'
    ]


async def test_it_can_be_turned_off(serve):
    client = await serve(sample={"enabled": False})
    await client.decide()
    assert await stored(client) == []
    response = await client.call("POST", "/v1/forecast", json=contract())
    assert response.status == 409
    assert "sample.enabled" in response.data["error"]


@pytest.mark.parametrize("with_exchange", [False, True])
async def test_a_header_bid_is_sampled_at_the_price_that_it_sold_for(bidder, serve, with_exchange):
    bidder.price = lambda _: None
    exchanges = [bidder.exchange()] * with_exchange
    client = await serve(header_bidding={"max_cpm": 20.0}, exchanges=exchanges)
    for cpm in (3.0, 500.0):
        await client.ad(
            slot(header_bids=[{"id": "1", "bidder": "b", "cpm": cpm, "size": "300x250"}])
        )
    assert sorted(visit.view.slots[0].bid for visit in await stored(client)) == [3, 20]
