"""A pytest plugin that provides the `mock_exchange` fixture wherever this package is installed."""

from collections.abc import Iterator

import pytest

from exchange_mock.server import MockExchange


@pytest.fixture
def mock_exchange() -> Iterator[MockExchange]:
    """A running mock exchange on a free loopback port, for sync and async tests alike."""
    with MockExchange().in_thread() as exchange:
        yield exchange
