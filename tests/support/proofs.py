"""Play a problem instance on a running server, for its certificate and slack."""

from tests.support.servers import slot

WEEK = {"start": "2026-03-02T12:00:00Z", "end": "2026-03-09T12:00:00Z"}
FIGURES = "revenue", "upper_bound", "slack", "certificate"


async def play(client, clock, pages, seconds=1):
    for ((values, bid),) in pages:
        clock.now += seconds
        if url := (await client.ad(slot(values=values, bid=bid))).get("impression_url"):
            await client.ok("GET", url, {})
    return await client.report()
