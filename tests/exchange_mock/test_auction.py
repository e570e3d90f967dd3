"""Only the first-price rule has the paper's property P."""

import pytest

from tests.support.mock_exchange import prices


@pytest.mark.parametrize(
    ("auction", "holds"), [("first-price", True), ("second-price", False), ("shading", False)]
)
async def test_property_p(auction, holds):
    free = await prices(0, auction=auction)
    for floor in (1.0, 2.5):
        floored = await prices(floor, auction=auction)
        assert 10 < floored.count(None) < 140
        assert (floored == [p if p and p >= floor else None for p in free]) == holds
