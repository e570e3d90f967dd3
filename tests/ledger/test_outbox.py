"""Each billing notice is sent once, through failures and on any node."""

import asyncio
import re

from adserver.demand import notices
from tests.support.bidder import answering
from tests.support.proxy import Proxy
from tests.support.reports import billing_revenue
from tests.support.servers import eventually, running, sign_in, slot


async def test_a_failed_notice_waits_in_plain_sight_and_is_sent_once(
    bidder, serve, store, quick_billing, caplog
):
    client = await serve(store=store, exchanges=[bidder.exchange()])
    bidder.answer_bill = answering(500)
    await client.ad()
    await eventually(lambda: sum(kind == "bill" for kind, *_ in bidder.calls) >= 3)
    assert (await billing_revenue(client, "waiting"), await billing_revenue(client, "billed")) == (
        0.002,
        0,
    )
    assert b"\nadserver_unbilled_revenue 0.002\n" in await client.ok("GET", "/metrics")
    page = (await client.ok("GET", "/dashboard", (await sign_in(client))[0])).decode()
    assert re.search(r"not yet billed</span><b>0.0020", page)
    assert "a billing notice failed: status 500" in page
    assert caplog.text.count("status 500") == 1

    bidder.answer_bill = answering(200)
    await eventually(lambda: billing_revenue(client, "billed"))
    assert (await billing_revenue(client, "waiting"), list(bidder.heard("bill").values())) == (
        0,
        [1],
    )


async def test_a_slow_endpoint_is_not_called_twice_by_any_node(
    bidder, serve, store, quick_billing, monkeypatch
):
    monkeypatch.setattr(
        notices, "MOST_BILLING_NOTICES_PER_HOST", 2
    )  # The others wait in the store.
    config = {"store": store, "exchanges": [bidder.exchange()]}
    nodes = [await serve(**config) for _ in range(2 if "redis_prefix" in store else 1)]
    bidder.notice_delay, bidder.more = 2.5, {"nurl": None}  # Longer than two leases.
    await nodes[0].decide(*(slot(str(n)) for n in range(4)))

    async def all_billed():
        return await billing_revenue(nodes[0], "billed") == 0.008

    await eventually(all_billed)
    assert list(bidder.heard("bill").values()) == [1] * 4


async def test_beacons_whose_commit_lost_its_reply_are_billed_once(
    bidder, redis_store, shared_redis, quick_billing
):
    async with Proxy(shared_redis.port) as proxy:
        store = redis_store | {"url": f"redis://127.0.0.1:{proxy.port}/0", "timeout_ms": 2000}
        config = {"store": store, "count_on": "render", "exchanges": [bidder.exchange()]}
        async with running(config) as client:
            urls = [(await client.ad())["impression_url"] for _ in range(8)]
            ledger = client.node.context.ledger
            # Replies flow until Redis has stored a beacon: a new connection needs them to open.
            proxy.hold_reply_to = b'"type":"impression"'
            answers = await asyncio.gather(*(client.call("GET", url, {}) for url in urls))
            assert {answer.status for answer in answers} == {503}
            proxy.flowing.set()
            await eventually(lambda: not ledger.failure)
            assert (await client.report())["exchange"]["impressions"] > 0  # It had been stored.
            for url in urls:
                await client.ok("GET", url, {})
            await eventually(lambda: len(bidder.heard("bill")) == 8)
    assert set(bidder.heard("bill").values()) == {1}


async def test_a_beacon_that_another_node_counted_is_not_billed_again(bidder, redis_store):
    config = {"store": redis_store, "count_on": "render", "exchanges": [bidder.exchange()]}
    async with running(config) as first, running(config) as second:
        for _ in range(10):
            path = (await first.ad())["impression_url"].removeprefix(first.url)
            await asyncio.gather(first.ok("GET", path, {}), second.ok("GET", path, {}))
    assert list(bidder.heard("bill").values()) == [1] * 10
