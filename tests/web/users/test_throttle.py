"""Guesses at passwords are limited over all nodes."""

import asyncio

from tests.support.console import PASSWORD, Person, new_user, token_holder
from tests.support.servers import TOKEN, Clock, running


async def test_guesses_are_throttled_over_all_nodes(redis_store):
    clock, config = Clock(), {"store": redis_store}
    async with running(config, clock) as one, running(config, clock) as two:
        await new_user(await token_holder(one), "ann", "viewer")
        guesses = [Person(node).sign_in(name="Ann", password="guess") for node in (one, two) * 4]
        assert (
            sorted(page.status for page in await asyncio.gather(*guesses)) == [401] * 5 + [429] * 3
        )
        assert (await Person(one).sign_in(name="ann", password=PASSWORD)).status == 429
        for _ in range(7):  # Those that succeed do not count.
            assert (await Person(two).sign_in(token=TOKEN)).status == 303
        clock.now += 901
        assert (await Person(one).sign_in(name="ann", password=PASSWORD)).status == 303
