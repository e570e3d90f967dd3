"""What a sale records, at its decision or at its beacon."""

import pytest

from adserver.ledger import sales
from tests.support.bids import header_bid
from tests.support.contracts import contract, contracts_for, creative
from tests.support.instances import random_instance
from tests.support.proofs import FIGURES, WEEK, play
from tests.support.reports import breakdown_rows
from tests.support.servers import Clock, running, slot


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_a_sale_records_its_creative_slot_size_and_buyer(bidder, serve, store, count_on):
    bidder.price = {"side": 9.0}.get
    terms = contract(
        advertiser="acme", creatives=[creative("x", "728x90"), creative("y", id="own")]
    )
    client = await serve(
        store=store, count_on=count_on, contracts=[terms], exchanges=[bidder.exchange()]
    )
    for sizes in (["728x90"], ["300x250"]):
        top, side = (await client.decide(slot("a/b", sizes=sizes), slot("side")))["ads"]
        for url in (top["impression_url"], side["impression_url"], top["click_url"]):
            await client.ok("GET", url, {})
    assert await breakdown_rows(client, "by=slot,creative,size,exchange,bidder") == [
        ("a/b", "a-1", "728x90", "", "", 1, 1, 0, 1, 0.004),
        ("a/b", "own", "300x250", "", "", 1, 1, 0, 1, 0.004),
        ("side", "", "300x250", "x", "dsp", 2, 2, 0, 0, 0.018),
    ]
    assert await breakdown_rows(client, "by=contract&advertiser=acme") == [("a", 2, 2, 0, 2, 0.008)]
    last = [event for event in await client.events() if event["type"] == "impression"][-1]
    assert {"exchange": "x", "bidder": "dsp", "creative": "k7"}.items() <= last.items()
    refused = await client.call("GET", "/v1/report/breakdown?by=slots")
    assert (refused.status, "did you mean 'slot'" in refused.data["error"]) == (400, True)


@pytest.mark.parametrize(
    ("policy", "terms", "instance"),
    [
        ("adaptive", WEEK, ({"a": 300}, [[({"a": 10.0}, None)]] * 150)),
        ("adaptive", WEEK | {"pacing": "asap"}, ({"a": 300}, [[({"a": 10.0}, None)]] * 150)),
        ("primal-dual", WEEK | {"pacing": "even"}, random_instance(1, {"a": 200, "b": 5}, 80)),
        ("primal-dual", {}, random_instance(2, {"a": 20, "b": 5}, 80)),
    ],
)
async def test_both_modes_agree_when_every_beacon_comes_at_once(tmp_path, policy, terms, instance):
    reports, (goals, pages) = [], instance
    for mode in ("decision", "render"):
        config = {"store": {"url": f"sqlite:///{tmp_path}/{mode}.db"}, "count_on": mode}
        config |= {"policy": policy, "contracts": contracts_for(goals, **terms)}
        async with running(config, clock := Clock()) as client:
            report = await play(client, clock, pages, seconds=60)
            reports.append({name: report[name] for name in FIGURES})
    assert reports[1] == pytest.approx(reports[0], abs=1e-6)
    assert reports[1]["certificate"] >= 0.8


async def test_ads_that_render_late_or_never_are_slack(serve):
    client = await serve(contracts=[contract(impressions=1)], count_on="render")
    ads = [await client.ad() for _ in "123"]  # Each was given a score of 4/2.
    report = await client.report()
    assert (report["upper_bound"], report["slack"], report["render_slack"]) == (0.006,) * 3
    for ad in ads[:2]:
        await client.ok("GET", ad["impression_url"], {})
    report = await client.report()  # c·n·β is 2. The second found a score of 0.
    assert [report[name] for name in FIGURES[:3]] == [0.004, 0.008, 0.004]
    assert report["render_slack"] == 0.002


async def test_made_up_bidders_cannot_swell_the_report(serve, monkeypatch):
    monkeypatch.setattr(sales, "MOST_BIDDERS", 2)
    client = await serve(header_bidding={})
    for name in "abcda":
        ad = await client.ad(slot(header_bids=[header_bid(1, name)]))
        await client.ok("GET", ad["impression_url"], {})
    bidders = (await client.report())["header_bidding"]["bidders"]
    assert {each["name"]: each["impressions"] for each in bidders} == {"a": 2, "b": 1, "(other)": 2}
