"""The bound and the limit of paced contracts."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adserver.core.changes import Changes
from adserver.core.proof import upper_bound
from adserver.core.quote import offers_in_request
from tests.support import reference
from tests.support.contracts import contract, contracts_for
from tests.support.engine import earned, engine_for, serve_page, view_of
from tests.support.flights import DAY
from tests.support.instances import example_1, instances, upper_triangular
from tests.support.pacing import FLIGHT, TERMS, at, flood
from tests.support.servers import NOON, Clock, running, slot

POLICIES = [("primal-dual", 1.0), ("adaptive", 0.8), ("adaptive", 1.0)]


def phases(goal, *parts):
    pages = [[({"a": w} if w else {}, bid)] for count, w, bid in parts for _ in range(count)]
    return {"a": goal}, pages


ADVERSARIES = {
    "the audience leaves": phases(300, (300, 10.0, 0.1), (900, None, 0.1)),
    "the audience comes late": phases(300, (900, None, 0.1), (300, 10.0, 0.1)),
    "cheap bait, then rich values": phases(250, (700, 0.01, None), (250, 10.0, None)),
    "cheap bait, then rich bids": phases(400, (600, 0.1, None), (600, 5.0, 4.9)),
    "bids just under the reserve": phases(200, (600, 10.0, 5.0), (200, 10.0, None)),
    "values creep up": example_1(400),
    "contracts drop out": upper_triangular(6, 100),
}


def check_bound(goals, pages, moments, policy, gamma, pacing):
    contracts = contracts_for(goals, **FLIGHT, pacing=pacing)
    engine = engine_for(contracts, policy=policy, adaptive={"gamma": gamma})
    for page, moment in zip(pages, moments, strict=True):
        serve_page(engine, page, at(moment))
    bound = reference.paced_bound(goals, reference.paced_optimum(goals, pages, moments, pacing))
    assert upper_bound(engine.books) / 1e6 >= bound - 1e-3
    assert earned(engine) >= gamma * upper_bound(engine.books) / 1e6 - 1e-3


@pytest.mark.parametrize(("policy", "gamma"), POLICIES)
@pytest.mark.parametrize(("pacing", "stop"), [("even", 1), ("even", 0.1), ("frontloaded", 0.7)])
@pytest.mark.parametrize("name", ADVERSARIES)
def test_the_bound_holds_against_adversaries_and_traffic_that_stops(
    name, pacing, stop, policy, gamma
):
    goals, pages = ADVERSARIES[name]
    moments = [stop * (n + 0.37) / len(pages) for n in range(len(pages))]
    check_bound(goals, pages, moments, policy, gamma, pacing)


@settings(max_examples=60)
@given(instances(most_goal=160, most_pages=200), st.sampled_from(POLICIES), st.randoms())
def test_the_bound_holds_on_bursty_random_traffic(instance, policy, draw):
    bursts = [draw.uniform(0.001, 0.999) // 0.02 * 0.02 + 0.007 for _ in range(6)]
    moments = sorted(draw.choice(bursts) for _ in instance[1])
    check_bound(*instance, moments, *policy, "even")


def test_replicas_agree_and_two_that_fill_one_place_stay_under_the_limit():
    contracts = [contract(impressions=500, **FLIGHT, pacing="even")]
    nodes, draw = [engine_for(contracts) for _ in "12"], random.Random(1)
    for number in range(400):
        made = [Changes(), Changes()]
        for node, changes in zip(nodes, made, strict=True):
            for _ in range(draw.randrange(4)):
                quote = node.quote(view_of([(None, None)]), at(number / 800))
                node.settle(quote, offers_in_request(quote), changes)
        for node, changes in zip(nodes, reversed(made), strict=True):
            node.books.apply(changes)
    first, second = (node.books for node in nodes)
    assert upper_bound(first) == pytest.approx(upper_bound(second))
    assert 0 <= first.delivered[0] - reference.pacing_limit(500, 0.499, "even") <= 3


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
