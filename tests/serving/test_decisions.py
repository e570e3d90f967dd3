"""One page view, while contracts change and callers give up."""

import asyncio
from contextlib import suppress

import pytest

from adserver import Slot
from tests.support.bidder import sold_in
from tests.support.contracts import contract, sponsorship
from tests.support.servers import eventually, exchange, running, slot
from tests.support.visitors import GOOGLEBOT


@pytest.mark.parametrize(
    ("held", "auction", "expected"), [(5.0, 4.0, 5.0), (3.0, 4.5, 4.5), (1.0, None, 4.0)]
)
async def test_a_header_bid_competes(serve, mock_exchange, held, auction, expected):
    client = await serve(contracts=[contract()], exchanges=[exchange(mock_exchange)])
    mock_exchange.script(auction)
    ad = await client.ad(slot(bid=held))
    assert (ad["price"], ad["html"] is None) == (expected, expected == held)


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_a_crawler_gets_no_auction_booking_or_hold(bidder, serve, count_on):
    bidder.price = lambda _: None
    terms = contract(impressions=2, hard_cap=True)
    client = await serve(count_on=count_on, contracts=[terms], exchanges=[bidder.exchange()])
    for asked in ({"headers": {"User-Agent": GOOGLEBOT}}, {"device": {"ua": GOOGLEBOT}}) * 2:
        assert (await client.ad(**asked))["source"] == "none"
    report = await client.report()
    assert (report["pages"], report["unserved"]["crawler"], bidder.requests) == (0, 4, [])
    assert [(await client.ad())["source"] for _ in "123"] == ["contract", "contract", "none"]


async def test_a_prefetch_is_booked_and_billed_only_at_its_beacon(bidder, serve, store):
    bidder.price = {"sold": 9.0}.get
    terms = contract(impressions=1, hard_cap=True)
    client = await serve(store=store, contracts=[terms], exchanges=[bidder.exchange()])
    prefetch = {"Sec-Purpose": "prefetch"}
    pages = [(await client.decide(slot(), slot("sold"), headers=prefetch))["ads"] for _ in "12"]
    assert ((await client.report())["revenue"], bidder.heard("bill")) == (0, {})
    for ad in (*pages[0], *pages[0], pages[1][0]):  # The last would pass the cap.
        await client.ok("GET", ad["impression_url"], {})
    await eventually(lambda: bidder.heard("bill"))
    assert ((await client.report())["revenue"], (await client.account())["delivered"]) == (0.013, 1)


async def test_cancelled_calls_leave_books_and_notices_in_agreement(bidder, store):
    async def impatient(seconds):
        with suppress(TimeoutError):
            return await asyncio.wait_for(client.server.decide([Slot("top", ["300x250"])]), seconds)

    async with running({"store": store, "exchanges": [bidder.exchange()]}) as client:
        commit = client.node.context.ledger.store.commit

        async def slow_commit(entries, now):
            await asyncio.sleep(0.3 * any(entry.events for entry in entries))
            return await commit(entries, now)

        client.node.context.ledger.store.commit = slow_commit
        answered = await asyncio.gather(*(impatient(n / 100) for n in range(100)))
        await client.report()
        sold = sold_in(await client.events(), "decision")
    assert sum(map(bool, answered)) < len(sold) < 100
    assert bidder.heard("bill") == bidder.heard("win") == dict.fromkeys(sold, 1)
    assert not bidder.heard("loss").keys() & sold.keys()


async def test_exclusions_and_shares_hold_over_a_page_views_requests(serve):
    sponsor = {"id": "s", "share_of_voice": 0.25, "roadblock": True, "category": "cars"}
    contracts = [sponsor | {"creatives": contract()["creatives"]}]
    contracts += [contract("car", 99, 9, category="cars"), contract("tea", 99, 1)]
    client, views = await serve(contracts=contracts), []
    for _ in range(8):
        shown, passed = [], []
        for name in ("top", "feed", "feed2"):
            answer = await client.decide(
                slot(name), on_page=[*filter(None, shown), "gone"], passed_over=passed
            )
            shown.append(answer["ads"][0]["contract"])
            passed += answer.get("passed_over", [])
        views.append(tuple(shown))
    assert (views.count(("s", "s", "s")), views.count(("car", "tea", None))) == (2, 6)
    account = await client.account("s")
    assert (account["sponsored_pages"], account["matched_pages"]) == (2, 8)


async def test_a_contract_paused_during_an_auction_does_not_win_it(serve, mock_exchange):
    mock_exchange.configure(bidders=[], latency_ms=1000)
    client = await serve(exchanges=[exchange(mock_exchange)])
    await client.ok("POST", "/v1/contracts", json=contract())
    ad = asyncio.create_task(client.ad())
    await eventually(lambda: mock_exchange.requests)
    await client.ok("PATCH", "/v1/contracts/a", json={"status": "paused"})
    assert (await ad)["source"] == "none"


async def test_a_sponsorship_paused_during_the_auction_is_not_shown(bidder, serve):
    client = await serve(exchanges=[bidder.exchange()])
    await client.ok("POST", "/v1/contracts", json=sponsorship(share=1))
    (explained,) = (await client.ok("POST", "/v1/explain", json={"slots": [slot()]}))["slots"]
    assert (explained["reserve"], explained["contracts"][0]["reason"]) == (None, "won")
    bidder.delay = 1
    decision = asyncio.create_task(client.decide(slot("first"), slot("second")))
    await eventually(lambda: bidder.requests)
    await client.ok("PATCH", "/v1/contracts/s", json={"status": "paused"})
    assert [ad["source"] for ad in (await decision)["ads"]] == ["none", "exchange"]
