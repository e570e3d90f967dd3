"""Every place that shows a contract's revenue gives what its statements bill."""

import random
import re
from collections import Counter

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.console import token_holder
from tests.support.contracts import contract
from tests.support.servers import Clock, running, slot

BY_CLICK = {"cpm": None, "cpc": 0.8, "click_rate": 0.01}
ALL_DAYS = {"from": "2026-03-01", "to": "2026-03-31"}


async def create(client, **terms):
    given = contract(impressions=1000, advertiser="acme") | terms
    await client.ok("POST", "/v1/contracts", json={k: v for k, v in given.items() if v is not None})


async def show(client, slot_id="top", *, click):
    ad = await client.ad(slot(slot_id))
    await client.ok("GET", ad["impression_url"])
    if click:
        await client.ok("GET", ad["click_url"])


async def breakdown(client, by):
    found = await client.ok("GET", "/v1/report/breakdown", params={"by": by, **ALL_DAYS})
    return {row[by]: row["revenue"] for row in found["rows"] if row["revenue"]}


async def daily(client, **query):
    found = await client.ok("GET", "/v1/report/daily", params=ALL_DAYS | query)
    return {row["day"]: row["revenue"] for row in found["rows"] if row["revenue"]}


async def totals_everywhere(client):
    report = await client.report()
    reports = client.node.reports
    metrics = text_string_to_metric_families((await client.ok("GET", "/metrics")).decode())
    gauges = {sample.name: sample.value for family in metrics for sample in family.samples}
    query = {"advertiser": "acme", "month": "2026-03"}
    return {
        "statement": (await client.ok("GET", "/v1/report/statement", params=query))["total"],
        "report": report["revenue"],
        "row": report["contracts"][0]["revenue"],
        "advertiser's report": (await reports.report("acme"))["revenue"],
        "daily": sum((await daily(client)).values()),
        "daily of one": sum((await daily(client, contract="a")).values()),
        "by advertiser": sum((await breakdown(client, "advertiser")).values()),
        "by slot": sum((await breakdown(client, "slot")).values()),
        "delivery": sum(day["revenue"] or 0 for day in await reports.delivery("a")),
        "metric": gauges["adserver_revenue"],
        "contract's metric": gauges["adserver_contract_revenue"],
        "MQTT": reports.states.states(["a"])[0]["revenue"],
    }


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_a_contract_sold_by_the_click_earns_its_clicks(serve, store, count_on):
    client = await serve(Clock(), store=store, count_on=count_on)
    await create(client, **BY_CLICK)
    for number in range(20):
        await show(client, "top" if number < 5 else "side", click=number < 7)

    totals = await totals_everywhere(client)
    assert totals == pytest.approx(dict.fromkeys(totals, 7 * 0.8))
    assert await breakdown(client, "slot") == {"top": 4.0, "side": 1.6}
    assert (await client.node.reports.hourly_revenue(1))[0][1] == {"contract": 5.6}
    assert (await client.account())["ecpm"] == 280
    assert (await client.report())["objective"] == 0.16  # What the allocation went by.

    versions = client.node.reports.states.versions()
    credit = {"contract": "a", "amount": -4.0, "reason": "A make-good"}
    await client.ok("POST", "/v1/adjustments", json=credit)
    totals = await totals_everywhere(client)
    assert totals == pytest.approx(dict.fromkeys(totals, 1.6))
    assert client.node.reports.states.versions() != versions
    page = await (await token_holder(client)).open("/contracts/a/delivery")
    assert re.search("Revenue ?1.60", page.text)


@pytest.mark.parametrize("seed", range(3))
async def test_revenue_follows_edits_of_the_price_day_by_day(store, seed):
    draw = random.Random(seed)
    clock = Clock()
    config = {"store": store, "timezone": "America/New_York"}
    price = BY_CLICK
    expected = Counter()
    async with running(config, clock) as client:
        await create(client, **price)
        for _ in range(40):
            clock.now += draw.choice([60, 60, 60, 86_400])
            if draw.random() < 0.25:
                by_impression = {"cpm": 10.0 * draw.randint(1, 9), "cpc": None, "click_rate": None}
                price = draw.choice([by_impression, BY_CLICK | {"cpc": draw.randint(1, 9) / 4}])
                await client.ok("PATCH", "/v1/contracts/a", json=price)
            click = draw.random() < 0.5
            await show(client, click=click)
            day = client.node.context.rollups.day_of(clock.now).isoformat()
            expected[day] += price["cpc"] * click if price["cpc"] else price["cpm"] / 1000

    async with running(config, clock) as client:
        totals = await totals_everywhere(client)
        assert totals == pytest.approx(dict.fromkeys(totals, expected.total()))
        for by_day in (await daily(client), await breakdown(client, "day")):
            assert by_day == pytest.approx(dict(+expected))


@pytest.mark.parametrize("seed", range(6))
async def test_each_months_statement_is_that_months_revenue_whatever_is_edited(serve, seed):
    draw = random.Random(seed)
    clock = Clock()
    client = await serve(clock)
    await create(client, impressions=12, cpm=1000.0)
    for _ in range(14):
        clock.now += draw.choice([60, 86_400, 20 * 86_400])
        by_impression = {"cpm": 500.0 * draw.randint(1, 4), "cpc": None, "click_rate": None}
        by_click = BY_CLICK | {"cpc": draw.randint(1, 4), "click_rate": 0.25}
        edit = draw.choice([by_impression, by_click, {"impressions": draw.randint(3, 30)}])
        await client.ok("PATCH", "/v1/contracts/a", json=edit)
        for _ in range(draw.choice([0, 0, 4])):
            if (ad := await client.ad()).get("click_url") and draw.random() < 0.5:
                await client.ok("GET", ad["click_url"])

    report = await client.ok("GET", "/v1/report/breakdown?by=month&from=2026-03-01")
    by_month = {row["month"]: row["revenue"] for row in report["rows"]}
    for month in (f"2026-{number:02}" for number in range(3, 13)):
        statement = await client.ok("GET", f"/v1/report/statement?advertiser=acme&month={month}")
        assert statement["total"] == by_month.get(month, 0)
    assert (await client.report())["revenue"] == sum(by_month.values())
