"""A new store's database, for the functions that take a connection."""

from contextlib import closing

import pytest

from adserver.ledger.store.sqlite import file


@pytest.fixture
def db(tmp_path):
    with closing(file.connect(tmp_path / "state.db", "USD", timeout=5)) as connection:
        file.upgrade(connection)
        yield connection
