"""The outbox table after a wrong clock."""

import asyncio
import sqlite3
from contextlib import closing

from tests.support.bidder import answering
from tests.support.servers import eventually


async def test_an_item_from_a_clock_that_ran_ahead_is_still_sent(bidder, serve, tmp_path):
    bidder.answer_bill = answering(503)
    client = await serve(exchanges=[bidder.exchange()])
    await client.ad()
    await eventually(lambda: len(bidder.calls) == 2)
    await client.report()

    def delay():
        with closing(sqlite3.connect(tmp_path / "state.db")) as db, db:
            return db.execute("UPDATE outbox SET due = due + 365 * 86400").rowcount

    assert await asyncio.to_thread(delay) == 1
    bidder.answer_bill = answering(204)
    await eventually(lambda: bidder.heard("bill"))
