import asyncio
import csv
import io
import re

import jsonschema
import numpy as np
import pytest
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from adserver.accounts import breakdown, metrics
from adserver.core.changes import Changes
from adserver.ledger.sale import Sale
from adserver.ledger.store import base
from adserver.web.users.roles import TOKEN_HOLDER
from tests.support.in_process import contract
from tests.support.servers import NOON, Clock, eventually, exchange, running, slot

FLIGHT = {"start": "2026-03-02T12:00:00Z", "end": "2026-03-02T22:00:00Z"}


async def test_days_are_local_and_outlive_the_raw_events(serve, store):
    clock, name = Clock(), '=cmd|"x",1'
    client = await serve(
        clock,
        store=store | {"retention_days": 1},
        timezone="Asia/Kolkata",
        contracts=[contract(name)],
    )
    for hours, bid in ((6.4, None), (6.5, None), (6.5, 7.0)):  # Midnight there is at 18:30 UTC.
        clock.now = NOON + hours * 3600
        await client.ad(slot(bid=bid))
    clock.now += 86_400 - 1
    await client.node.housekeeping.once()
    assert len(await client.events()) == 2

    rows = (await client.ok("GET", "/v1/report/daily"))["rows"]
    assert [(r["day"], r["source"], r["name"], r["impressions"], r["revenue"]) for r in rows] == [
        ("2026-03-02", "contract", name, 1, 0.004),
        ("2026-03-03", "contract", name, 1, 0.004),
        ("2026-03-03", "exchange", "", 1, 0.007),
    ]
    table = await client.ok(
        "GET", "/v1/report/daily.csv", params={"from": "2026-03-03", "contract": name}
    )
    assert list(csv.reader(io.StringIO(table.decode())))[1:] == [
        ["2026-03-03", "contract", "'" + name, "1", "0", "0", "0.004"]
    ]
    for query in ("from=yesterday", "form=2026-03-01", "from=2027-01-01", "to=0001-01-01"):
        assert (await client.call("GET", f"/v1/report/daily?{query}")).status == 400


async def test_days_add_up_to_revenue_after_a_goal_is_cut(serve, store):
    client = await serve(store=store)
    await client.ok("POST", "/v1/contracts", json=contract())
    for _ in range(5):
        await client.ad()
    await client.ok("PATCH", "/v1/contracts/a", json={"impressions": 2})
    for _ in "12":
        await client.node.housekeeping.once()
    assert sum(
        row["revenue"] for row in (await client.ok("GET", "/v1/report/daily"))["rows"]
    ) == pytest.approx(0.008)
    assert [e["revenue"] for e in await client.events() if e["type"] == "adjustment"] == [-0.012]


async def table(client, query, *columns, **options):
    rows = (await client.ok("GET", f"/v1/report/breakdown?{query}", **options))["rows"]
    return [tuple(row[column] for column in columns) for row in rows]


async def test_the_breakdown_has_rates_and_fill_over_any_range(serve, store, monkeypatch):
    monkeypatch.setattr(base, "SUMS_AT_ONCE", 3)
    clock, house = Clock(), [{"size": "728x90", "html": "ours"}]
    client = await serve(clock, store=store, contracts=[contract("=a")], house=house)
    for _ in "12":
        await client.ok("GET", (await client.ad())["click_url"], {})
        await client.decide(slot(bid=10.0), slot("wide", sizes=["728x90"]))
        await client.ad(slot(sizes=["1x1"]))
        clock.now += 400 * 86_400
    ever, columns = "from=0001-01-01&to=9999-12-31", "impressions click_rate ecpm unfilled fill"
    assert await table(client, f"by=slot&{ever}", "slot", *columns.split()) == [
        ("top", 4, 0.5, 7.0, 2, 4 / 6),
        ("wide", 2, 0.0, 0.0, 0, 0.0),
    ]
    assert await table(client, f"by=month&{ever}", "month", "fill") == [
        ("2026-03", 0.5),
        ("2027-04", 0.5),
    ]
    text = await client.ok("GET", f"/v1/report/breakdown.csv?by=source,contract&order=ecpm&{ever}")
    rows = list(csv.DictReader(io.StringIO(text.decode())))
    assert [(row["source"], row["contract"], row["revenue"], row["fill"]) for row in rows[:2]] == [
        ("exchange", "", "0.02", ""),
        ("contract", "'=a", "0.008", ""),
    ]
    monkeypatch.setattr(breakdown, "MOST_ROWS", 3)
    for query in (f"by=day,slot&{ever}", "order=slot", "from=2030-01-01"):
        assert (await client.call("GET", f"/v1/report/breakdown?{query}")).status == 400


async def test_sales_made_while_a_day_is_read_leave_no_stray_rows(serve, store, monkeypatch):
    client = await serve(store=store, contracts=[contract(impressions=1000)])
    await client.ad()
    await client.ok(
        "POST", "/v1/adjustments", json={"contract": "a", "amount": 1, "reason": "Agreed"}
    )
    shop = client.node.context.ledger.store

    async def pages(period, real=shop.pages):
        await client.ad()
        async for page in real(period):
            yield page

    monkeypatch.setattr(shop, "pages", pages)
    assert await table(client, "by=slot", "slot", "impressions", "revenue") == [
        ("", 0, 1.0),
        ("top", 3, 0.012),
    ]


async def test_deals_and_video_counts_are_broken_down(serve):
    client = await serve(Clock())
    context, changes = client.node.context, Changes()
    sale = Sale("d", 0, "pre", "exchange", "x", 0, 6e6, size="video", bidder="dsp", deal="d1")
    for count in ("impressions", "start", "start", "complete"):
        context.rollups.add(changes, NOON, sale, count)
    context.ledger.post().entry.changes.merge(changes)
    columns = "exchange", "bidder", "video_start", "video_complete", "video_skip"
    assert await table(client, "by=exchange,bidder&deal=d1", *columns) == [("x", "dsp", 2, 1, 0)]


async def test_an_advertiser_sees_only_its_own(serve):
    contracts = [contract(advertiser="Acme"), contract("b-secret", advertiser="rival")]
    client = await serve(contracts=contracts, ignore_case=True)
    key = await client.directory.keys.create(TOKEN_HOLDER, "k", "advertiser", "acme")
    own = {"Authorization": f"Bearer {key}"}
    for page in ({"values": {"a": 4}}, {"values": {"b-secret": 5}}, {"bid": 9.0}, {"values": {}}):
        await client.ad(slot(**page))
    await client.ok(
        "POST", "/v1/adjustments", json={"contract": "b-secret", "amount": 1, "reason": "Agreed"}
    )
    for path in ("", "/daily", "/daily.csv", "/statement", "/breakdown.csv?by=source,contract"):
        text = str(await client.ok("GET", f"/v1/report{path}", own))
        assert not re.search("secret|rival|exchange|beta|reserve", text), path
    assert (await client.ok("GET", "/v1/report", own))["revenue"] == 0.004
    assert await table(client, "by=slot", "revenue", "fill", headers=own) == [(0.004, None)]
    for query in ("contract=b-secret", "source=exchange", "source=none"):
        assert await table(client, query, "revenue", headers=own) == []
    for path, status in (
        ("statement?advertiser=rival", 403),
        ("breakdown?advertiser=rival", 403),
        ("daily?contract=b-secret", 404),
    ):
        assert (await client.call("GET", f"/v1/report/{path}", own)).status == status


async def test_delivery_by_day_stands_beside_the_schedule(serve, store):
    clock, flight = Clock(), {"start": "2026-03-02T00:00:00Z", "end": "2026-03-06T00:00:00Z"}
    endless = contract("z", start="0001-01-02T00:00:00Z", end="9999-12-31T00:00:00Z", cpm=0.1)
    paced = contract(impressions=100, pacing="even", **flight)
    client = await serve(clock, store=store, contracts=[paced, endless])
    for clock.now in (NOON, NOON, NOON + 86_400):
        await client.ad(slot(values={"a": 4}))
    reports = client.node.reports
    days = [(r["impressions"], r["delivered"], r["due"]) for r in await reports.delivery("a")]
    assert days == [(2, 2, 25), (1, 3, 50), (None, None, 75), (None, None, 100)]
    assert len(await reports.delivery("z")) == 366
    (row,) = await reports.contract_rows(["a"])
    assert (row, row["due"], await reports.at_risk()) == (await client.account(), 38, {"a", "z"})


async def test_why_a_contract_is_not_serving(serve):
    sponsor = {"id": "s", "share_of_voice": 1, "creatives": contract()["creatives"]}
    cases = {
        "is paused": {"status": "paused"},
        "starts on 3 Mar 2026 at 00:00 UTC": {"start": "2026-03-03T00:00:00Z"},
        "ended on": {"end": "2026-03-01T00:00:00Z"},
        "it is Monday, 12:00": {"dayparts": [{"days": ["sun"]}]},
        "no creative": {"creatives": []},
        "reached its goal of 1 ": {"impressions": 1},
        "ahead of its schedule": {"pacing": "even", **FLIGHT},
        "has no key 'section !'; is it 'section'?": {"targeting": {"section !": "x"}},
        "wants section = 'sport', and the last day's traffic has 'news'": {
            "targeting": {"section": "sport"}
        },
        "excludes the page by 'section'": {"exclude": {"section": "news"}},
        "the slots take '300x250'": {"creatives": [{"size": "1x1", "html": "x"}]},
        "Exchanges bid more": {"targeting": {"bids": "high"}},
        "sponsored by s": {"targeting": {"sponsored": "yes"}},
    }
    contracts = [contract(str(at), **terms) for at, terms in enumerate(cases.values())]
    contracts += contract("fine"), sponsor | {"targeting": {"sponsored": "yes"}}
    client = await serve(Clock(), contracts=contracts)
    why = client.node.reports.why_not_serving
    assert await why("fine") == ["No page has asked for an ad in the last day."]
    for name in "56":
        await client.ad(slot(values={name: 4}), targeting={"section": "news"})
    for _ in range(20):
        await client.ad(slot(bid=9.0), targeting={"section": "news", "bids": "high"})
        await client.ad(targeting={"section": "news", "sponsored": "yes"})
    for at, words in enumerate(cases):
        (sentence,) = await why(str(at))
        assert words in sentence
    assert await why("fine") == await why("s") == await why("12", for_advertiser=True) == []


async def test_delivery_is_projected_and_risk_marked(serve):
    clock = Clock()
    contracts = [contract("slow", 1000, **FLIGHT), contract("fine", 40, **FLIGHT), contract("open")]
    client = await serve(clock, contracts=contracts)
    clock.now += 2 * 3600
    for name in ("slow", "fine") * 10:
        await client.ad(slot(values={name: 4}))
    rows = (await client.report())["contracts"]
    assert [(row["projected"], row["at_risk"]) for row in rows] == [
        (50, True),
        (40, False),
        (None, False),
    ]


async def test_what_the_adaptive_policy_learned_survives_a_restart(store):
    clock, config = (
        Clock(),
        {"store": store, "policy": "adaptive", "contracts": [contract(impressions=100, **FLIGHT)]},
    )
    page = {"slots": [slot()]}
    async with running(config, clock) as client:
        for bid in np.random.default_rng(1).uniform(0, 4, 300).tolist():
            clock.now += 20
            await client.ad(slot(bid=bid))
        learned = await client.ok("POST", "/v1/explain", json=page)
    async with running(config, clock) as client:
        assert await client.ok("POST", "/v1/explain", json=page) == learned
    async with running(config | {"policy": "primal-dual"}, clock) as client:
        assert await client.ok("POST", "/v1/explain", json=page) != learned


async def test_metrics_parse_and_keep_text_as_text(serve, mock_exchange, monkeypatch):
    monkeypatch.setattr(metrics, "_CONTRACTS_AT_ONCE", 1)
    name = 'a"} 1 \\'
    contracts = [contract("idle", status="paused"), contract(name)]
    client = await serve(contracts=contracts, exchanges=[exchange(mock_exchange)])
    mock_exchange.script("malformed")
    await client.ad()
    families = list(text_string_to_metric_families((await client.ok("GET", "/metrics")).decode()))
    assert len({family.name for family in families}) == len(families)
    samples = {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}
    assert samples["adserver_contract_delivered_total", name] == 1
    assert samples["adserver_exchange_outcomes_total", "malformed", "mock"] == 1
    assert samples["adserver_decision_seconds_bucket", "+Inf"] == samples["adserver_store_up",] == 1


async def test_the_openapi_document_matches_what_the_routes_do(serve):
    client = await serve(contracts=[contract("filed")])
    document = await client.ok("GET", "/openapi.json", {})
    validate(document)
    routes = client.server._router.routes
    assert document["paths"].keys() == {p for p in routes if not re.match("/dashboard|/openapi", p)}

    def conforms(data, part):
        jsonschema.validate(data, document | part["content"]["application/json"]["schema"])

    ad = await client.ad()
    bodies = {
        "/v1/decisions": {"slots": [slot()]},
        "/v1/explain": {"slots": [slot()]},
        "/v1/adjustments": {"contract": "filed", "amount": 1, "reason": "Agreed"},
    }
    urls = {
        "/v1/impressions/{ticket}": ad["impression_url"],
        "/v1/clicks/{ticket}": ad["click_url"],
        "/v1/report/statement": "/v1/report/statement?advertiser=filed",
        "/v1/vast": "/v1/vast?slot=a",
    }
    # These need an upload, a video or days of traffic, so here they show how they refuse.
    refusing = {"/v1/images/{name}", "/v1/playback/{ticket}", "/v1/forecast"}
    for path, operations in document["paths"].items():
        url = urls.get(path, path.replace("{id}", "a"))
        for method in {"get", "post", "put", "patch", "delete"} - operations.keys():
            assert (await client.call(method, url)).status == 405
        for method, operation in operations.items():
            body = bodies.get(path, contract()) if "requestBody" in operation else None
            if body:
                conforms(body, operation["requestBody"])
            stranger = await client.call(method, url, {}, json=body)
            assert (stranger.status == 401) == ({} not in operation["security"]), path
            if stranger.status == 401:
                conforms(stranger.data, operation["responses"]["default"])
            response = await client.call(method, url, json=body)
            refused = path in refusing and response.status in (404, 409)
            described = operation["responses"]["default" if refused else str(response.status)]
            assert response.content_type in described.get("content", [response.content_type])
            if response.content_type == "application/json":
                conforms(response.data, described)


async def test_large_reports_take_turns_and_small_ones_pass_them(serve, monkeypatch):
    async def between(self, first, last):
        if first.year == 2025:
            begun.append(first)
            await go_on.wait()
        return []

    client, begun, go_on = await serve(Clock()), [], asyncio.Event()
    monkeypatch.setattr("adserver.accounts.rollup_reader.RollupReader.between", between)
    paths = "breakdown", "breakdown.csv", "daily", "daily.csv"
    large = asyncio.gather(*(client.ok("GET", f"/v1/report/{p}?from=2025-06-01") for p in paths))
    await eventually(lambda: len(begun) >= 2)
    for path in paths:
        await client.ok("GET", f"/v1/report/{path}")
    assert len(begun) == 2
    go_on.set()
    await large
    assert len(begun) == 4
