"""Visitors who reach a frequency cap leave the last place to others."""

import asyncio

import pytest

from adserver import Slot
from tests.support.contracts import contract


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_a_repeat_visitor_does_not_cost_another_the_last_place(serve, store, count_on):
    terms = contract(impressions=2, frequency_cap={"impressions": 1})
    client = await serve(store=store, count_on=count_on, contracts=[terms])
    calls = (client.server.decide([Slot("s", ["300x250"])], user=user) for user in "AAAB")
    sources = [decision.ads[0].source for decision in await asyncio.gather(*calls)]
    assert (sources[:3].count("contract"), sources[3]) == (1, "contract")


async def test_nor_does_a_visitor_whose_window_filled_during_the_auction(bidder, serve, store):
    terms = contract(impressions=2, frequency_cap={"impressions": 1})
    client = await serve(store=store, contracts=[terms], exchanges=[bidder.exchange()])
    exchange_client, gate = client.node.context.exchanges["x"], asyncio.Event()

    async def ask(auction_id, view, *rest):
        if view.slots[0].id == "slow":
            await gate.wait()
        return "no_bid", []

    exchange_client.ask = ask
    slow = asyncio.gather(
        *(client.server.decide([Slot("slow", ["300x250"])], user=u) for u in "AB")
    )
    assert (await client.ad(user="A"))["source"] == "contract"
    gate.set()
    assert [decision.ads[0].source for decision in await slow] == ["none", "contract"]
