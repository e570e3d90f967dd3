"""Rows by local day, and delivery beside the schedule."""

import csv
import io

from tests.support.contracts import contract
from tests.support.servers import NOON, Clock, slot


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
