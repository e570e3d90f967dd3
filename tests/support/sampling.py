"""Send page views to a server, and read back its traffic sample."""

import asyncio

from adserver.analysis.traces.from_sample import sampled_visits
from tests.support.servers import slot

HOUR = 3600


async def stored(client):
    sampler, now = client.node.context.sampler, client.node.context.clock()
    return list(sampled_visits(await sampler.documents(now), sampler.config.sample.pages_per_hour))


async def pages(client, count, bid=2.0, **fields):
    await asyncio.gather(*(client.decide(slot(bid=bid), **fields) for _ in range(count)))
