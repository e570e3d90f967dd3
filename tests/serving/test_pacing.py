"""Pacing on running servers. The bids are too low to matter, so delivery is the limit."""

import asyncio

import pytest

from tests.support import reference
from tests.support.in_process import contract
from tests.support.servers import NOON, Clock, running, slot

DAY = 86_400
TERMS = {"start": "2026-03-02T12:00:00Z", "end": "2026-03-12T12:00:00Z", "pacing": "even"}


async def flood(nodes, pages=40):
    decisions = (nodes[n % len(nodes)].decide(slot("1"), slot("2")) for n in range(pages))
    for decision in await asyncio.gather(*decisions):
        for ad in decision["ads"]:
            if ad["contract"]:
                await nodes[0].ok("GET", ad["impression_url"], {})
    return (await nodes[-1].account())["delivered"]


async def test_the_limit_and_the_proof_survive_a_restart(store):
    clock, reports = Clock(), []
    for days in (1.1, 1.1, 4.3):
        clock.now = NOON + days * DAY
        async with running(
            {"store": store, "contracts": [contract("a", 100, **TERMS)]}, clock
        ) as node:
            assert await flood([node]) == reference.pacing_limit(100, days / 10, "even")
            reports.append(await node.report())
            page = {"slots": [slot()]}
            (explained,) = (await node.ok("POST", "/v1/explain", json=page))["slots"]
            assert explained["contracts"][0]["reason"] == "ahead_of_schedule"
    assert reports[0]["upper_bound"] == reports[1]["upper_bound"]
    assert reports[2]["certificate"] >= 1


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_what_overlapping_pages_overshoot_is_made_up_for(serve, store, count_on):
    clock, config = Clock(), {"store": store, "count_on": count_on}
    config["contracts"] = [contract("a", 300, **TERMS)]
    nodes = [await serve(clock, **config) for _ in range(1 + ("redis_prefix" in store))]
    for step in range(1, 30):
        clock.now = NOON + (step / 5 + 0.01) * DAY
        delivered = await flood(nodes, 12)
    assert 0 <= delivered - reference.pacing_limit(300, 0.581, "even") < 12
    report = await nodes[0].report()
    assert report["revenue"] >= report["upper_bound"] - report["slack"] - 1e-6


@pytest.mark.parametrize(
    ("change", "base", "rest", "days_left"),
    # Of 48, 8 are ahead of what is due. They count as far as they fit in the new lead of 8%.
    [({"impressions": 148}, 40, 108, 6), ({"end": "2026-03-22T12:00:00Z"}, 43, 57, 16)],
)
async def test_after_a_change_the_rest_is_spread_over_what_is_left(
    serve, store, change, base, rest, days_left
):
    clock = Clock(NOON + 4 * DAY + 1)
    node = await serve(clock, store=store)
    await node.ok("POST", "/v1/contracts", json=contract("a", 100, **TERMS))
    assert await flood([node], 60) == 48
    await node.ok("PATCH", "/v1/contracts/a", json=change)
    clock.now += 0.51 * days_left * DAY
    assert await flood([node], 70) == base + reference.pacing_limit(rest, 0.51, "even")


async def test_edits_open_no_further_lead(serve):
    node = await serve(clock := Clock())
    await node.ok("POST", "/v1/contracts", json=contract("a", 300, **TERMS))
    for hour in range(13, 21):
        clock.now += 60
        delivered = await flood([node])
        await node.ok("PATCH", "/v1/contracts/a", json={"end": f"2026-03-12T{hour}:00:00Z"})
    assert delivered == 24


@pytest.mark.parametrize("hard_cap", [True, False])
async def test_a_hard_cap_keeps_varying_values_to_the_limit(serve, hard_cap):
    node = await serve(clock := Clock())
    rules = [{"targeting": {"k": "x"}, "multiplier": 3}]
    terms = contract("a", 100, hard_cap=hard_cap, value_rules=rules, **TERMS)
    saved = await node.ok("POST", "/v1/contracts", json=terms)
    assert ("set hard_cap" in str(saved.get("warnings"))) != hard_cap
    for days in (1.1, 4.3):
        clock.now = NOON + days * DAY
        await flood([node])
        for _ in range(20):
            await node.ad(targeting={"k": "x"})
        limit = reference.pacing_limit(100, days / 10, "even")
        assert ((await node.account())["delivered"] == limit) == hard_cap
