"""The stored sample weighs nodes by their traffic."""

from tests.support.sampling import pages, stored
from tests.support.servers import Clock, running


async def test_nodes_are_sampled_by_their_traffic(redis_store):
    config, clock = {"store": redis_store, "sample": {"pages_per_hour": 100}}, Clock()
    async with running(config, clock) as busy, running(config, clock) as quiet:
        await pages(busy, 270, targeting={"node": "busy"})
        await pages(quiet, 30, targeting={"node": "quiet"})
        await quiet.node.housekeeping.once()
        visits = await stored(busy)
    assert [visit.weight for visit in visits] == [3] * 100
    assert 1 <= sum(visit.view.targeting["node"] == "quiet" for visit in visits) <= 24
