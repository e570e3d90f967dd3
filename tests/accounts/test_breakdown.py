"""Sums by slot, month, source and deal, with their rates."""

import csv
import io

from adserver.accounts import breakdown
from adserver.core.changes import Changes
from adserver.ledger.sale import Sale
from adserver.ledger.store import base
from tests.support.contracts import contract
from tests.support.reports import table
from tests.support.servers import NOON, Clock, slot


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


async def test_deals_and_video_counts_are_broken_down(serve):
    client = await serve(Clock())
    context, changes = client.node.context, Changes()
    sale = Sale("d", 0, "pre", "exchange", "x", 0, 6e6, size="video", bidder="dsp", deal="d1")
    for count in ("impressions", "start", "start", "complete"):
        context.rollups.add(changes, NOON, sale, count)
    context.ledger.new_entry().entry.changes.merge(changes)
    columns = "exchange", "bidder", "video_start", "video_complete", "video_skip"
    assert await table(client, "by=exchange,bidder&deal=d1", *columns) == [("x", "dsp", 2, 1, 0)]
