"""A connection pool that closes with the test."""

import pytest

from adserver.demand.http.pool import ConnectionPool


@pytest.fixture
async def transport():
    pool = ConnectionPool()
    yield pool
    await pool.close()
