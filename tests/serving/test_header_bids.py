import json
import random

import pytest

from adserver.ledger import sales
from adserver.replay import TraceFile, replay
from tests.support import reference
from tests.support.in_process import contract
from tests.support.servers import Clock, running, slot

ON = {"max_cpm": 10}


def bid(cpm, bidder="ssp", size="300x250"):
    return {"id": f"{bidder}-{cpm}", "bidder": bidder, "cpm": cpm, "size": size}


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_a_header_bid_meets_the_reserve_and_is_booked_only_when_drawn(serve, store, count_on):
    client = await serve(store=store, count_on=count_on, contracts=[contract()], header_bidding=ON)
    reserve = 4 * reference.weight(10)
    high = [bid(1), bid(99, "<b>"), bid(500, size="728x90")]
    won = await client.ad(slot(header_bids=high), headers={})
    lost = await client.ad(slot(header_bids=[bid(reserve - 0.001)]), headers={})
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
    client = await serve(exchanges=[bidder.exchange()], header_bidding=ON)
    ads = [await client.ad(slot(header_bids=[bid(cpm)])) for cpm in (2, 2.01)]
    assert [ad.get("header_bid") for ad in ads] == [None, "ssp-2.01"]


async def test_header_bids_need_their_section(serve):
    client, page = await serve(), {"slots": [slot(header_bids=[bid(1)])]}
    refused = await client.call("POST", "/v1/decisions", {}, json=page)
    assert (refused.status, refused.data["field"]) == (401, "slots[0].header_bids")
    assert (
        "[header_bidding]" in (await client.call("POST", "/v1/decisions", json=page)).data["error"]
    )


async def test_made_up_bidders_cannot_swell_the_report(serve, monkeypatch):
    monkeypatch.setattr(sales, "MOST_BIDDERS", 2)
    client = await serve(header_bidding={})
    for name in "abcda":
        ad = await client.ad(slot(header_bids=[bid(1, name)]))
        await client.ok("GET", ad["impression_url"], {})
    bidders = (await client.report())["header_bidding"]["bidders"]
    assert {each["name"]: each["impressions"] for each in bidders} == {"a": 2, "b": 1, "(other)": 2}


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
                    ad = await client.ad(slot(header_bids=[bid(cpm)]))
                    await client.ok("GET", ad["impression_url"], {})
                reserves.append(ad["reserve"])
            return sum(reserves[320:]), (await client.account())["delivered"]

    honest, attacked = await run(False), await run(True)
    assert attacked == pytest.approx(honest, rel=0.1)
    assert honest[1] == pytest.approx(400 * 700 / 1440, abs=40)


def test_replay_reads_header_bids_as_the_server_does(tmp_path):
    pages = [{"slots": [slot(header_bids=bids)]} for bids in ([bid(99)], [bid(9, size="1x1")])]
    (tmp_path / "t.jsonl").write_text("\n".join(map(json.dumps, pages)))
    config = {"contracts": [contract()], "header_bidding": ON}
    assert replay(TraceFile(tmp_path / "t.jsonl", config), config).report["revenue"] == 0.014
