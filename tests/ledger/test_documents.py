"""Edits of stored records at the same time."""

import asyncio

from tests.support.contracts import contract


async def test_edits_at_the_same_time_are_all_kept(serve, store):
    client = await serve(store=store)
    await asyncio.gather(
        *(client.ok("POST", "/v1/contracts", json=contract(f"c {n}")) for n in range(8))
    )
    edits = {"cpm": 1.0}, {"category": "cars"}, {"hard_cap": True}
    await asyncio.gather(*(client.ok("PATCH", "/v1/contracts/c%200", json=edit) for edit in edits))
    contracts = {c["id"]: c for c in (await client.ok("GET", "/v1/contracts"))["contracts"]}
    assert len(contracts) == 8
    assert all(edit.items() <= contracts["c 0"].items() for edit in edits)
