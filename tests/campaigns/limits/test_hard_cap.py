"""A hard cap holds over nodes, beacons and clock steps."""

import asyncio

import pytest

from tests.support.contracts import contract
from tests.support.limits import burst, won
from tests.support.servers import Clock
from tests.support.vast import BOTH_MODES, ask_vast, fetch, titles, video_contract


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


@BOTH_MODES
async def test_an_unplayed_video_holds_its_place_under_a_hard_cap(serve, store, count_on):
    terms, clock = video_contract(impressions=3, hard_cap=True), Clock()
    terms["creatives"] += contract()["creatives"]
    client = await serve(clock, store=store, count_on=count_on, contracts=[terms])
    banner = await client.ad()
    served = [d for d in await asyncio.gather(*(ask_vast(client) for _ in range(6))) if titles(d)]
    assert len(served) == 2
    assert (await client.ad())["source"] == "none"

    await fetch(client, banner["impression_url"], *served[0].texts("Impression"))
    assert not titles(await ask_vast(client))
    clock.now += 2 * 3600  # The other was never played.
    assert titles(await ask_vast(client)) == ["a"]
    assert (await client.account())["delivered"] == 2
