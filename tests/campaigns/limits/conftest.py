"""Several nodes on one store."""

import pytest

from tests.support.servers import exchange


@pytest.fixture
def cluster(serve, store, mock_exchange):
    """As many nodes as the store allows, with auctions that overlap and bring no bid."""

    async def start(clock, **config):
        mock_exchange.configure(bidders=[], latency_ms=20)
        config |= {"store": store, "exchanges": [exchange(mock_exchange)]}
        return [await serve(clock, **config) for _ in range(3 if "redis_prefix" in store else 1)]

    return start
