import csv
import io
import re

import jsonschema
import numpy as np
import pytest
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from tests.support.in_process import contract
from tests.support.servers import NOON, Clock, exchange, running, slot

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


async def test_metrics_parse_and_keep_text_as_text(serve, mock_exchange):
    name = 'a"} 1 \\'
    client = await serve(contracts=[contract(name)], exchanges=[exchange(mock_exchange)])
    mock_exchange.script("malformed")
    await client.ad()
    families = text_string_to_metric_families((await client.ok("GET", "/metrics")).decode())
    samples = {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}
    assert samples["adserver_contract_delivered_total", name] == 1
    assert samples["adserver_exchange_outcomes_total", "malformed", "mock"] == 1
    assert samples["adserver_decision_seconds_bucket", "+Inf"] == samples["adserver_store_up",] == 1


async def test_the_openapi_document_matches_what_the_routes_do(serve):
    client = await serve(contracts=[contract("filed")])
    document = await client.ok("GET", "/openapi.json", {})
    validate(document)
    routes = client.server._site.routes
    assert document["paths"].keys() == {p for p in routes if not re.match("/dashboard|/openapi", p)}

    def conforms(data, part):
        jsonschema.validate(data, document | part["content"]["application/json"]["schema"])

    ad = await client.ad()
    bodies = {"/v1/decisions": {"slots": [slot()]}, "/v1/explain": {"slots": [slot()]}}
    urls = {
        "/v1/impressions/{ticket}": ad["impression_url"],
        "/v1/clicks/{ticket}": ad["click_url"],
    }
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
            described = operation["responses"][str(response.status)]
            assert response.content_type in described.get("content", [response.content_type])
            if response.content_type == "application/json":
                conforms(response.data, described)
