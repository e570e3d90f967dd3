"""What a sale records."""

import pytest

from adserver.ledger import rollups
from tests.support.in_process import contract
from tests.support.servers import Clock, running, slot


def creative(html, size="300x250", **more):
    return {"size": size, "html": html, "click_url": f"https://shop.example/{html}", **more}


async def rows(client, query):
    found = (await client.ok("GET", f"/v1/report/breakdown?{query}"))["rows"]
    found = [row | {"impressions": row["impressions"] + row["unfilled"]} for row in found]
    return [tuple(row.values())[: list(row).index("revenue") + 1] for row in found]


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_a_sale_records_its_creative_slot_size_and_buyer(bidder, serve, store, count_on):
    bidder.price = {"side": 9.0}.get
    terms = contract(
        advertiser="acme", creatives=[creative("x", "728x90"), creative("y", id="own")]
    )
    client = await serve(
        store=store, count_on=count_on, contracts=[terms], exchanges=[bidder.exchange()]
    )
    for sizes in (["728x90"], ["300x250"]):
        top, side = (await client.decide(slot("a/b", sizes=sizes), slot("side")))["ads"]
        for url in (top["impression_url"], side["impression_url"], top["click_url"]):
            await client.ok("GET", url, {})
    assert await rows(client, "by=slot,creative,size,exchange,bidder") == [
        ("a/b", "a-1", "728x90", "", "", 1, 1, 0, 1, 0.004),
        ("a/b", "own", "300x250", "", "", 1, 1, 0, 1, 0.004),
        ("side", "", "300x250", "x", "dsp", 2, 2, 0, 0, 0.018),
    ]
    assert await rows(client, "by=contract&advertiser=acme") == [("a", 2, 2, 0, 2, 0.008)]
    last = [event for event in await client.events() if event["type"] == "impression"][-1]
    assert {"exchange": "x", "bidder": "dsp", "creative": "k7"}.items() <= last.items()
    refused = await client.call("GET", "/v1/report/breakdown?by=slots")
    assert (refused.status, "did you mean 'slot'" in refused.data["error"]) == (400, True)


async def test_creatives_keep_their_ids_through_edits(serve):
    async def ids(*creatives):
        changed = await client.ok("PATCH", "/v1/contracts/a", json={"creatives": creatives})
        return changed["creative_ids"]

    client, (x, y, z) = await serve(), map(creative, "xyz")
    await client.ok("POST", "/v1/contracts", json=contract(creatives=[x, y]))
    link = (await client.ad())["click_url"]
    assert await ids(y, x) == ["a-2", "a-1"]
    moved = x | {"click_url": "https://shop.example/new"}
    assert await ids(y | {"html": "mended"}, moved) == ["a-2", "a-1"]
    assert (await client.call("GET", link, {})).headers["Location"] == moved["click_url"]
    assert await ids(z, moved) == ["a-3", "a-1"]
    assert await ids(z | {"id": "a-4"}, y) == ["a-4", "a-5"]
    twice = await client.call("PATCH", "/v1/contracts/a", json={"creatives": [x | {"id": "k"}] * 2})
    assert "duplicate id" in twice.data["error"]


async def test_made_up_slots_cannot_swell_the_sums_or_push_real_ones_out(store, monkeypatch):
    async def flood(name):
        await client.decide(*(slot(f"{name}{n}") for n in range(30)))

    monkeypatch.setattr(rollups, "MOST_LABELS", 4)
    clock, config = Clock(), {"store": store, "auction": {"slot_floors": {"named": 1.0}}}
    for name in "ab":  # A restart makes no room.
        async with running(config, clock) as client:
            for _ in "123":
                await client.ad()
            await flood(name)
            await client.ad(slot("named"))
    async with running(config, clock) as client:
        counts = {label: count for label, count, *_ in await rows(client, "by=slot")}
        assert counts == {"(other)": 57, "a0": 1, "a1": 1, "a2": 1, "named": 2, "top": 6}
        clock.now += 86_400
        await flood("c")
        await client.ad()
        assert "top" in [label for label, *_ in await rows(client, "by=slot&from=2026-03-03")]
