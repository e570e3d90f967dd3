"""Moving a SQLite store to Redis."""

from adserver.config.schema import StoreConfig
from adserver.core.claims import Claim
from adserver.ledger.store import store_for
from adserver.ledger.store.transfer import transfer
from tests.support.stores import booking, opened, runs


async def test_sums_families_and_unpublished_events_carry_over(sqlite_store, redis_store):
    async with opened(sqlite_store) as old:
        await old.commit([booking(value) for value in range(2500)], 0)  # More than one part.
        await old.mark_published(2500)
        await old.commit([booking(7, [Claim("held/a/1", 100, amount=3, family="held/a/")])], 0)
    source = store_for(StoreConfig(**sqlite_store), "USD")
    target = store_for(StoreConfig(**redis_store), "USD")
    await transfer(source, target, 0)
    await source.close()
    await target.close()
    async with opened(redis_store) as new:
        assert runs(new.snapshot) == dict.fromkeys(range(2500), 1) | {7: 2}
        assert await new.rollups("day/1", "day/1") == {"day/1": {"n": 2501}}
        assert await new.meters(["held/a/"], 0) == [3]
        assert (new.secret, await new.backlog()) == (old.secret, 1)
