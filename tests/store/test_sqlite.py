import sqlite3
from contextlib import closing

import pytest

from adserver import StoreError
from tests.support.in_process import contract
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


async def test_files_that_are_not_ours_to_open_are_left_alone(sqlite_store, tmp_path):
    async def refused(cause):
        before = path.read_bytes()
        with pytest.raises(StoreError, match=cause):
            async with running({"store": sqlite_store}):
                pass
        assert path.read_bytes() == before
        path.unlink()

    def execute(statement):
        with closing(sqlite3.connect(path)) as db:
            db.execute(statement)

    path = tmp_path / "state.db"
    async with running({"store": sqlite_store}):
        assert path.stat().st_mode & 0o077 == 0
    execute("PRAGMA user_version = 99")
    await refused("format 99.*upgrade")
    execute("CREATE TABLE recipes (name)")
    await refused("some other program")
    path.write_text("my notes " * 100)
    await refused("not a database")


async def test_nothing_is_booked_to_a_file_that_was_removed(sqlite_store, tmp_path):
    async with running({"store": sqlite_store, "contracts": [contract()]}) as client:
        await client.ad()
        (tmp_path / "state.db").unlink()
        assert (await client.call("POST", "/v1/decisions", json={"slots": [slot()]})).status == 503
        await eventually(lambda: "lost its data" in client.node.context.ledger.failure)
    assert not (tmp_path / "state.db").exists()
