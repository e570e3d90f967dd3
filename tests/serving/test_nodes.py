"""Several nodes on one Redis."""

import asyncio
import itertools

import pytest
from msgspec import to_builtins

from adserver import Slot, load_config
from adserver.replay import TraceFile, replay
from tests.support import reference
from tests.support.in_process import contract, contracts_for
from tests.support.instances import random_instance
from tests.support.processes import data_folder, redis_server
from tests.support.proxy import Proxy
from tests.support.servers import Clock, eventually, running, slot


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


async def test_edits_and_beacons_hold_across_nodes(serve, redis_store):
    first, second = [await serve(store=redis_store, count_on="render") for _ in "12"]
    await first.ok("POST", "/v1/contracts", json=contract())
    await eventually(lambda: "a" in second.node.context.ledger.contracts.records)  # Unprompted.
    path = (await second.ad())["impression_url"].removeprefix(second.url)
    await asyncio.gather(*(node.ok("GET", path, {}) for node in (first, second) * 10))
    assert [(await node.account())["delivered"] for node in (first, second)] == [1, 1]


async def test_a_retry_after_a_lost_reply_counts_once(redis_store, shared_redis):
    async with Proxy(shared_redis.port) as proxy:
        store = redis_store | {"url": f"redis://127.0.0.1:{proxy.port}/0"}
        config = {"store": store, "contracts": [contract(impressions=2, hard_cap=True)]}
        async with running(config) as client:
            for _ in "12":
                proxy.lose_reply_to = b'"type":"decision"'
                assert (await client.ad())["contract"] == "a"
            assert (proxy.lost, len(await client.events())) == (2, 2)
    async with running(config | {"store": redis_store}) as client:
        assert (await client.account())["delivered"] == 2


async def test_while_redis_is_away_nothing_is_answered_and_then_all_resumes(tmp_path):
    async def status(path="/healthz"):
        return (await client.call("GET", path)).status

    async def healthy():
        return await status() == 200

    with redis_server(tmp_path) as redis:
        config = {"store": {"url": redis.url, "timeout_ms": 500}, "contracts": [contract()]}
        async with running(config) as client:
            await client.ad()
            redis.kill()
            refused = await client.call("POST", "/v1/decisions", json={"slots": [slot()]})
            assert (refused.status, await status(), await status("/metrics")) == (503, 503, 200)
            await asyncio.to_thread(redis.start)
            await eventually(healthy)
            await client.ad()
            assert (await client.account())["delivered"] == 2

            redis.kill()
            (tmp_path / "appendonlydir").rename(tmp_path / "lost")
            await asyncio.to_thread(redis.start)
            await eventually(lambda: "lost its data" in (client.node.context.ledger.failure or ""))
            assert await status() == 503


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


def index_slowly(node, monkeypatch):
    shelf = node.node.context.ledger.contracts
    index = shelf._index

    async def slowly(records):
        await asyncio.sleep(0.3)
        return await index(records)

    monkeypatch.setattr(shelf, "_index", slowly)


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
        index_slowly(node, monkeypatch)
        edit = asyncio.create_task(node.ok("POST", "/v1/contracts", json=contract()))
        await eventually(lambda: node.node.context.ledger.contracts.edits_under_way)
        assert [(await node.ad())["contract"] for _ in range(3)] == [None] * 3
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
