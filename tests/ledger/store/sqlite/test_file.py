"""Files that are foreign, too new or gone."""

import sqlite3
from contextlib import closing

import pytest

from adserver import StoreError
from tests.support.contracts import contract
from tests.support.servers import eventually, running, slot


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
