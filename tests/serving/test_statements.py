import asyncio
import re
from datetime import UTC, datetime

import pytest

from tests.support.console import token_holder
from tests.support.in_process import contract
from tests.support.servers import Clock, running, slot

CREDIT = {"contract": "a", "amount": -10.8, "reason": "Typed 4000 for 400", "author": "Ann"}


def at(month, day, hour=12):
    return datetime(2026, month, day, hour, tzinfo=UTC).timestamp()


def sponsorship(**terms):
    flight = {"start": "2026-03-17T00:00:00Z", "end": "2026-05-16T00:00:00Z"}
    return contract("s", None, None, share_of_voice=1, advertiser="acme", **flight) | terms


async def create(client, terms):
    terms = {key: value for key, value in terms.items() if value is not None}
    await client.ok("POST", "/v1/contracts", json=terms)


async def show(client, times, clicks=0, **more):
    for turn in range(times):
        ad = await client.ad(slot(**more))
        await client.ok("GET", ad["impression_url"], {})
        if turn < clicks:
            await client.ok("GET", ad["click_url"], {})


async def statement(client, month, advertiser="acme"):
    query = {"advertiser": advertiser, "month": f"2026-{month:02}"}
    return await client.ok("GET", "/v1/report/statement", params=query)


async def billed(client, month, advertiser="acme"):
    found = await statement(client, month, advertiser)
    assert round(100 * found["total"]) == sum(round(100 * x["amount"]) for x in found["lines"])
    return [(x["kind"], x["quantity"], x["rate"], x["amount"]) for x in found["lines"]]


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_cpm_is_billed_up_to_the_goal_and_later_edits_leave_past_months(store, count_on):
    clock = Clock(at(3, 31, 18))  # Midnight in Kolkata is at 18:30.
    config = {"store": store, "count_on": count_on, "timezone": "Asia/Kolkata"}
    async with running(config, clock) as client:
        await create(client, contract("a", 5, 1000.0, advertiser="acme"))
        await show(client, 3)
        clock.now = at(3, 31, 19)
        await show(client, 2)
        await show(client, 1, values={"a": 1500.0})  # Past the goal, it replaces one at 1000.
        past = [await statement(client, month) for month in (3, 4)]
        assert [each["closed"] for each in past] == [True, False]
        assert await billed(client, 3) == [("cpm", 3, 1000.0, 3.0)]
        assert await billed(client, 4) == [("cpm", 2, None, 2.5)]

        clock.now = at(5, 2)
        await client.ok("PATCH", "/v1/contracts/a", json={"impressions": 4, "cpm": 7.0})
        clock.now = at(6, 2)
        await client.ok("PATCH", "/v1/contracts/a", json={"advertiser": "rival"})
    async with running(config, clock) as client:
        assert [await statement(client, m) for m in (3, 4)] == [x | {"closed": True} for x in past]
        assert await billed(client, 5) == [("cpm", -1, None, -1.0)]
        assert await billed(client, 3, "rival") == []


async def test_clicks_are_billed_at_the_price_of_their_moment(serve, store):
    clock = Clock(at(3, 10))
    client = await serve(clock, store=store, ignore_case=True)
    await create(client, contract("a", 100, None, cpc=0.5, click_rate=0.01, advertiser="Acme"))
    await show(client, 4, clicks=3)
    await client.ok("PATCH", "/v1/contracts/a", json={"cpc": 2.0})
    await show(client, 2, clicks=2)
    await client.ok("PATCH", "/v1/contracts/a", json={"impressions": 200})
    await show(client, 1, clicks=1)
    clock.now = at(4, 1)
    await client.ok("PATCH", "/v1/contracts/a", json={"cpc": None, "click_rate": None, "cpm": 30})
    await show(client, 2, clicks=1)
    assert await billed(client, 3, "ACME") == [("cpc", 3, 0.5, 1.5), ("cpc", 3, 2.0, 6.0)]
    assert await billed(client, 4) == [("cpm", 2, 30.0, 0.06)]


@pytest.mark.parametrize(
    ("currency", "amounts"), [("USD", [25.01, 50.01, 25.0]), ("JPY", [25, 50, 25])]
)
async def test_a_fee_is_billed_by_days_and_its_months_add_up(serve, currency, amounts):
    clock = Clock(at(3, 1))
    client = await serve(clock, currency=currency)
    await create(client, sponsorship(flat_fee=100.02))  # A quarter of it is 25.005.
    clock.now = at(6, 1)
    months = [await billed(client, month) for month in (3, 4, 5)]
    assert months == [
        [("flat_fee", days, None, amount)]
        for days, amount in zip((15, 30, 15), amounts, strict=True)
    ]


@pytest.mark.parametrize("fee", [None, 60.0])
async def test_a_fee_that_is_changed_later_is_made_up_in_that_month(serve, fee):
    clock = Clock(at(3, 1))
    client = await serve(clock)
    await create(client, sponsorship(flat_fee=fee))
    clock.now = at(6, 1)
    before = [await statement(client, month) for month in (3, 4, 5)]
    await client.ok("PATCH", "/v1/contracts/s", json={"flat_fee": 600.0})
    assert [await statement(client, month) for month in (3, 4, 5)] == before
    assert await billed(client, 6) == [("flat_fee", 0, None, 600 - (fee or 0))]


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


async def test_the_console_shows_what_clicks_cost(serve):
    client = await serve(Clock())
    await create(client, contract("a", 100, None, cpc=0.505, click_rate=0.01, advertiser="acme"))
    await show(client, 3, clicks=1)
    await client.ok("PATCH", "/v1/contracts/a", json={"cpc": 1.005})
    await show(client, 1, clicks=1)
    assert (await statement(client, 3))["total"] == 1.51
    admin = await token_holder(client)
    assert "1.51" in (await admin.open("/contracts")).rows()[0]
    assert re.search("Revenue ?1.51", (await admin.open("/contracts/a/delivery")).text)


async def test_a_raised_price_is_not_billed_twice_without_a_warning(serve):
    client = await serve(Clock())
    await create(client, contract("a", 2, 100.0, advertiser="acme"))
    await show(client, 1)
    await client.ok("PATCH", "/v1/contracts/a", json={"cpm": 1000.0})
    await show(client, 2)
    found = await statement(client, 3)
    assert (found["total"], "replace cheaper" in found["lines"][1]["description"]) == (2, True)
    admin = await token_holder(client)
    for hard_cap in (False, True):
        await client.ok("PATCH", "/v1/contracts/a", json={"hard_cap": hard_cap})
        for page in ("adjust", "delivery"):
            assert ("billed twice" in (await admin.open(f"/contracts/a/{page}")).text) != hard_cap
