"""The change log over several nodes."""

import asyncio

from tests.support.servers import running


async def test_the_log_keeps_every_entry_that_two_nodes_write_at_once(redis_store):
    async with running({"store": redis_store}) as one, running({"store": redis_store}) as two:
        logs = [node.node.change_log for node in (one, two)]
        await asyncio.gather(
            *(logs[n % 2].record(str(n % 2), "did", "thing", str(n)) for n in range(130))
        )
        found, before = await logs[0].read(lambda change: change.who == "1", count=20)
        while before:
            more, before = await logs[1].read(lambda change: change.who == "1", before, 20)
            found += more
        assert [int(change.name) for change in found] == list(range(129, 0, -2))
