"""A store that another release upgrades."""

from tests.support.servers import eventually


async def test_a_node_stops_when_a_later_release_upgrades_its_store(serve, redis_store):
    client = await serve(store=redis_store)
    ledger, meta = client.node.context.ledger, redis_store["redis_prefix"] + ":meta"
    await ledger.store._client.redis.hset(meta, "version", 99)
    await eventually(lambda: "has format 99" in (ledger.failure or ""))
