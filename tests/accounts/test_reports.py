"""Large reports do not hold up small ones."""

import asyncio

from tests.support.servers import Clock, eventually


async def test_large_reports_take_turns_and_small_ones_pass_them(serve, monkeypatch):
    async def between(self, first, last):
        if first.year == 2025:
            begun.append(first)
            await go_on.wait()
        return []

    client, begun, go_on = await serve(Clock()), [], asyncio.Event()
    monkeypatch.setattr("adserver.accounts.rollup_reader.RollupReader.between", between)
    paths = "breakdown", "breakdown.csv", "daily", "daily.csv"
    large = asyncio.gather(*(client.ok("GET", f"/v1/report/{p}?from=2025-06-01") for p in paths))
    await eventually(lambda: len(begun) >= 2)
    for path in paths:
        await client.ok("GET", f"/v1/report/{path}")
    assert len(begun) == 2
    go_on.set()
    await large
    assert len(begun) == 4
