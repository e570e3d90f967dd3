"""An adjustment is checked, and counts once on any number of nodes."""

import asyncio

import pytest

from tests.support.contracts import contract
from tests.support.servers import Clock, running
from tests.support.statements import at, billed, show

CREDIT = {"contract": "a", "amount": -10.8, "reason": "Typed 4000 for 400", "author": "Ann"}


async def test_an_adjustment_counts_once_everywhere_and_leaves_the_proof_alone(store):
    clock, config = (
        Clock(),
        {"store": store, "contracts": [contract(cpm=4000.0, advertiser="acme")]},
    )
    async with running(config, clock) as client:
        await show(client, 3)
        before = await client.report()
        posts = (client.ok("POST", "/v1/adjustments", json=CREDIT) for _ in range(4))
        assert len({made["id"] for made in await asyncio.gather(*posts)}) == 1
        logged, _ = await client.node.change_log.read(lambda each: each.action == "adjusted")
        assert len(logged) == 1
    async with running(config, clock) as client:
        await client.ok("POST", "/v1/adjustments", json=CREDIT)
        (made,) = (await client.ok("GET", "/v1/adjustments"))["adjustments"]
        assert CREDIT.items() <= made.items()
        assert await billed(client, 3) == [
            ("cpm", 3, 4000.0, 12),
            ("adjustment", None, None, -10.8),
        ]
        after = await client.report()
        (old,), (new,) = before.pop("contracts"), after.pop("contracts")
        assert after == before | {"revenue": 1.2, "adjustments": -10.8}
        assert new == old | {"revenue": 1.2, "adjustments": -10.8, "ecpm": 400.0}
        for path in ("daily", "daily?contract=a", "breakdown?by=slot", "breakdown?advertiser=acme"):
            rows = (await client.ok("GET", f"/v1/report/{path}"))["rows"]
            assert sum(row["revenue"] for row in rows) == pytest.approx(1.2), path
        assert [e["revenue"] for e in await client.events() if e["type"] == "adjustment"] == [-10.8]


async def test_two_nodes_record_one_adjustment_between_them(serve, redis_store):
    clock = Clock()
    nodes = [await serve(clock, store=redis_store, contracts=[contract()]) for _ in "12"]
    body = CREDIT | {"id": "k"}
    await asyncio.gather(*(node.ok("POST", "/v1/adjustments", json=body) for node in nodes))
    assert [(await node.report())["revenue"] for node in nodes] == [-10.8, -10.8]
    assert len(await nodes[0].events()) == 1


async def test_adjustments_are_checked_and_may_name_an_earlier_day(serve):
    clock = Clock()
    client = await serve(clock, contracts=[contract(advertiser="acme")])
    clock.now = at(4, 2)
    earlier = {"id": "k", "amount": 5, "day": "2026-03-31"}
    await client.ok("POST", "/v1/adjustments", json=CREDIT | earlier)
    for change, status in (
        ({"id": "k"}, 409),
        ({"contract": "b"}, 404),
        ({"amount": 0}, 400),
        ({"amount": 1e12}, 400),
        ({"reason": " "}, 400),
        ({"day": "2026-04-03"}, 400),
        ({"day": "2025-03-31"}, 400),
    ):
        assert (await client.call("POST", "/v1/adjustments", json=CREDIT | change)).status == status
    assert await billed(client, 3) == [("adjustment", None, None, 5.0)]
    assert await billed(client, 4) == []
    for query, status in (("advertiser=acme&month=3", 400), ("", 400), ("advertiser=b", 404)):
        assert (await client.call("GET", f"/v1/report/statement?{query}")).status == status
