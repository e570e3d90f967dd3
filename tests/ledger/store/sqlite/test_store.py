"""A SQLite store that cannot be written for a while."""

import sqlite3
from contextlib import closing

from tests.support.contracts import contract
from tests.support.servers import eventually, exchange, running, slot


async def test_a_store_that_cannot_be_written_says_so_and_recovers(
    sqlite_store, tmp_path, mock_exchange
):
    async def health():
        return (await client.call("GET", "/healthz", {})).status

    async def healthy():
        return await health() == 200

    config = {"store": sqlite_store | {"timeout_ms": 50}, "contracts": [contract()]}
    async with running(config | {"exchanges": [exchange(mock_exchange)]}) as client:
        mock_exchange.bids = {"top": None, "sold": 9.0}
        await client.ad()
        before = await client.account()
        with closing(sqlite3.connect(tmp_path / "state.db")) as intruder:
            intruder.execute("BEGIN IMMEDIATE")
            for _ in "12":
                refused = await client.call(
                    "POST", "/v1/decisions", {}, json={"slots": [slot(), slot("sold")]}
                )
                assert (refused.status, refused.data) == (
                    503,
                    {"error": "the store cannot be written"},
                )
            assert await health() == 503
        await eventually(healthy)
        assert await client.account() == before
        assert (await client.ad())["contract"] == "a"
    assert [(notice.kind, notice.loss) for notice in mock_exchange.notices] == [("loss", "1")]
