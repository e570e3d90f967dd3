"""Suggestions and forecasts in the contract editor."""

import asyncio
import re

from tests.support.console import BASICS, token_holder
from tests.support.servers import Clock, slot


async def test_labels_that_were_seen_are_offered_and_a_typo_is_pointed_out(serve):
    client = await serve()
    for section in ("sport", "sport", "sport", "news, local"):
        await client.decide(targeting={"section": section})
    admin = await token_holder(client)
    form = await admin.open("/new")
    assert "sport 75.0% news, local 25.0%" in form.text
    ticks = form.tree.xpath("//input[@name='targeting_ticks']/@value")
    saved = await form.submit(BASICS, targeting_ticks=ticks, exclude="section = spotr")
    assert "did you mean 'sport'?" in (await admin.send("GET", saved.location)).text
    form = await admin.open("/contracts/new")
    assert [text for name, text in form.fields if name == "targeting_ticks"] == ticks
    await form.submit(targeting_ticks=ticks[1:])
    assert (await client.ok("GET", "/v1/contracts/new"))["targeting"] == {
        "section": ["news, local"]
    }


async def test_the_forecast_shows_before_anything_is_saved(serve):
    client = await serve(clock := Clock())
    form = await (await token_holder(client)).open("/new")
    assert "Too little history" in (await form.submit(BASICS, do="forecast")).text
    for _ in range(26):
        await asyncio.gather(*(client.decide(slot(bid=3)) for _ in range(5)))
        clock.now += 3600
    form = await (await token_holder(client)).open("/new")
    shown = await form.submit(BASICS, impressions="100", do="forecast")
    assert "Break-even CPM3.00" in shown.text
    assert "below break-even" in shown.text
    assert (await client.report())["contracts"] == []


async def test_a_forecast_needs_no_name_or_artwork(serve):
    client = await serve(clock := Clock())
    for _ in range(144):
        clock.now += 1200
        await client.decide(slot(bid=2.0), {"id": "wide", "sizes": ["728x90"], "bid": 9.0})
    form = await (await token_holder(client)).open("/new")
    typed = {
        "impressions": "9",
        "cpm": "1",
        "end": "2026-03-06T12:00",
        "creatives-0-size": "300x250",
    }
    shown = await form.submit(typed, do="forecast")
    assert shown.errors == {}
    assert re.search(
        r"Matching slots ?14[2-6] ?likely.*Break-even CPM ?2\.00.*below break-even", shown.text
    )
    assert (await shown.submit()).errors.keys() == {"id", "creatives-0-upload"}
    assert (await shown.submit(cpm="x", do="forecast")).errors.keys() == {"cpm"}
