"""A contract's life, from creation to the archive."""

import pytest

from tests.support import reference
from tests.support.contracts import contract
from tests.support.servers import running, slot


async def test_a_contracts_life_loses_no_delivery(store):
    async with running({"store": store}) as client:
        created = await client.call("POST", "/v1/contracts", json=contract(impressions=2))
        assert (created.status, created.data["owner"]) == (201, "api")
        for value in (1.0, 2.0, 3.0):
            await client.ad(slot(values={"a": value}))
        for goal, revenue in ((5, 0.006), (1, 0.003), (4, 0.006)):
            await client.ok("PATCH", "/v1/contracts/a", json={"impressions": goal})
            account = await client.account()
            assert account["beta"] == pytest.approx(reference.beta([1, 2, 3], goal), abs=1e-6)
            assert (account["delivered"], account["revenue"]) == (3, revenue)

        await client.ok("PATCH", "/v1/contracts/a", json={"status": "paused"})
        assert ((ad := await client.ad())["source"], ad["reserve"]) == ("none", 0)
        shown = await client.ok("GET", "/v1/contracts/a")
        await client.ok("PUT", "/v1/contracts/a", json=shown | {"status": "active", "cpm": 7})
        assert (await client.ad())["price"] == 7
        await client.ok("DELETE", "/v1/contracts/a")
    async with running({"store": store}) as client:
        account = await client.account()
        assert (account["status"], account["delivered"], account["revenue"]) == (
            "archived",
            4,
            0.013,
        )
        assert (await client.ad())["source"] == "none"
