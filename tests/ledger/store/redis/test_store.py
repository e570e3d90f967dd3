"""Redis loses replies, data and time, and the books stay right."""

import asyncio
import shutil

import pytest

from adserver.errors import StoreError
from tests.support.contracts import contract
from tests.support.processes import redis_server
from tests.support.proxy import Proxy
from tests.support.servers import eventually, running, slot
from tests.support.stores import booking, opened, runs


async def test_an_older_snapshot_is_not_taken_for_the_books(tmp_path):
    files, copy = tmp_path / "appendonlydir", tmp_path / "copy"
    with redis_server(tmp_path) as server:
        config = {"store": {"url": server.url, "timeout_ms": 500}}
        async with running(config | {"contracts": [contract(hard_cap=True)]}) as client:
            await client.ad()
            shutil.copytree(files, copy)
            for _ in range(9):
                await client.ad()
            server.kill()
            shutil.rmtree(files)
            copy.rename(files)
            await asyncio.to_thread(server.start)
            ledger = client.node.context.ledger
            await eventually(lambda: "lost its latest bookings" in (ledger.failure or ""))
            async with running(config) as restarted:  # Others writing past that point hide nothing.
                for _ in range(30):
                    await restarted.ad()
            attempts = []

            async def load(real=ledger.store.load):
                attempts.append(None)
                return await real()

            ledger.store.load = load
            await eventually(lambda: len(attempts) >= 2)  # So a whole one has seen their writes.
            assert (
                await client.call("POST", "/v1/decisions", json={"slots": [slot()]})
            ).status == 503


async def test_a_retry_after_a_lost_reply_counts_once(redis_store, shared_redis):
    async with Proxy(shared_redis.port) as proxy:
        store = redis_store | {"url": f"redis://127.0.0.1:{proxy.port}/0"}
        config = {"store": store, "contracts": [contract(impressions=2, hard_cap=True)]}
        async with running(config) as client:
            for _ in "12":
                proxy.lose_reply_to = b'"type":"decision"'
                assert (await client.ad())["contract"] == "a"
            assert (proxy.lost, len(await client.events())) == (2, 2)
    async with running(config | {"store": redis_store}) as client:
        assert (await client.account())["delivered"] == 2


async def test_while_redis_is_away_nothing_is_answered_and_then_all_resumes(tmp_path):
    async def status(path="/healthz"):
        return (await client.call("GET", path)).status

    async def healthy():
        return await status() == 200

    with redis_server(tmp_path) as redis:
        config = {"store": {"url": redis.url, "timeout_ms": 500}, "contracts": [contract()]}
        async with running(config) as client:
            await client.ad()
            redis.kill()
            refused = await client.call("POST", "/v1/decisions", json={"slots": [slot()]})
            assert (refused.status, await status(), await status("/metrics")) == (503, 503, 200)
            await asyncio.to_thread(redis.start)
            await eventually(healthy)
            await client.ad()
            assert (await client.account())["delivered"] == 2

            redis.kill()
            (tmp_path / "appendonlydir").rename(tmp_path / "lost")
            await asyncio.to_thread(redis.start)
            await eventually(lambda: "lost its data" in (client.node.context.ledger.failure or ""))
            assert await status() == 503


async def test_redis_keeps_a_bounded_number_of_events(redis_store):
    async with opened(redis_store | {"redis_max_events": 10}) as db:
        for _ in range(50):
            await db.commit([booking()], 0)
        await db.prune(0, keep_unpublished=False)
        assert [batch.position for batch in await db.events(0, 99)] == list(range(41, 51))


async def test_a_node_absent_for_longer_than_the_log_starts_over_from_a_snapshot(redis_store):
    async with opened(redis_store) as absent, opened(redis_store) as busy:
        for _ in range(3):
            await busy.commit([booking()], 0)
        await busy._client.redis.xtrim(busy._prefix + "log", 1, approximate=False)
        with pytest.raises(StoreError, match="out of step"):
            await absent.commit([booking()], 0)
        assert runs(await absent.load()) == {5: 3}
        assert (await absent.commit([booking()], 0)).refused == [None]
