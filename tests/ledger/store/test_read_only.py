"""Reading a store from outside its server."""

import sqlite3
from contextlib import closing

import pytest

from adserver.config.schema import StoreConfig
from adserver.errors import StoreError
from adserver.ledger.store.read_only import read_only
from tests.support.stores import booking, opened


async def test_a_store_reads_as_empty_until_it_exists_and_can_be_read_in_use(store, tmp_path):
    contents = await read_only(StoreConfig(**store), ["note"])
    assert (contents.documents, contents.totals) == ({"note": {}}, {})
    assert not (tmp_path / "state.db").exists()
    async with opened(store) as in_use:
        await in_use.commit([booking(), booking()], 0)
        await in_use.prune(0, keep_unpublished=False)  # SQLite folds its journal.
        await in_use.commit([booking()], 0)
        await in_use.put_documents("note", {"a": b"text"})
        contents = await read_only(StoreConfig(**store), ["note"])
    assert (contents.documents, contents.totals) == ({"note": {"a": b"text"}}, {"n": 3})


@pytest.mark.parametrize(("version", "advice"), [(1, "start the server"), (99, "upgrade adserver")])
async def test_another_format_is_refused_with_what_to_do(sqlite_store, tmp_path, version, advice):
    with closing(sqlite3.connect(tmp_path / "state.db")) as db:
        db.execute(f"PRAGMA user_version = {version}")
    with pytest.raises(StoreError, match=advice):
        await read_only(StoreConfig(**sqlite_store), [])
