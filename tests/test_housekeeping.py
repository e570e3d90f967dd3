"""The background chores square the days with the revenue."""

import pytest

from tests.support.contracts import contract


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
