"""The revenue and warnings on a contract's page."""

import re

from tests.support.console import token_holder
from tests.support.contracts import contract
from tests.support.servers import Clock
from tests.support.statements import create, show, statement


async def test_the_console_shows_what_clicks_cost(serve):
    client = await serve(Clock())
    await create(client, contract("a", 100, None, cpc=0.505, click_rate=0.01, advertiser="acme"))
    await show(client, 3, clicks=1)
    await client.ok("PATCH", "/v1/contracts/a", json={"cpc": 1.005})
    await show(client, 1, clicks=1)
    assert (await statement(client, 3))["total"] == 1.51
    admin = await token_holder(client)
    assert "1.51" in (await admin.open("/contracts")).rows()[0]
    assert re.search("Revenue ?1.51", (await admin.open("/contracts/a/delivery")).text)


async def test_a_raised_price_is_not_billed_twice_without_a_warning(serve):
    client = await serve(Clock())
    await create(client, contract("a", 2, 100.0, advertiser="acme"))
    await show(client, 1)
    await client.ok("PATCH", "/v1/contracts/a", json={"cpm": 1000.0})
    await show(client, 2)
    found = await statement(client, 3)
    assert (found["total"], "replace cheaper" in found["lines"][1]["description"]) == (2, True)
    admin = await token_holder(client)
    for hard_cap in (False, True):
        await client.ok("PATCH", "/v1/contracts/a", json={"hard_cap": hard_cap})
        for page in ("adjust", "delivery"):
            assert ("billed twice" in (await admin.open(f"/contracts/a/{page}")).text) != hard_cap
