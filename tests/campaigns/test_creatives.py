"""Creatives' ids and their rotation."""

from collections import Counter

from tests.support.contracts import contract, creative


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


async def test_creatives_rotate_by_weight_among_those_that_fit(serve):
    image = {"size": "300x250", "image_url": 'https://c.example/"><b', "alt": "<i>", "weight": 3}
    creatives = [image, {"size": "300x250", "html": "two"}, {"size": "728x90", "html": "wide"}]
    client = await serve(contracts=[contract(impressions=100, creatives=creatives)])
    shown = Counter([(await client.ad())["html"] for _ in range(8)])
    escaped = (
        '<img src="https://c.example/&quot;&gt;&lt;b" width="300" height="250" alt="&lt;i&gt;">'
    )
    assert shown == {escaped: 6, "two": 2}
