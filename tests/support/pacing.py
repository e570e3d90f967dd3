"""A flight of ten days, in the engine and on running servers."""

import asyncio
from datetime import UTC, datetime, timedelta

from tests.support.servers import slot

START = datetime(2026, 3, 23, tzinfo=UTC)  # A Monday. Vienna's summer time begins on the Sunday.
FLIGHT = {"start": START, "end": START + timedelta(days=10)}
TERMS = {"start": "2026-03-02T12:00:00Z", "end": "2026-03-12T12:00:00Z", "pacing": "even"}


def at(moment):
    return START.timestamp() + moment * 10 * 86_400


async def flood(nodes, pages=40):
    decisions = (nodes[n % len(nodes)].decide(slot("1"), slot("2")) for n in range(pages))
    for decision in await asyncio.gather(*decisions):
        for ad in decision["ads"]:
            if ad["contract"]:
                await nodes[0].ok("GET", ad["impression_url"], {})
    return (await nodes[-1].account())["delivered"]
