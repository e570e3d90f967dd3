"""A snapshot that is read while other nodes write."""

import asyncio

from adserver.core.changes import Changes
from adserver.ledger.store.base import Entry
from tests.support.stores import booking, opened, runs


async def test_a_redis_snapshot_taken_under_writes_joins_the_log_exactly(redis_store):
    async with opened(redis_store) as writer:
        await writer.commit([Entry(Changes({"é a": dict.fromkeys(range(30_000), 1)}, {"n": 0}))], 0)

        async def write():
            for n in range(400):
                await writer.commit([booking(n * 89), booking(7)], 0)

        writing = asyncio.create_task(write())
        async with opened(redis_store) as reader:
            assert 0 < reader.snapshot.totals["n"] < 800
            await writing
            seen, caught_up = Changes({"é a": runs(reader.snapshot)}, reader.snapshot.totals), False
            while not caught_up:
                receipt = await reader.commit([], 0)
                caught_up = receipt.caught_up
                for changes in receipt.foreign:
                    seen.merge(changes)
        assert (seen.bookings["é a"], seen.totals) == (runs(await writer.load()), {"n": 800})
