"""The Lua scripts that keep nodes from getting in each other's way."""

from tests.support.proxy import Proxy
from tests.support.stores import booking, opened


async def test_an_edit_whose_reply_was_lost_is_made_once(redis_store, shared_redis):
    async with Proxy(shared_redis.port) as proxy:
        section = redis_store | {"url": f"redis://127.0.0.1:{proxy.port}/0"}
        async with opened(section) as store:
            await store.put_documents("note", {"a": b"first"}, 0)  # Redis has the script now.
            proxy.lose_reply_to = b"second"
            assert await store.put_documents("note", {"a": b"second"}, 1)
            assert (proxy.lost, await store.documents("note")) == (1, (2, {"a": b"second"}))


async def test_one_node_publishes_and_its_place_moves_only_over_stored_events(redis_store):
    async with opened(redis_store) as leader, opened(redis_store) as other:
        await leader.commit([booking(), booking(), booking()], 0)
        assert (await leader.lead_publishing(), await other.lead_publishing()) == (0, None)
        for position in (2, 1, 4):
            await leader.mark_published(position)
        assert await leader.lead_publishing() == 2
