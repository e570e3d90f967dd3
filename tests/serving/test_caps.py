import asyncio

import pytest

from adserver import Slot
from tests.support.in_process import contract
from tests.support.servers import Clock, exchange, slot


@pytest.fixture
def cluster(serve, store, mock_exchange):
    """As many nodes as the store allows, with auctions that overlap and bring no bid."""

    async def start(clock, **config):
        mock_exchange.configure(bidders=[], latency_ms=20)
        config |= {"store": store, "exchanges": [exchange(mock_exchange)]}
        return [await serve(clock, **config) for _ in range(3 if "redis_prefix" in store else 1)]

    return start


async def burst(nodes, count, **fields):
    # Rising values would keep a contract without a cap winning.
    slots = (slot(values={"a": 10.0 + n, "spare": 1.0}) for n in range(count))
    return await asyncio.gather(
        *(nodes[n % len(nodes)].ad(s, **fields) for n, s in enumerate(slots))
    )


def won(ads):
    return [ad for ad in ads if ad["contract"] == "a"]


async def test_a_hard_cap_never_over_delivers(cluster):
    nodes = await cluster(Clock(), contracts=[contract(hard_cap=True), contract("spare", 1000)])
    ads = await burst(nodes, 90)
    assert len(won(ads)) == 10
    assert {ad["contract"] for ad in ads} == {"a", "spare"}
    for node in nodes:
        account = await node.account()
        assert account["delivered"] == 10
        assert account["revenue"] == pytest.approx(sum(ad["price"] for ad in won(ads)) / 1000)
        assert (await node.report())["pages"] == 90


async def test_on_render_a_served_ad_holds_its_place_until_its_beacon_expires(cluster):
    clock, contracts = Clock(), [contract(hard_cap=True), contract("spare", 1000)]
    nodes = await cluster(clock, contracts=contracts, count_on="render")
    served = won(await burst(nodes, 40))
    assert len(served) == 10
    for ad in served[:6]:
        await nodes[0].ok("GET", ad["impression_url"], {})
    clock.now += 3599
    assert won(await burst(nodes, 10)) == []
    clock.now += 3601
    again = won(await burst(nodes, 40))
    for ad in served + again:
        await nodes[0].call("GET", ad["impression_url"], {})
    assert (len(again), (await nodes[-1].account())["delivered"]) == (4, 10)


async def test_a_frequency_cap_holds_for_each_user_and_window(cluster):
    clock, cap = Clock(), {"impressions": 3, "seconds": 600}
    nodes = await cluster(
        clock, contracts=[contract(impressions=1000, frequency_cap=cap), contract("spare", 1000)]
    )
    assert len(won(await burst(nodes, 20, user="ann"))) == 3
    assert len(won(await burst(nodes, 20, user="bob"))) == 3
    assert won(await burst(nodes, 3)) == []
    clock.now += 599
    (capped,) = await burst(nodes, 1, user="ann")
    assert (capped["contract"], capped["reserve"] < 1) == ("spare", True)
    clock.now += 1
    assert len(won(await burst(nodes, 20, user="ann"))) == 3


async def test_a_cap_that_is_lowered_binds_ads_already_served(serve, store):
    client = await serve(store=store, count_on="render")
    await client.ok("POST", "/v1/contracts", json=contract())
    served = [await client.ad() for _ in range(5)]
    await client.ok("PATCH", "/v1/contracts/a", json={"impressions": 3, "hard_cap": True})
    await asyncio.gather(*(client.ok("GET", ad["impression_url"], {}) for ad in served))
    assert (await client.account())["delivered"] == 3


@pytest.mark.parametrize("step", [-1, -7200, 3599])
async def test_holds_count_whichever_way_the_clock_steps(cluster, step):
    clock, contracts = Clock(), [contract(hard_cap=True), contract("spare", 1000)]
    clock.now += 1800 * (step > 0)  # On the hour for steps back, and across it for the other.
    nodes = await cluster(clock, contracts=contracts, count_on="render")
    assert len(won(await burst(nodes, 15))) == 10
    clock.now += step
    assert won(await burst(nodes, 15)) == []


async def test_holds_made_a_year_ahead_do_not_block_the_cap_for_a_year(cluster):
    clock, contracts = Clock(), [contract(hard_cap=True), contract("spare", 1000)]
    nodes = await cluster(clock, contracts=contracts, count_on="render")
    clock.now += 365 * 86_400
    await burst(nodes, 5)
    clock.now -= 365 * 86_400
    assert len(won(await burst(nodes, 15))) == 10


async def test_a_beacon_turns_its_hold_into_a_delivery(serve, store):
    client = await serve(store=store, count_on="render", contracts=[contract(hard_cap=True)])
    for _ in range(10):
        await client.ok("GET", (await client.ad())["impression_url"], {})
    assert (await client.account())["delivered"] == 10


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_a_repeat_visitor_does_not_cost_another_the_last_place(serve, store, count_on):
    terms = contract(impressions=2, frequency_cap={"impressions": 1})
    client = await serve(store=store, count_on=count_on, contracts=[terms])
    calls = (client.server.decide([Slot("s", ["300x250"])], user=user) for user in "AAAB")
    sources = [decision.ads[0].source for decision in await asyncio.gather(*calls)]
    assert (sources[:3].count("contract"), sources[3]) == (1, "contract")


async def test_nor_does_one_whose_window_filled_during_the_auction(bidder, serve, store):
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
