"""Beacons and clicks count once, and their URLs give nothing away."""

import asyncio
import base64
import struct

import pytest

from tests.support.contracts import contract
from tests.support.servers import Clock, eventually, exchange, running, slot


async def counts(client):
    (row,) = (await client.ok("GET", "/v1/report/daily"))["rows"]
    return row["impressions"], row["rendered"], row["clicks"]


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_beacons_and_clicks_count_once_however_they_are_sent(serve, store, count_on):
    client = await serve(store=store, contracts=[contract()], count_on=count_on)
    ad = await client.ad()
    assert (await client.account())["delivered"] == (count_on == "decision")
    urls = [ad["impression_url"], ad["click_url"]] * 20
    responses = await asyncio.gather(*(client.call("GET", url, {}) for url in urls))
    assert [response.status for response in responses] == [200, 302] * 20
    assert await counts(client) == (1, 1, 1)
    account = await client.account()
    assert (account["delivered"], account["revenue"], account["clicks"]) == (1, 0.004, 1)
    assert sorted(event["type"] for event in await client.events()) == [
        "click",
        "decision",
        "impression",
    ]


async def test_machines_do_not_count(serve):
    client = await serve(contracts=[contract()])
    ad = await client.ad()
    for url in (ad["impression_url"], ad["click_url"]):
        await client.ok("HEAD", url, {})
        await client.ok("GET", url, {"Sec-Purpose": "prefetch;prerender"})
        await client.ok("GET", url, {"User-Agent": "Mozilla/5.0 (compatible; Googlebot/2.1)"})
    assert await counts(client) == (1, 0, 0)
    await client.ok(
        "POST", ad["impression_url"], {"User-Agent": "Mozilla/5.0 (Android 9; CUBOT X19)"}
    )
    assert await counts(client) == (1, 1, 0)


async def test_altered_and_expired_urls_are_refused(serve):
    clock = Clock()
    client = await serve(clock, contracts=[contract()])
    ad = await client.ad()
    url, as_click = ad["impression_url"], ad["impression_url"].replace("impressions", "clicks")
    altered = [url[:at] + "AB"[url[at] == "A"] + url[at:][1:] for at in (-1, -9, -60)]
    for bad in (*altered, url[:-3], url + "=", url + "é", as_click):
        assert (await client.call("GET", bad, {})).status == 404
    clock.now += 3600
    assert (await client.call("GET", url, {})).status == 410
    assert await counts(client) == (1, 0, 0)


async def test_a_click_leads_only_to_the_stored_target(serve):
    creatives = [
        {"size": "300x250", "html": "${CLICK_URL}", "click_url": f"https://shop.example/{n}é"}
        for n in "12"
    ]
    client = await serve(contracts=[contract(creatives=creatives)])
    for number in "12":
        ad = await client.ad()
        assert ad["html"] == ad["click_url"]
        response = await client.call("GET", ad["click_url"] + "?url=https://other.example", {})
        assert response.headers["Location"] == f"https://shop.example/{number}%C3%A9"


async def test_urls_give_no_price_away(serve):
    client = await serve(contracts=[contract()], count_on="render")
    urls = [(await client.ad(slot(values={"a": w})))["impression_url"] for w in (0.000007, 4321.5)]
    assert len(urls[0]) == len(urls[1])
    token = base64.urlsafe_b64decode(urls[1].rpartition("/")[2] + "==")
    for plain in (struct.pack(">d", 4321.5e6), b"4321", b"contract"):
        assert plain not in token


async def test_urls_and_their_counts_survive_a_restart(store):
    config = {"store": store, "contracts": [contract()], "count_on": "render"}
    async with running(config) as client:
        paths = [(await client.ad())["impression_url"].removeprefix(client.url) for _ in "12"]
        await client.ok("GET", paths[0], {})
    async with running(config) as client:
        for path in paths:
            await client.ok("GET", path, {})
        assert (await client.account())["delivered"] == 2


async def test_on_render_the_billing_notice_waits_for_the_beacon(store, mock_exchange):
    def kinds():
        return [(notice.kind, notice.price) for notice in mock_exchange.notices]

    config = {"store": store, "exchanges": [exchange(mock_exchange)], "count_on": "render"}
    async with running(config) as client:
        mock_exchange.script(2.5)
        ad = await client.ad()
        await eventually(kinds)
        assert (kinds(), (await client.report())["revenue"]) == ([("win", "2.5")], 0)
        await asyncio.gather(*(client.ok("GET", ad["impression_url"], {}) for _ in range(10)))
        assert (await client.report())["exchange"] == {"impressions": 1, "revenue": 0.0025}
    assert kinds() == [("win", "2.5"), ("billing", "2.5")]


async def test_a_url_counts_once_up_to_its_last_second(serve, store):
    clock = Clock()
    client = await serve(clock, store=store, contracts=[contract()], count_on="render")
    ad = await client.ad()
    for seconds, url in ((3599, ad["impression_url"]), (86_399 - 3599, ad["click_url"])):
        await client.ok("GET", url, {})
        clock.now += seconds
        await client.ok("GET", url, {})
    account = await client.account()
    assert (account["delivered"], account["clicks"]) == (1, 1)


async def test_a_clock_that_ran_ahead_does_not_make_a_beacon_count_again(serve):
    clock = Clock()
    client = await serve(clock, contracts=[contract()], count_on="render")
    url = (await client.ad())["impression_url"]
    for step in (0, 365 * 86_400):
        await client.ok("GET", url, {})
        clock.now += step
        await client.node.housekeeping.once()
    clock.now -= step
    await client.ok("GET", url, {})
    assert (await client.account())["delivered"] == 1


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_a_view_counts_once_and_implies_the_impression(serve, store, count_on):
    client = await serve(store=store, count_on=count_on, contracts=[contract()])
    seen, unseen = [(await client.ad())["impression_url"] for _ in "12"]
    for url in (seen + "?event=viewable", seen + "?event=viewable", seen, unseen):
        assert (await client.call("GET", url, {})).headers["Access-Control-Allow-Origin"] == "*"
    (day,) = (await client.ok("GET", "/v1/report/daily"))["rows"]
    assert (day["impressions"], day["rendered"], day["viewable"]) == (2, 2, 1)
    assert (await client.account())["viewable"] == 1


async def test_edits_and_beacons_hold_across_nodes(serve, redis_store):
    first, second = [await serve(store=redis_store, count_on="render") for _ in "12"]
    await first.ok("POST", "/v1/contracts", json=contract())
    await eventually(lambda: "a" in second.node.context.ledger.contracts.records)  # Unprompted.
    path = (await second.ad())["impression_url"].removeprefix(second.url)
    await asyncio.gather(*(node.ok("GET", path, {}) for node in (first, second) * 10))
    assert [(await node.account())["delivered"] for node in (first, second)] == [1, 1]
