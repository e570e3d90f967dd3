"""Header bids compete, and are booked only when drawn."""

import random

import pytest

from tests.support import reference
from tests.support.bids import HEADER_BIDDING, header_bid
from tests.support.contracts import contract
from tests.support.servers import Clock, running, slot


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_a_header_bid_meets_the_reserve_and_is_booked_only_when_drawn(serve, store, count_on):
    client = await serve(
        store=store, count_on=count_on, contracts=[contract()], header_bidding=HEADER_BIDDING
    )
    reserve = 4 * reference.weight(10)
    high = [header_bid(1), header_bid(99, "<b>"), header_bid(500, size="728x90")]
    won = await client.ad(slot(header_bids=high), headers={})
    lost = await client.ad(slot(header_bids=[header_bid(reserve - 0.001)]), headers={})
    assert (won["source"], won["header_bid"], won["html"]) == ("exchange", "<b>-99", None)
    assert (lost["source"], "header_bid" in lost) == ("contract", False)
    assert (await client.report())["exchange"]["revenue"] == 0

    for _ in "12":
        await client.ok("GET", won["impression_url"], {})
    report, sold = await client.report(), {"impressions": 1, "revenue": 0.01}  # At max_cpm.
    assert report["exchange"] == report["billing"]["without_notice"] == sold
    assert report["header_bidding"] == sold | {"bidders": [{"name": "<b>", **sold}]}
    rows = (await client.ok("GET", "/v1/report/breakdown?by=exchange,bidder&source=exchange"))[
        "rows"
    ]
    assert [(row["exchange"], row["bidder"]) for row in rows] == [("(header bidding)", "<b>")]


async def test_an_exchanges_own_bid_wins_a_tie(bidder, serve):
    client = await serve(exchanges=[bidder.exchange()], header_bidding=HEADER_BIDDING)
    ads = [await client.ad(slot(header_bids=[header_bid(cpm)])) for cpm in (2, 2.01)]
    assert [ad.get("header_bid") for ad in ads] == [None, "ssp-2.01"]


async def test_header_bids_need_their_section(serve):
    client, page = await serve(), {"slots": [slot(header_bids=[header_bid(1)])]}
    refused = await client.call("POST", "/v1/decisions", {}, json=page)
    assert (refused.status, refused.data["field"]) == (401, "slots[0].header_bids")
    assert (
        "[header_bidding]" in (await client.call("POST", "/v1/decisions", json=page)).data["error"]
    )


@pytest.mark.parametrize("policy", ["adaptive", "feedback"])
async def test_a_few_forged_bids_move_neither_prices_nor_pacing(tmp_path, policy):
    async def run(forged):
        terms = contract("a", 400, 6.0, start="2026-03-02T12:00:00Z", end="2026-03-03T12:00:00Z")
        config = {"store": {"url": f"sqlite:///{tmp_path}/{forged}.db"}, "contracts": [terms]}
        config |= {"policy": policy, "header_bidding": {"max_cpm": 1000}}
        draw, reserves = random.Random(1), []
        async with running(config, clock := Clock()) as client:
            for number in range(700):
                clock.now += 60
                cpms = [round(draw.lognormvariate(0.5, 0.6), 3)]
                for cpm in cpms + [1000] * (forged and 300 <= number < 310):
                    ad = await client.ad(slot(header_bids=[header_bid(cpm)]))
                    await client.ok("GET", ad["impression_url"], {})
                reserves.append(ad["reserve"])
            return sum(reserves[320:]), (await client.account())["delivered"]

    honest, attacked = await run(False), await run(True)
    assert attacked == pytest.approx(honest, rel=0.1)
    assert honest[1] == pytest.approx(400 * 700 / 1440, abs=40)
