"""Nodes' copies of the books stay in step, through edits and recoveries."""

import asyncio
import itertools
import sqlite3
from contextlib import closing

import pytest
from msgspec import to_builtins

from adserver import Slot, load_config
from adserver.replay import TraceFile, replay
from tests.support import reference
from tests.support.contracts import contract, contracts_for
from tests.support.instances import random_instance
from tests.support.processes import data_folder
from tests.support.proofs import FIGURES, WEEK, play
from tests.support.servers import NOON, Clock, eventually, running, slot


async def test_nodes_agree_once_quiet_and_slack_covers_their_lag(serve, redis_store):
    goals, pages = random_instance(5, {"a": 3, "b": 20, "c": 60}, 300)
    nodes = [await serve(store=redis_store, contracts=contracts_for(goals)) for _ in range(3)]
    ads = await asyncio.gather(
        *(nodes[n % 3].ad(slot(values=v, bid=bid)) for n, ((v, bid),) in enumerate(pages))
    )
    nodes.append(await serve(store=redis_store, contracts=contracts_for(goals)))  # A newcomer.
    for node in nodes:
        report = await node.report()
        for row in report["contracts"]:
            won = [ad["price"] for ad in ads if ad["contract"] == row["id"]]
            assert row["delivered"] == len(won)
            assert row["beta"] == pytest.approx(reference.beta(won, goals[row["id"]]), abs=1e-6)
        assert (
            report["revenue"] + report["slack"]
            >= reference.bound(goals, reference.optimum(goals, pages)) / 1000
        )


async def test_lag_that_costs_revenue_shows_as_slack(serve, redis_store):
    nodes = [await serve(store=redis_store, contracts=[contract(impressions=1)]) for _ in "12"]
    # Both decide before either has stored anything, and turn down a bid of 1.9 for one place.
    await asyncio.gather(
        *(node.server.decide([Slot("top", ["300x250"], bid=1.9)]) for node in nodes)
    )
    await nodes[1].report()  # Whichever came second has stored what it measured.
    report = await nodes[0].report()
    assert (report["revenue"], report["slack"], report["lag_slack"]) == pytest.approx(
        (0.004, 0.002, 0.002), abs=1e-8
    )
    await asyncio.gather(*(node.node.housekeeping.once() for node in nodes))
    (day,) = (await nodes[1].ok("GET", "/v1/report/daily"))["rows"]
    assert (day["impressions"], day["revenue"]) == (2, 0.004)


@pytest.mark.parametrize(
    ("name", "policy", "rows"),
    [
        ("ipinyou-2259", "primal-dual", 6000),
        ("pub5-pages", "primal-dual", 3000),
        ("pub3-steady", "adaptive", 9000),
    ],
)
async def test_two_nodes_earn_what_one_does(redis_store, name, policy, rows):
    traces, clock = data_folder() / "traces", Clock()
    config = load_config(traces / f"{name}.toml")
    visits = list(itertools.islice(TraceFile(traces / f"{name}.csv.gz", config), rows))
    alone = replay(visits, config, policy, optimum=False).report["revenue"]
    shared = to_builtins(config) | {"store": redis_store, "policy": policy}

    def decide(node, visit):
        slots = [Slot(s.id, s.sizes or ["300x250"], s.values, s.bid) for s in visit.view.slots]
        return node.server.decide(slots, targeting=visit.view.targeting)

    clock.now = visits[0].time
    async with running(shared, clock) as first, running(shared, clock) as second:
        for at in range(0, len(visits), 4):
            clock.now = visits[at].time
            await asyncio.gather(*map(decide, (first, second) * 2, visits[at : at + 4]))
        reports = await first.report(), await second.report()
    assert reports[0]["contracts"] == reports[1]["contracts"]
    assert reports[0]["revenue"] == pytest.approx(alone, rel=0.005)


def index_slowly(node, monkeypatch, delay=lambda: asyncio.sleep(0.3)):
    cache = node.node.context.ledger.contracts
    index = cache._index

    async def slowly(records):
        await delay()
        return await index(records)

    monkeypatch.setattr(cache, "_index", slowly)


async def test_a_lowered_cap_holds_on_a_node_that_is_slow_to_index(redis_store, monkeypatch):
    async with running({"store": redis_store}) as one, running({"store": redis_store}) as other:
        await one.ok("POST", "/v1/contracts", json=contract(impressions=1000, hard_cap=True))
        await other.report()
        index_slowly(other, monkeypatch)
        await one.ok("PATCH", "/v1/contracts/a", json={"impressions": 5})
        for _ in range(20):
            await other.ad()
        assert (await one.account())["delivered"] == 5


async def test_a_single_node_serves_while_it_indexes_an_edit(sqlite_store, monkeypatch):
    async with running({"store": sqlite_store}) as node:
        may_index = asyncio.Event()
        index_slowly(node, monkeypatch, may_index.wait)
        edit = asyncio.create_task(node.ok("POST", "/v1/contracts", json=contract()))
        await eventually(lambda: node.node.context.ledger.contracts.edits_under_way)
        assert [(await node.ad())["contract"] for _ in range(3)] == [None] * 3
        may_index.set()
        await edit
        assert (await node.ad())["contract"] == "a"


async def test_sales_under_earlier_terms_leave_nodes_in_agreement(redis_store, monkeypatch):
    async with running({"store": redis_store}) as one, running({"store": redis_store}) as other:
        terms = contract(impressions=2000, pacing="even", end="2099-01-01T00:00:00Z")
        await one.ok("POST", "/v1/contracts", json=terms)
        await other.report()
        index_slowly(other, monkeypatch)
        await one.ok("PATCH", "/v1/contracts/a", json={"impressions": 2100})
        await asyncio.gather(*(other.ad() for _ in range(50)))
        await other.report()
        for _ in range(60):
            await one.ad()
        first, second = await one.report(), await other.report()
        assert first["upper_bound"] == second["upper_bound"]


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
