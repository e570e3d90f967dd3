"""The certificate and the slack, on a running server."""

import asyncio
import sqlite3
from contextlib import closing

import pytest

from adserver import Slot
from tests.support import reference
from tests.support.in_process import contract, contracts_for
from tests.support.instances import example_1, random_instance
from tests.support.servers import NOON, Clock, eventually, running, slot

WEEK = {"start": "2026-03-02T12:00:00Z", "end": "2026-03-09T12:00:00Z"}
FIGURES = "revenue", "upper_bound", "slack", "certificate"


async def play(client, clock, pages, seconds=1):
    for ((values, bid),) in pages:
        clock.now += seconds
        if url := (await client.ad(slot(values=values, bid=bid))).get("impression_url"):
            await client.ok("GET", url, {})
    return await client.report()


async def test_the_certificate_shows_a_policy_that_falls_short(serve):
    clock, (goals, pages) = Clock(), example_1(60)
    report = await play(
        await serve(clock, policy="greedy", contracts=contracts_for(goals)), clock, pages
    )
    bound = reference.bound(goals, reference.optimum(goals, pages)) / 1000
    assert report["certificate"] <= report["revenue"] / bound < 0.7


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


async def test_a_changed_goal_starts_the_proof_afresh(serve, store):
    clock = Clock()
    client = await serve(clock, store=store, policy="adaptive")
    await client.ok("POST", "/v1/contracts", json=contract("old", 200, 50.0))
    await asyncio.gather(*(client.ad() for _ in range(200)))
    assert (await client.report())["proof_since"] is None
    await client.ok("DELETE", "/v1/contracts/old")
    await client.ok("PATCH", "/v1/contracts/old", json={"impressions": 10})
    report = await client.report()
    assert [report[name] for name in FIGURES] == pytest.approx([0.5, 0.5, 0, 1])
    assert (report["lag_slack"], report["proof_since"]) == (0, NOON)

    await client.ok("POST", "/v1/contracts", json=contract(impressions=100, **WEEK))
    await play(client, clock, [[({"a": 4.0}, None)]] * 60)
    assert (await client.account())["delivered"] <= reference.pacing_limit(100, 0, "even")


async def test_the_proof_is_restarted_once_however_many_nodes_see_the_change(serve, redis_store):
    nodes = [await serve(store=redis_store) for _ in "123"]
    await nodes[0].ok("POST", "/v1/contracts", json=contract(impressions=20))
    for _ in range(20):
        await nodes[0].ad()
    await nodes[1].ok("PATCH", "/v1/contracts/a", json={"impressions": 2})
    for node in nodes * 2:
        report = await node.report()
    assert [report[name] for name in FIGURES] == pytest.approx([0.008, 0.008, 0, 1], abs=1e-8)
    assert [e["revenue"] for e in await nodes[2].events() if e["type"] == "adjustment"] == [-0.072]


async def test_an_auction_that_spans_a_recovery_is_decided_by_the_new_books(bidder, tmp_path):
    """The loaded books must not pass for the ones that priced the page."""
    config = {"store": {"url": f"sqlite:///{tmp_path}/s.db", "timeout_ms": 50}}
    config |= {"exchanges": [bidder.exchange()], "contracts": [contract(impressions=1)]}
    async with running(config) as client:
        ledger, gate, read = client.node.context.ledger, asyncio.Event(), bidder.requests
        bidder.price, ask = lambda _: None, client.node.context.exchanges["x"].ask

        async def held_up(auction_id, view, *rest):
            if view.slots[0].id == "slow":
                read.append(None)
                await gate.wait()
            return await ask(auction_id, view, *rest)

        client.node.context.exchanges["x"].ask = held_up
        ledger.engine.books.version = 1  # What freshly loaded books would count.
        slow = asyncio.create_task(client.server.decide([Slot("slow", ["300x250"])]))
        await eventually(lambda: read)
        assert (await client.ad())["contract"] == "a"
        ledger.engine.books.version = 1
        with closing(sqlite3.connect(tmp_path / "s.db")) as intruder:
            intruder.execute("BEGIN IMMEDIATE")
            assert (
                await client.call("POST", "/v1/decisions", json={"slots": [slot()]})
            ).status == 503
        ledger.on_new_terms = gate.set  # At the very moment of recovery.
        assert (await slow).ads[0].source == "none"
