"""An edit changes only what was typed, whoever else edits."""

import asyncio
import re

import pytest

from tests.support.console import token_holder
from tests.support.contracts import contract
from tests.support.servers import running, sign_in


async def test_two_editors_on_two_nodes_do_not_overwrite_each_other(redis_store):
    async with running({"store": redis_store}) as one, running({"store": redis_store}) as two:
        await one.ok("POST", "/v1/contracts", json=contract())
        ann, bob, cy = [await (await token_holder(c)).open("/contracts/a") for c in (one, two, two)]
        await asyncio.gather(ann.submit(cpm="5"), bob.submit(impressions="20"))
        clash = await cy.submit(cpm="6", category="cars")
        assert (clash.status, "CPM is now 5" in clash.text) == (409, True)
        stored = await one.ok("GET", "/v1/contracts/a")
        assert (stored["cpm"], stored["impressions"], stored.get("category")) == (5, 20, None)
        await clash.submit()
        stored = await one.ok("GET", "/v1/contracts/a")
        assert (stored["cpm"], stored["impressions"], stored["category"]) == (6, 20, "cars")


@pytest.mark.parametrize(
    ("typed", "stored"), [("2026-07-01T00:00", "2026-07-01T00:00:00+02:00"), ("", None)]
)
async def test_an_edit_changes_only_what_was_typed(serve, typed, stored):
    client = await serve(timezone="Europe/Vienna")
    headers, _ = await sign_in(client)
    hidden = {
        "targeting": {"place": ["Graz, Styria"]},
        "exclude": {"k": "x"},
        "start": "2026-01-01T00:00:30Z",
    }
    terms = contract("new", 50, 2.5, end="2027-01-01T00:00:00Z", **hidden)
    terms["creatives"].append({"size": "1x1", "html": "second"})
    await client.ok("POST", "/v1/contracts", json=terms)
    page = (await client.ok("GET", "/dashboard/contracts/new", headers)).decode()
    form = dict(re.findall(r'name="(\w+)" value="(.*?)"', page))
    form |= {"targeting": 'place = "Graz, Styria"\r\nk = a, b', "html": "<p>Hi</p>", "end": typed}
    await client.ok("PATCH", "/v1/contracts/new", json={"cpm": 9, "hard_cap": True})  # Meanwhile.
    hidden |= {"cpm": 9, "hard_cap": True, "targeting": hidden["targeting"] | {"k": ["a", "b"]}}
    await client.ok("POST", "/dashboard/contracts/new", headers, data=form)
    after = await client.ok("GET", "/v1/contracts/new")
    assert hidden.items() <= after.items()
    assert after.get("end") == stored
    assert after["creatives"] == [
        terms["creatives"][0] | {"html": "<p>Hi</p>"},
        terms["creatives"][1],
    ]
